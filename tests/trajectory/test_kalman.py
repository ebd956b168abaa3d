"""The filter and smoother against Gaussian conditioning with the whole covariance written out."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from subtsbr_cli.trajectory.fitting.kalman import (
    History,
    Process,
    Variances,
    kalman_filter,
    kalman_smoother,
)

N, COLUMNS = 3, 3
# Three segments, one of a single node. Some steps repeat, and two nodes share a time.
STEPS = np.array([-1, 0.5, 0.5, 1.2, 0, 0.3, -1, -1, 0.3, 0.7, 0.7])
NODES = len(STEPS)


def forcing_covariance(flow, forcing, step):
    """∫ R diag(forcing) Rᵀ over the step, with R linear from I to `flow`, by Gauss's rule."""
    shares, weights = np.polynomial.legendre.leggauss(2)
    responses = [np.eye(N) + (1 + share) / 2 * (flow - np.eye(N)) for share in shares]
    return step * np.average([r * forcing @ r.T for r in responses], axis=0, weights=weights)


class Dense:
    """A random model, with the joint distribution of all its states and readings."""

    def __init__(self, *, correlated, discrete):
        rng, extra = np.random.default_rng(0), 2 if correlated else 0
        residuals = rng.normal(size=(NODES, 2))
        residuals[3], residuals[0, 1], residuals[9, 0] = np.nan, np.nan, np.nan
        starts = rng.uniform(1, 3, (3, N))
        starts[0, 1] = 0.0
        flows = rng.normal(0, 0.6, (NODES, N, N))
        self.process = Process(flows, STEPS, starts, residuals, np.array([2, 0]))
        self.variances = Variances(
            rng.uniform(0.1, 1, (NODES, 2)),
            np.array([0.3, 0.0, 0.1]),
            np.array([0.5, 0.2])[:extra],
            np.array([2.0, 0.6])[:extra],
            discrete,
        )
        self.sensitivities = rng.normal(size=(NODES, COLUMNS, N))
        self.seen, self.size = np.isfinite(residuals), N + extra

        # Each node's state, as a linear function of everything that has entered in its segment.
        response = np.eye(NODES * self.size).reshape(NODES, self.size, -1)
        entering, segments = [], iter(starts)
        for k, step in enumerate(STEPS):
            if step < 0:
                entering.append(np.diag([*next(segments), *self.variances.correlated]))
                continue
            decay = np.exp(-step / self.variances.correlation_times)
            response[k] += block_diag(flows[k].T, np.diag(decay)) @ response[k - 1]
            forced = forcing_covariance(flows[k].T, self.variances.forcing, step)
            entering += [
                np.diag(self.variances.forcing) if discrete else forced,
                np.diag(self.variances.correlated * (1 - decay**2)),
            ]
        response = response.reshape(NODES * self.size, -1)
        pushes = np.zeros((NODES, self.size, COLUMNS))
        pushes[:, :N] = self.sensitivities.transpose(0, 2, 1)
        self.means = response @ pushes.reshape(-1, COLUMNS)
        self.covariance = response @ block_diag(*entering) @ response.T
        reads = np.hstack([np.eye(N)[self.process.measured], np.eye(2)[:, :extra]])
        self.all_reads = np.kron(np.eye(NODES), reads)
        self.reads = self.all_reads[self.seen.ravel()]
        white = np.diag(self.variances.white[self.seen])
        self.reading_covariance = self.reads @ self.covariance @ self.reads.T + white
        self.gaps = -self.reads @ self.means
        self.gaps[:, -1] += residuals[self.seen]

    def conditioned(self, count):
        """The mean and covariance of the states, given the first `count` readings."""
        cross = self.reads[:count] @ self.covariance
        gain = np.linalg.solve(self.reading_covariance[:count, :count], cross).T
        return self.means[:, -1] + gain @ self.gaps[:count, -1], self.covariance - gain @ cross

    def filtered(self, sensitivities, *, kept):
        count = self.seen.sum()
        rows, variances = np.empty((count, sensitivities.shape[1])), np.empty(count)
        shapes = (NODES, self.size), (NODES, self.size, self.size), (count, self.size)
        history = History(*(np.empty(shape if kept else (0,) * len(shape)) for shape in shapes))
        kalman_filter(self.process, self.variances, sensitivities, rows, variances, history)
        return rows, variances, history


@pytest.fixture(params=["flow", "map", "flow, correlated", "map, correlated"])
def dense(request):
    return Dense(correlated="correlated" in request.param, discrete="map" in request.param)


def test_the_filter_whitens_as_the_dense_covariance_does(dense):
    rows, variances, _ = dense.filtered(dense.sensitivities, kept=False)
    factor = np.linalg.cholesky(dense.reading_covariance)
    assert rows == pytest.approx(np.linalg.solve(factor, dense.gaps))
    assert variances == pytest.approx(factor.diagonal() ** 2)


def test_the_filter_keeps_each_state_given_the_readings_so_far(dense):
    history = dense.filtered(dense.sensitivities, kept=True)[2]
    for k, count in enumerate(dense.seen.sum(axis=1).cumsum()):
        mean, covariance = dense.conditioned(count)
        block = slice(k * dense.size, (k + 1) * dense.size)
        assert history.means[k] == pytest.approx(mean[block])
        assert history.covariances[k] == pytest.approx(covariance[block, block])


@pytest.mark.parametrize("checked", [False, True])
def test_the_smoother_conditions_on_all_the_readings(dense, checked):
    filtered = dense.filtered(dense.sensitivities[:, -1:].copy(), kept=True)
    smoothed = np.empty((NODES, dense.size))
    left_out, variances = np.zeros((2, NODES if checked else 0, 2))
    kalman_smoother(dense.process, dense.variances, *filtered, smoothed, left_out, variances)
    mean, covariance = dense.conditioned(dense.seen.sum())
    assert smoothed.ravel() == pytest.approx(mean)
    if not checked:
        return
    assert variances.ravel() == pytest.approx(
        np.diag(dense.all_reads @ covariance @ dense.all_reads.T)
    )
    gaps, joint = dense.gaps[:, -1], dense.reading_covariance
    for reading, residual in enumerate(left_out[dense.seen]):
        others = np.arange(len(gaps)) != reading
        weights = np.linalg.solve(joint[np.ix_(others, others)], joint[others, reading])
        std = np.sqrt(joint[reading, reading] - weights @ joint[others, reading])
        assert residual == pytest.approx((gaps[reading] - weights @ gaps[others]) / std)
    assert not left_out[~dense.seen].any()
