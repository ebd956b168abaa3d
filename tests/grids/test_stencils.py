import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy.interpolate import BSpline
from scipy.signal import savgol_filter

from subtsbr_cli.cleaning.smoothing import smooth
from subtsbr_cli.grids.splines import spline_basis
from subtsbr_cli.grids.stencils import stable_stencil, stencil
from tests.planted import axis

UNEVEN = np.cumsum(np.random.default_rng(0).uniform(0.05, 0.15, 40))
QUARTIC = Polynomial([1, -2, 0.5, 1, -0.3])


def test_five_points_give_the_textbook_weights():
    row = stencil(axis(np.arange(9) * 0.5), 1, 5).toarray()[4]
    assert row == pytest.approx(np.array([0, 0, 1, -8, 0, 8, -1, 0, 0]) / 6)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_stencils_are_exact_for_polynomials_on_uneven_steps(order):
    derivative = stencil(axis(UNEVEN), order, 7) @ QUARTIC(UNEVEN)
    assert derivative == pytest.approx(QUARTIC.deriv(order)(UNEVEN), rel=1e-5, abs=1e-5)


def test_least_squares_stencil_is_savitzky_golay():
    values = np.random.default_rng(1).normal(size=30)
    ours = stencil(axis(np.arange(30) * 0.1), 1, 11, 3) @ values
    assert ours == pytest.approx(savgol_filter(values, 11, 3, deriv=1, delta=0.1))


def test_no_stencil_crosses_a_break():
    matrix = stable_stencil(axis(np.tile(np.arange(10.0), 2), 10), 1, 0, 100).toarray()
    assert not matrix[:10, 10:].any()
    assert not matrix[10:, :10].any()


def test_a_span_of_one_step_is_the_mean_over_it():
    means = stable_stencil(axis(UNEVEN), 0, 1, 1e6) @ QUARTIC(UNEVEN)
    assert means == pytest.approx(np.diff(QUARTIC.integ()(UNEVEN)) / np.diff(UNEVEN))


def test_crowded_points_do_not_amplify_noise():
    times = np.sort(np.random.default_rng(2).uniform(0, 1, 300))
    weights = stable_stencil(axis(times), 0, 1, 3.0).toarray()
    assert np.linalg.norm(weights, axis=1).max() <= 3 * 0.5**0.5


def test_splines_sum_to_one_and_stay_within_their_segment():
    basis = spline_basis(axis(np.r_[UNEVEN, 0:4, 0:30], 40, 44), 5, 3).toarray()
    assert basis.sum(axis=1) == pytest.approx(1)
    touched = [basis[part].any(axis=0) for part in (slice(40), slice(40, 44), slice(44, None))]
    assert (np.sum(touched, axis=0) == 1).all()


def test_smoothing_adapts_to_each_axis_and_removes_most_noise():
    t, x = np.linspace(0, 1, 80), np.linspace(0, 1, 120)
    field = np.outer(1 + t, np.sin(40 * x))
    noisy = field + 0.2 * np.random.default_rng(3).normal(size=field.shape)
    smoothed = smooth([axis(t), axis(x, name="x")], noisy, 0.2)
    assert smoothed.spacing[0] > 4 * smoothed.spacing[1]
    assert np.std(smoothed.values - field) < 0.04


def test_the_smoother_is_the_dense_least_squares_spline_of_least_risk():
    """Knots lie at equal counts of points, from half a mean step before the first."""
    random = np.random.default_rng(4)
    times = np.cumsum(random.uniform(0.05, 0.15, 120))
    values = np.sin(2 * times) + 0.1 * random.normal(size=120)
    margin = np.ptp(times) / 119 / 2

    def dense_fit(spacing):
        knots = np.interp(np.linspace(-0.5, 119.5, round(120 / spacing) + 1), range(120), times)
        knots[[0, -1]] += [-margin, margin]
        design = BSpline.design_matrix(times, np.pad(knots, 5, "edge"), 5).toarray()
        fitted = design @ np.linalg.lstsq(design, values)[0]
        return np.sum((values - fitted) ** 2) + 1.7 * 0.1**2 * design.shape[1], spacing, fitted

    _, spacing, fitted = min(dense_fit(1.5**power) for power in range(2, 11))
    smoothed = smooth([axis(times)], values, 0.1)
    assert smoothed.spacing == (spacing,)
    assert smoothed.values == pytest.approx(fitted, abs=1e-9)
