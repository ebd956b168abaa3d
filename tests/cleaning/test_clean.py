"""Noise and outliers, against what was planted."""

import numpy as np
import pytest
from scipy.signal import lfilter

from subtsbr_cli.cleaning.clean import clean
from tests.planted import axis

T = np.linspace(0, 20, 800)
WAVE = 5 + np.sin(T) + 0.4 * np.cos(3 * T)


def noisy(values, scale, seed=0):
    return values + scale * np.random.default_rng(seed).normal(size=np.shape(values))


def flagged(values, times=T, **keywords):
    return np.flatnonzero(clean([axis(times)], values, repair=True, **keywords).outlying).tolist()


@pytest.mark.parametrize("scale", [1e-4, 0.02, 0.5])
def test_noise_is_measured_and_nothing_is_flagged(scale):
    cleaned = clean([axis(T)], noisy(WAVE, scale), repair=True)
    assert cleaned.noise == pytest.approx(scale, rel=0.12)
    assert not cleaned.outlying.any()


@pytest.mark.parametrize(
    ("cells", "change"),
    [
        ([100, 300, 301, 500, 502], lambda v: v + 1),
        ([0, 799], lambda v: v - 1),
        ([200, 201, 202, 203, 204], lambda v: v + 1.5),
        ([0, 1, 400, 401, 402, 798, 799], lambda v: 0 * v),
        (list(range(300, 360)), lambda v: 0 * v - 999),
        (list(range(0, 800, 4)), lambda v: 0 * v - 999),
    ],
    ids=["spikes", "ends", "burst", "zeros", "long dropout", "many codes"],
)
def test_planted_outliers_are_found_exactly(cells, change):
    values = noisy(WAVE, 0.02)
    values[cells] = change(values[cells])
    assert flagged(values) == cells


def test_repaired_cells_are_near_the_truth():
    values = noisy(WAVE, 0.02)
    values[50::60] += 2
    assert clean([axis(T)], values, repair=True).values == pytest.approx(WAVE, abs=0.09)


@pytest.mark.parametrize(
    "signal",
    [1 / np.cosh((T - 10) / 0.06) ** 2, np.abs(T % 4 - 2), np.exp(-25 * T), np.floor(T / 3)],
    ids=["narrow peak", "corners", "fast start", "steps"],
)
@pytest.mark.parametrize("scale", [0, 0.002])
def test_real_sharp_features_are_left_alone(signal, scale):
    assert flagged(noisy(signal, scale)) == []


@pytest.mark.parametrize("period", [19.3, 24.7, 31.1])
def test_a_cusp_that_recurs_is_real_and_spikes_beside_it_are_not(period):
    cusps = np.exp(-np.abs(np.arange(800) % period - period / 2) / 1.2)
    cusps[round(25 * period) :] = 0
    values = noisy(cusps, 0.003)
    spikes = [round(period * cycle) for cycle in (5, 11, 20)]
    values[spikes] += 0.8
    assert flagged(values) == spikes


def test_pulses_of_an_exact_input_are_real():
    assert flagged(1.0 * (np.arange(800) % 100 == 7), is_state=False) == []


def test_noise_that_grows_with_the_signal_is_followed():
    signal = np.exp(T / 3)
    cleaned = clean([axis(T)], signal * noisy(np.ones(800), 0.02), repair=True)
    assert np.median(np.sqrt(cleaned.variance) / signal) == pytest.approx(0.02, rel=0.3)
    assert not cleaned.outlying.any()


def test_a_coarse_readout_counts_as_noise_shared_by_repeated_readings():
    cleaned = clean([axis(T)], np.round(20 * np.exp(-T / 10)), repair=True)
    assert cleaned.noise == pytest.approx(12**-0.5)
    assert cleaned.correlation_length == pytest.approx(800 / 17)


def test_filtered_noise_is_given_its_long_run_variance():
    times = np.linspace(0, 20, 20_000)
    values = np.sin(times) + lfilter([1], [1, -0.7], noisy(0 * times, 0.01))
    cleaned = clean([axis(times)], values, repair=True)
    assert np.median(cleaned.variance) == pytest.approx((0.01 / 0.3) ** 2, rel=0.5)


