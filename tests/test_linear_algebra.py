"""The fast paths of the linear algebra, against plain NumPy and SciPy."""

import numpy as np
import pytest
from scipy.interpolate import make_lsq_spline

from subtsbr_cli.banded import solve_lower
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.grids.splines import Projection
from subtsbr_cli.linear_algebra import column_norms, triangular_factor


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("shape", [(30,), (30, 2), (30, 50), (30, 4, 5)])
def test_banded_solves_match_dense_ones(shape, transposed):
    rng = np.random.default_rng(0)
    band, values = rng.uniform(0.1, 0.3, (4, 30)), rng.normal(size=shape)
    band[0] += 1
    dense = sum(np.diag(band[offset, : 30 - offset], -offset) for offset in range(4))
    expected = np.linalg.solve(dense.T if transposed else dense, values.reshape(30, -1))
    solved = solve_lower(band, values, transposed=transposed)
    np.testing.assert_allclose(solved, expected.reshape(shape), atol=1e-12)


@pytest.mark.parametrize("shape", [(3, 7), (40, 5), (30_000, 12)])
def test_a_triangular_factor_keeps_the_sums_of_squares(shape):
    matrix = np.random.default_rng(0).normal(size=shape)
    factor = triangular_factor(matrix)
    assert factor.shape == (min(shape), shape[1])
    assert not np.tril(factor, -1).any()
    np.testing.assert_allclose(factor.T @ factor, matrix.T @ matrix, atol=1e-8)


def test_norms_survive_any_units():
    matrix = np.array([[3.0], [4.0]]) * [1e-200, 1, 1e200, 0]
    np.testing.assert_allclose(column_norms(matrix), [5e-200, 5, 5e200, 1])


def test_spline_smoothing_matches_scipy():
    x = np.arange(100.0)
    values = np.random.default_rng(0).normal(size=100)
    projection = Projection.on(Axis.whole("x", x), 10.0)
    knots = np.pad(np.linspace(-0.5, 99.5, 11), 5, mode="edge")
    smoothed = projection.expand(projection.compress(values, 0), 0)
    np.testing.assert_allclose(smoothed, make_lsq_spline(x, values, knots, 5)(x), atol=1e-8)
