"""Each special rule of cleaning, on an input that goes wrong without it."""

import numpy as np
import pytest
from scipy.signal import lfilter

from subtsbr_cli.cleaning.clean import clean
from subtsbr_cli.cleaning.noise import estimate_noise
from subtsbr_cli.cleaning.smoothing import smooth
from subtsbr_cli.cleaning.switched_inputs import near_switches
from tests.cleaning.test_clean import WAVE, T, flagged, noisy
from tests.planted import axis

CELLS = np.arange(len(T))


def cleaned(values, **keywords):
    return clean([axis(T[: len(values)])], values, repair=True, **keywords)


def test_held_readings_count_once():
    result = cleaned(noisy(WAVE, 0.02)[CELLS // 4 * 4])
    np.testing.assert_array_equal(result.held, CELLS % 4 > 0)
    assert result.noise == pytest.approx(0.02, rel=0.15)
    assert result.correlation_length == 4
    assert not result.guessed.any()
    assert result.measured_variance == pytest.approx(4 * result.noise**2)


def test_a_clipped_reading_is_a_fault_and_a_clean_rest_is_not():
    values = np.minimum(noisy(WAVE, 0.005), 6.1)
    np.testing.assert_array_equal(cleaned(values).faulty, values == 6.1)
    assert flagged(np.maximum(3 - T / 4, 0) ** 4) == []


def test_a_coarse_readout_that_jitters_is_not_frozen():
    assert not cleaned(np.round(noisy(20 * np.exp(-T / 3), 0.25))).faulty.any()


def test_an_input_that_is_off_holds_no_code():
    values = np.where(T < 5, 0, noisy(WAVE, 0.02))
    assert not cleaned(values, is_state=False).faulty.any()
    coded = cleaned(np.where(T < 5, -999, values), is_state=False)
    np.testing.assert_array_equal(coded.faulty, T < 5)


def test_a_state_with_a_few_levels_holds_no_code():
    assert not cleaned(np.repeat([0.0, 9, 10, 11], 50)).faulty.any()


def test_one_extreme_reading_is_no_code():
    assert not cleaned(np.exp(-60 * T)).faulty.any()


def test_a_stuck_reading_outlasts_any_burst():
    values = WAVE.copy()
    values[300:340] = 3.5
    assert flagged(values) == list(range(300, 340))


def test_a_clocked_input_is_halfway_at_its_jumps_even_beside_a_gap():
    values = noisy(np.zeros(100), 1).repeat(3)
    expected = np.append(values[0], (values[1:] + values[:-1]) / 2)
    result = cleaned(values, is_state=False)
    assert result.values == pytest.approx(expected)
    assert result.correlation_length == 2
    assert result.variance.mean() < 0.03 * values.var()
    values[40] = np.nan
    assert cleaned(values, is_state=False).values[41:] == pytest.approx(expected[41:])


def test_a_random_drive_is_exact():
    values = noisy(np.zeros(300), 1)
    assert cleaned(values, is_state=False).smoothed.values == pytest.approx(values)


def test_a_flickering_input_is_not_exact():
    values = np.round(20 * WAVE[:400].repeat(2))
    assert cleaned(values, is_state=False).noise > 0.2


def test_short_levels_of_an_input_are_real_if_they_are_most_of_it():
    switched = 5.0 * (CELLS % 30 < 5)
    result = cleaned(noisy(switched, 0.03), is_state=False)
    assert np.std(result.smoothed.values - switched) < 0.025
    values = noisy(WAVE, 0.02)
    values[300:305] += 1
    assert flagged(values, is_state=False) == list(range(300, 305))


def test_a_state_may_jump_where_an_input_does():
    pulse = 1.0 * (CELLS == 300)
    values = noisy(WAVE + pulse, 0.02)
    assert flagged(values) == [300]
    assert flagged(values, corners=near_switches([pulse], len(T))) == []


def test_large_outliers_do_not_hide_small_ones():
    values = noisy(WAVE, 0.01)
    values[10::12] += 300 * noisy(np.ones(66), 0.2)
    values[304] += 0.5
    assert flagged(values) == sorted([304, *range(10, 800, 12)])


def test_a_long_gap_is_a_guess_and_a_short_one_counts_for_less():
    values = noisy(WAVE, 0.02)
    values[100:103] = values[400:440] = np.nan
    result = cleaned(values)
    assert np.flatnonzero(result.guessed).tolist() == list(range(400, 440))
    assert result.variance[99] > 1.3 * result.noise**2
    assert np.abs(result.values - WAVE).max() < 0.2


def test_a_hole_in_a_field_is_a_guess():
    x = np.linspace(0, 1, 30)
    values = noisy(np.add.outer(x, x), 0.01)
    values[10:15, 10:15] = np.nan
    result = clean([axis(x), axis(x, name="x")], values, repair=False)
    np.testing.assert_array_equal(result.guessed, np.isnan(values))


def test_a_kink_counts_for_less():
    result = cleaned(noisy(10 * np.abs(T - T[400]), 0.001))
    assert result.variance[400] > 100 * result.variance[200]


def test_pure_noise_is_smoothed_to_its_mean():
    values = noisy(np.ones(300), 0.1)
    assert cleaned(values).smoothed.values == pytest.approx(values.mean())


def test_the_search_for_a_spacing_goes_past_one_worse_trial():
    times = np.linspace(0, 20, 200)
    signal = np.sin(0.3 * times)
    assert np.std(smooth([axis(times)], noisy(signal, 0.1, seed=4), 0.1).values - signal) < 0.015


def test_noise_is_measured_along_the_smoothest_axis():
    x = np.linspace(0, 1, 40)
    values = noisy(np.outer(noisy(0 * x, 1, seed=1), np.sin(x)), 0.01)
    assert estimate_noise([axis(x), axis(x, name="x")], values).scale == pytest.approx(
        0.01, rel=0.1
    )


SIGNALS = {
    "wave": lambda t: np.sin(t) + 0.4 * np.cos(3 * t),
    "peak": lambda t: 1 / np.cosh(3 * (t - 10)) ** 2,
    "corners": lambda t: np.abs(t % 4 - 2),
    "decay": lambda t: np.exp(-t),
    "pulses": lambda t: np.exp(4 * np.sin(1.3 * t) - 4),
    "cusps": lambda t: np.exp(-10 * np.abs(t % 2.3 - 1.15)),
    "steps": lambda t: np.floor(t / 3),
}
# For each rule: a signal, its points, its noise, and the cells and size of the outliers.
PLANTED = {
    "uneven noise is judged at a higher order": ("cusps", 80, 0, [], 0),
    "noise must grow in a whole band": ("decay", 200, 0.1, range(20, 28, 2), 2),
    "an unchecked prediction condemns nothing": ("steps", 20, 0.003, [], 0),
    "a rough stretch has its own noise": ("steps", 50, 0.1, [], 0),
    "screening repeats": ("peak", 120, 0.01, range(19, 27, 3), 0.08),
    "a burst needs jumps": ("steps", 80, 0, [], 0),
    "a recurring peak has flanks above the noise": ("corners", 200, 0.1, range(0, 200, 7), 2),
    "analogues do not overlap": ("decay", 20, 0.01, [4], -0.5),
}


@pytest.mark.parametrize("rule", PLANTED)
def test_exactly_the_planted_outliers_are_found(rule):
    signal, points, noise, cells, size = PLANTED[rule]
    times = np.linspace(0, 20, points)
    values = noisy(SIGNALS[signal](times), noise)
    values[cells] += size
    assert flagged(values, times) == list(cells)


@pytest.mark.parametrize("points", [30, 50])
def test_a_sine_of_five_points_to_a_period_has_no_outliers(points):
    assert flagged(np.sin(1.2 * CELLS[:points]), CELLS[:points]) == []


@pytest.mark.parametrize(
    ("stride", "cells", "size"),
    [(4, range(55, 67), 0.7), (8, range(6), 1.2)],
    ids=["cleared from its edges", "held to a lower threshold"],
)
def test_a_burst_in_a_coarse_series(stride, cells, size):
    values = noisy(WAVE[::stride], 0.01)
    values[cells] += size
    assert flagged(values, CELLS[: len(values)]) == list(cells)


def test_long_bursts_are_no_recurring_peak():
    bursts = (CELLS % 100 >= 45) & (CELLS % 100 < 53)
    assert flagged(noisy(np.sin(np.pi * CELLS / 50) + bursts, 0.005)) == CELLS[bursts].tolist()


def test_a_spike_unlike_the_peaks_that_recur_there_is_an_outlier():
    values = noisy(np.sin(np.pi * CELLS / 25) + (CELLS % 50 == 3), 0.003)
    values[303] -= 2
    assert flagged(values) == [303]


def test_a_long_plateau_is_not_stuck():
    assert flagged(np.where(np.abs(T - 10) < 4, 3.5, WAVE)) == []


def test_a_signal_that_rests_on_a_limit_is_not_censored():
    values = noisy(np.sin(3 * T), 0.005)
    values[(values < 0) | (np.roll(values, 4) < 0)] = 0
    assert not cleaned(values).censored.any()


def test_a_limit_is_seen_past_cells_filled_in_below_it():
    values = np.maximum(noisy(5 * np.exp(-T), 0.1), 0)
    values[5::7] = np.nan
    assert cleaned(values).censored[values == 0].all()


def test_a_missing_end_is_not_extrapolated_wildly():
    values = noisy(WAVE, 0.02)
    values[:40] = np.nan
    assert np.abs(cleaned(values).values - WAVE).max() < 0.7


@pytest.mark.parametrize(
    "values",
    [np.tile((CELLS[:40] - 19.0) ** 2, 5), np.repeat([0.0, 1, 2, 3], 50)],
    ids=["uneven levels", "few levels"],
)
def test_exact_repeats_are_no_coarse_readout(values):
    assert estimate_noise([axis(CELLS[:200])], values).scale < 1e-5


def test_a_few_high_differences_do_not_set_the_noise():
    draws = [noisy(np.zeros(9), 1, seed) for seed in range(60)]
    assert min(estimate_noise([axis(CELLS[:9])], draw).scale for draw in draws) > 0.2


def test_like_runs_share_one_noise():
    times = np.tile(CELLS[:30], 3)
    assert not estimate_noise([axis(times, 30, 60)], noisy(np.sin(times / 9), 0.02)).profile


FILTERED = lfilter([1], [1, -0.7], noisy(np.zeros(4000), 0.01))
SLOW = np.sin(np.arange(4000) / 200)


@pytest.mark.parametrize(
    "values",
    [
        noisy(WAVE, 0.02),
        np.floor(T / 3),
        1.0 * (7 * (CELLS // 20) % 12),
        FILTERED,
        SLOW + FILTERED + 0.1 * np.sin(0.8 * np.arange(4000)),
    ],
    ids=["white noise", "exact steps", "a switch of many levels", "a random signal", "a ripple"],
)
def test_no_signal_is_taken_for_correlated_noise(values):
    result = clean([axis(np.arange(len(values)))], values, repair=False)
    assert result.measured_variance == pytest.approx(result.noise**2, abs=0)


def field_outliers(values):
    axes = [axis(np.arange(length)) for length in values.shape]
    return clean(axes, values, repair=True).outlying


PLANE = noisy(np.add.outer(CELLS[:40], CELLS[:40]) / 390, 0.01)


@pytest.mark.parametrize("cell", [(0, 0), (0, 20)], ids=["corner", "edge"])
def test_a_small_spike_on_the_rim_of_a_field(cell):
    values = noisy(np.zeros((40, 40)), 0.01)
    values[cell] = 0.07
    assert np.argwhere(field_outliers(values)).tolist() == [list(cell)]


def test_common_outliers_lower_the_threshold():
    planted = np.random.default_rng(1).random(PLANE.shape) < 0.05
    assert (field_outliers(PLANE + 0.06 * planted) != planted).sum() < 30


def test_a_wave_that_is_coarse_along_both_axes_has_no_outliers():
    t, x = np.linspace(0, 1, 40)[:, None], np.linspace(0, 10, 64)
    assert not field_outliers(noisy(np.exp(2 * np.sin(2 * x + 9 * t)), 0.02)).any()


def test_a_dead_sensor_that_is_smooth_in_time_is_replaced():
    t, x = np.linspace(0, 1, 40)[:, None], np.linspace(0, 10, 40)
    values = np.sin(x - 4 * t)
    values[:, 20] = -1.4
    assert field_outliers(values)[:, 20].all()


@pytest.mark.parametrize("seed", [2, 26, 33])
def test_a_drive_with_three_samples_to_its_fastest_cycle_is_not_repaired(seed):
    rng, frequencies = np.random.default_rng(seed), np.fft.rfftfreq(1024)
    drive = np.fft.irfft((frequencies < 0.3) * np.exp(2j * np.pi * rng.random(len(frequencies))))
    values = drive / drive.std() + rng.normal(0, 0.003, len(drive))
    assert not clean([axis(np.arange(1024))], values, repair=True, is_state=False).outlying.any()