def solitons():
    t, x = np.linspace(0, 1, 60), np.linspace(0, 10, 150)
    return [axis(t), axis(x, name="x")], 1 / np.cosh((x - 2 - 5 * t[:, None]) / 0.25) ** 2


@pytest.mark.parametrize("scale", [0, 0.03])
def test_field_outliers_are_repaired_without_flattening_peaks(scale):
    axes, field = solitons()
    planted = np.random.default_rng(1).random(field.shape) < 0.03
    cleaned = clean(axes, noisy(field, scale) + 1.2 * planted, repair=True)
    assert (cleaned.outlying != planted).sum() <= 2
    assert cleaned.values.max(axis=1) == pytest.approx(field.max(axis=1), abs=0.02 + 4 * scale)


def test_a_dead_sensor_and_a_bad_frame_are_replaced():
    axes, field = solitons()
    values = noisy(field + 1, 0.01)
    values[:, 130], values[20] = 0.2, values[20] + 0.3
    cleaned = clean(axes, values, repair=True)
    assert cleaned.outlying[:, 130].mean() > 0.95
    assert cleaned.outlying[20].mean() > 0.95
    assert np.std(cleaned.values - field - 1) < 0.015


@pytest.mark.parametrize("power", [0.5, 1])
def test_growing_noise_is_followed_in_a_short_series(power):
    times = np.arange(60.0)
    signal = 1e4 * np.exp(-times / 10)
    scale = signal**power * (1 if power < 1 else 0.05)
    cleaned = clean([axis(times)], noisy(signal, scale), repair=True)
    assert np.abs(np.log(np.sqrt(cleaned.variance) / scale)).mean() < 0.5
    assert not cleaned.outlying.any()


def test_each_run_may_have_its_own_noise():
    scale = np.repeat([0.01, 0.1], 400)
    cleaned = clean([axis(T, 400)], noisy(WAVE, scale), repair=True)
    assert np.median(cleaned.variance.reshape(2, -1), axis=1) ** 0.5 == pytest.approx(
        [0.01, 0.1], rel=0.2
    )
    assert not cleaned.outlying.any()


@pytest.mark.parametrize(
    "signal", [5.0 * ((T + 1) % 4 < 2), (T + 1) % 4], ids=["square", "sawtooth"]
)
def test_a_noisy_input_keeps_its_jumps_and_loses_its_spikes(signal):
    values = noisy(signal, 0.03)
    values[[60, 555]] += 2
    cleaned = clean([axis(T)], values, repair=True, is_state=False)
    assert np.flatnonzero(cleaned.outlying).tolist() == [60, 555]
    assert np.abs(cleaned.smoothed.values - signal).max() < 0.15


@pytest.mark.parametrize("sign", [1, -1], ids=["floor", "ceiling"])
def test_noise_cut_off_at_a_limit_leaves_no_bias(sign):
    values = sign * np.maximum(noisy(5 * np.exp(-T), 0.1), 0)
    cleaned = clean([axis(T)], values, repair=True)
    assert abs(values[400:].mean()) > 0.03
    assert abs(cleaned.values[400:].mean()) < 0.012
    assert cleaned.outlying[values == 0].all()


def test_counts_of_zero_are_no_limit():
    counts = np.random.default_rng(0).poisson(1 + 200 * np.exp(-T / 3)).astype(float)
    assert len(flagged(counts)) < 5


def test_the_steep_start_of_a_widening_schedule_is_no_burst():
    times = np.tile([0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24], 4)
    signal = np.repeat([50, 100, 200, 400], 13) * np.exp(-1.1 * times)
    for seed in range(5):
        values = noisy(signal, 0.02 * signal, seed)
        assert clean([axis(times, 13, 26, 39)], values, repair=True).outlying.sum() < 2


def test_a_fast_start_is_no_bad_frame():
    t, x = np.linspace(0, 4, 34), np.linspace(0, 10, 64)
    width = 0.3 + 1.2 * t[:, None]
    field = np.exp(-((x - 5) ** 2) / width) / np.sqrt(width) + np.exp(-25 * t[:, None])
    assert not clean([axis(t), axis(x, name="x")], field, repair=True).outlying.all(axis=1).any()
