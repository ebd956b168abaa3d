"""Each special rule of cleaning, on an input that goes wrong without it."""

import numpy as np
import pytest

from subtsbr_cli.cleaning.clean import clean
from subtsbr_cli.cleaning.noise import estimate_noise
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
    assert flagged(noisy(switched, 0.03), is_state=False) == []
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


def test_noise_is_measured_along_the_smoothest_axis():
    x = np.linspace(0, 1, 40)
    values = noisy(np.outer(noisy(0 * x, 1, seed=1), np.sin(x)), 0.01)
    assert estimate_noise([axis(x), axis(x, name="x")], values).scale == pytest.approx(
        0.01, rel=0.1
    )
