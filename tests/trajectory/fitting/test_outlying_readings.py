"""Which readings a fitted model sets aside."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from subtsbr_cli.trajectory.fitting.gauss_newton import fit_system
from subtsbr_cli.trajectory.fitting.outlying_readings import without_outliers
from tests.trajectory.fitting.given_models import (
    DECAY,
    best_fit,
    decay,
    forced_spring,
    given,
    guess_at,
    noisy,
    shooting_of,
    white_fit,
)


def _doubting(shooting, rows):
    """With these rows as the only ones that cleaning doubted."""
    outlying = np.isin(shooting.record.nodes.rows, rows)[:, None]
    return replace(shooting, record=shooting.record.with_outliers(outlying))


def _set_aside(shooting, fit):
    return np.flatnonzero(without_outliers(shooting, fit).record.nodes.outlying).tolist()


def _judged(frame, errors, doubted=()):
    """The outliers of a decay, after the `errors` are added to its rows."""
    frame = frame.copy()
    frame.loc[list(errors), "x"] += list(errors.values())
    shooting = _doubting(shooting_of(DECAY, frame), doubted)
    return _set_aside(shooting, white_fit(shooting, k=0.5))


def _alternating(rows, size):
    """Errors of one size, so that none stands out by chance."""
    frame = decay(rows)
    return frame.assign(x=frame["x"] + size * (-1) ** np.arange(rows))


def test_spikes_are_found_even_side_by_side():
    assert _judged(noisy(decay(60), 0.01), {20: 0.2, 21: 0.15, 45: -0.1}) == [20, 21, 45]


@pytest.mark.parametrize(("rows", "seed"), [(12, 34), (25, 3)])
def test_few_residuals_that_happen_to_be_small_make_no_outlier(rows, seed):
    assert _judged(noisy(decay(rows), 0.03, seed), {}) == []


def test_residuals_that_many_fitted_numbers_have_shrunk_make_no_outlier():
    runs = [noisy(decay(3), 0.02, seed) for seed in range(30)]
    shooting = shooting_of(given({"x_t": "-k*x"}, {"k": {"per_run": True}}), runs)
    guess = replace(guess_at(shooting), values=dict.fromkeys(shooting.compiler.keys("k"), 0.5))
    assert _set_aside(shooting, fit_system(shooting, guess)) == []


def test_a_reading_that_was_doubted_wrongly_comes_back():
    assert _judged(noisy(decay(100), 0.01), {50: 0.2}, doubted=[10, 50]) == [50]


def test_a_borderline_reading_stays_as_it_was_judged_before():
    frame, error = _alternating(400, 0.01), {200: 0.03}
    assert _judged(frame, error) == []
    assert _judged(frame, error, doubted=[200]) == [200]


def test_an_error_too_small_to_matter_is_no_outlier():
    assert _judged(noisy(decay(100), 1e-4), {30: 0.0015, 60: 0.01}) == [60]


def test_if_many_readings_stand_out_they_are_not_all_blamed():
    errors = {row: 0.2 * (-1) ** row for row in range(1, 100, 5)}
    assert _judged(noisy(decay(100), 0.002), errors) == []


def test_under_forcing_a_spike_does_not_take_its_neighbours_with_it():
    frame = forced_spring(300, 0.01, seed=0)
    shooting = shooting_of(given({"x_tt": "-k*x - c*x_t"}, "kc"), frame)
    fit = best_fit(shooting, k=4, c=0.4)
    values = shooting.record.nodes.values.copy()
    values[150] += 0.5
    record = replace(shooting.record, nodes=replace(shooting.record.nodes, values=values))
    assert _set_aside(_doubting(replace(shooting, record=record), []), fit) == [150]


def test_the_steps_of_a_coarse_readout_are_no_outliers():
    frame = decay(600)
    frame = pd.DataFrame({"t": frame["t"], "x": np.round(frame["x"] / 0.03) * 0.03})
    shooting = _doubting(shooting_of(DECAY, frame), [])
    assert _set_aside(shooting, best_fit(shooting, k=0.5)) == []
