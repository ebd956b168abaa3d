"""The filter against generalised least squares with the whole covariance written out."""

import numpy as np
import pytest

from subtsbr_cli.trajectory.fitting.kalman import kalman_filter


@pytest.mark.parametrize("coloured", [False, True])
def test_the_filter_whitens_as_the_dense_covariance_does(coloured):
    rng, nodes, n, width = np.random.default_rng(0), 9, 2, 3
    flows, drive = rng.normal(0, 0.7, (nodes, n, n)), rng.normal(size=(nodes, width, n))
    steps, prior, forcing = (
        np.append(-1.0, np.ones(nodes - 1)),
        np.array([2.0, 3.0]),
        np.array([0.3, 0.1]),
    )
    residuals, white = rng.normal(size=(nodes, 1)), rng.uniform(0.1, 1, (nodes, 1))
    residuals[4] = np.nan
    seen, level, memory = (
        np.isfinite(residuals[:, 0]),
        np.full(int(coloured), 0.5),
        np.full(int(coloured), 2.0),
    )
    rows, spreads = np.zeros((seen.sum(), width)), np.zeros(seen.sum())
    nothing = np.zeros((0, 0, 0))
    kalman_filter(
        (flows, steps, prior[None], residuals, np.array([0])),
        (white, forcing, level, memory, True),
        drive,
        rows,
        spreads,
        (nothing, nothing, nothing),
    )

    # Each node's state, as a linear function of everything that has entered so far.
    response = np.eye(nodes * n).reshape(nodes, n, nodes * n)
    for k in range(1, nodes):
        response[k] += flows[k].T @ response[k - 1]
    response, lags = response[:, 0], np.abs(np.subtract.outer(range(nodes), range(nodes)))
    covariance = response * np.append(prior, np.tile(forcing, nodes - 1)) @ response.T + np.diag(
        white[:, 0]
    )
    covariance = (covariance + coloured * 0.5 * np.exp(-lags / 2))[np.ix_(seen, seen)]
    gaps = -response @ drive.transpose(0, 2, 1).reshape(nodes * n, width)
    gaps[:, -1] += residuals[:, 0]
    assert rows.T @ rows == pytest.approx(gaps[seen].T @ np.linalg.solve(covariance, gaps[seen]))
    assert np.log(spreads).sum() == pytest.approx(np.linalg.slogdet(covariance)[1])
