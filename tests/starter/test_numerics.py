"""The trials' numerics, on planted signals."""

import numpy as np
import pytest

from subtsbr_cli.starter.columns import Column
from subtsbr_cli.starter.trials.channels import MAX_ROWS_TRIED, channels_of, condensed
from subtsbr_cli.starter.trials.field_orders import _bumps
from subtsbr_cli.starter.trials.polynomial_laws import misfit, monomial_matrix

T = np.linspace(0, 12, 400)
NOISE = 0.01 * np.random.default_rng(0).normal(size=len(T))


def series(values, times=T):
    column = Column(0, "x", "x", "x", None, np.asarray(values, dtype=float))
    return channels_of(np.asarray(times, float), np.zeros(len(times), int), [column]), column


def without_spikes(values, times=T):
    channels, column = series(values, times)
    return condensed(channels, [column]).values[column]


def test_rows_are_sorted_and_the_last_of_a_repeated_time_stands():
    channels, column = series([5, 0, 9, 1, 2, np.nan, 4, 7], [5, 0, 1, 1, 2, 3, 4, np.nan])
    assert channels.times.tolist() == channels.values[column].tolist() == [0, 1, 2, 4, 5]


def test_spikes_go_but_peaks_noise_and_harmless_blips_stay():
    spiked = np.sin(T)
    spiked[[50, 200, 201]] += 1
    assert without_spikes(spiked) == pytest.approx(np.sin(T), abs=0.07)
    peak = np.exp(-(((np.arange(len(T)) - 200) / 3) ** 2))
    assert without_spikes(peak).tolist() == peak.tolist()
    blip = np.sin(T) + 0.1 * (np.arange(len(T)) == 50)
    assert without_spikes(blip).tolist() == blip.tolist()
    assert without_spikes(NOISE).tolist() == NOISE.tolist()


@pytest.mark.parametrize("period", [4_000, 40])
def test_a_long_signal_is_averaged_only_while_its_swings_survive(period):
    times = np.arange(5.0 * MAX_ROWS_TRIED)
    channels, column = series(np.sin(2 * np.pi * times / period), times)
    short = condensed(channels, [column])
    assert (len(short), short.whole) == (MAX_ROWS_TRIED, period > 40)
    assert short.values[column].max() == pytest.approx(1, abs=0.001)


def test_noise_is_not_counted_as_crossings():
    channels, column = series(np.cos(T) + 30 * NOISE)
    assert channels.crossings(column) == 4


def test_monomials_are_those_of_the_standardised_factors():
    x = (np.sin(T) - np.sin(T).mean()) / np.sin(T).std()
    assert monomial_matrix([np.sin(T)], 400) == pytest.approx(np.vander(x, 4, increasing=True))
    assert [monomial_matrix([T, x], rows).shape[1] for rows in (50, 49, 29)] == [10, 6, 3]


@pytest.mark.parametrize(
    ("signal", "order"), [(np.exp(-T / 3), 1), (np.exp(-0.1 * T) * np.cos(2 * T), 2)]
)
def test_a_true_law_leaves_the_noise(signal, order):
    channels, column = series(signal + NOISE)
    assert misfit(channels, column, [], order).residual_std == pytest.approx(0.01, rel=0.1)


def test_bumps_take_over_derivatives_on_uneven_points():
    x = np.linspace(1, 2, 600) ** 2
    bumps = _bumps(x)
    for order, matrix in enumerate(bumps):
        # Each order is short of a factor of 2.
        derivative = 12**order * np.sin(12 * x + order * np.pi / 2)
        error = 2**order * matrix @ np.sin(12 * x) - bumps[0] @ derivative
        assert np.abs(error).max() < 0.01 * np.abs(bumps[0] @ derivative).max()
