"""How inputs and lags are read, and where fits start."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from subtsbr_cli import discover
from subtsbr_cli.trajectory.fitting.first_fit import first_fit
from subtsbr_cli.trajectory.fitting.starts import scanned_starts, unknown_sizes
from tests.planted import assert_finds, solved
from tests.trajectory.fitting.given_models import (
    formulation_of,
    gaussian,
    given,
    guess_at,
    noisy,
    shooting_of,
    value,
)


def _held(now, delayed):
    """x_t = -x + now u + delayed u(t - 1.5), where u looks smooth but is held between samples."""
    times = 0.25 * np.arange(80)
    u, decay = np.sin(times) + np.sin(2.3 * times), np.exp(-0.25)
    drive = now * u + delayed * np.append(np.zeros(6), u[:-6])
    x = lfilter([0, 1 - decay], [1, -decay], drive)
    return noisy(pd.DataFrame({"t": times, "x": x, "u": u}), 0.003)


@pytest.mark.parametrize(
    ("term", "now", "delayed"), [("u", 1, 0), ("delay(u, 1.5)", 0, 1)], ids=["now", "delayed"]
)
def test_the_fit_shows_that_an_input_was_held(term, now, delayed):
    config = given({"x_t": f"{term} - k*x"}, "k", inputs=["u"])
    shooting = shooting_of(config, _held(now, delayed))
    first = first_fit(shooting, [guess_at(shooting, k=0.8)])
    assert {entry.interpolation for entry in first.shooting.record.sampled.inputs} == {"hold"}
    assert value(first.fits[0], "k") == pytest.approx(1, rel=0.03)


def test_an_input_that_is_read_now_and_delayed_is_simulated_as_it_was_fitted():
    config = given({"x_t": "u + 2*delay(u, lag) - x"}, {"lag": {"max": 3}}, inputs=["u"])
    frame = _held(1, 2)
    result = discover(config, frame)
    assert result.parameters[0].mean == pytest.approx(1.5, rel=0.02)
    path = result.simulate(against=frame, draws=0)
    assert np.std(path["x"] - frame["x"]) < 0.02 * frame["x"].std()


def test_a_map_reads_the_very_sample_of_a_held_input():
    u = np.repeat(gaussian(20, seed=1), 5)
    frame = noisy(pd.DataFrame({"x": lfilter([0, 0, 1], [1, -0.7], u), "u": u}), 0.01)
    shooting = shooting_of(given({"x_next": "a*x + delay(u, 1)"}, "a", inputs=["u"]), frame)
    first = first_fit(shooting, [guess_at(shooting, a=0.5)])
    assert first.shooting.errors(first.fits[0].path) < 0.012 / frame["x"].std()


def test_the_fitted_lag_of_a_map_may_be_one_step():
    x = [0.1, 0.1]
    for _ in range(200):
        x.append(1 - 1.4 * x[-1] ** 2 + 0.3 * x[-2])
    config = {
        "variables": {"states": ["x"]},
        "targets": ["x_next"],
        "parameters": {"lag": {"max": 4}},
        "basis": {"of": ["x", "delay(x, lag)"], "degree": 2},
    }
    result = discover(config, noisy(pd.DataFrame({"x": x}), 0.003, seed=1))
    assert_finds(result, {"x_next": {"1": 1, "x^2": -1.4, "delay(x, lag)": 0.3}})
    assert result.parameters[0].mean == pytest.approx(1, rel=0.02)


def test_an_inputs_derivative_is_read_from_its_column_if_it_has_one():
    times = np.linspace(0, 10, 50)
    frame = noisy(solved(lambda t, x: [np.cos(t) - x], [2], times), 0.005)
    config = given({"x_t": "a*u_t - x"}, "a", inputs=["u"])
    frame["u"] = np.sin(times)
    for data, weight in ((frame, 1), (frame.assign(u_t=2 * np.cos(times)), 0.5)):
        shooting = shooting_of(config, data)
        fit = first_fit(shooting, [guess_at(shooting, a=2)]).fits[0]
        assert value(fit, "a") == pytest.approx(weight, rel=0.01)


def test_the_time_of_a_switch_is_fitted_inside_a_sign():
    frame = solved(lambda t, x: [np.sign(t - 4) - x], [2], np.linspace(0, 10, 60))
    result = discover(given({"x_t": "sign(t - c) - x"}, "c"), noisy(frame, 0.01))
    assert result.parameters[0].mean == pytest.approx(4, rel=0.005)


def test_the_scan_finds_a_weak_drive_beside_terms_that_are_yet_to_be_discovered():
    times = np.linspace(0, 6, 120)
    frame = solved(lambda t, x: [0.3 * np.sin(7.3 * t) + 2 - x], [-5], times)
    config = given({"x_t": "a*sin(w*t)"}, {"a": {"min": 0}, "w": {"min": 0}})
    formulation = formulation_of(config | {"basis": {"degree": 1}}, noisy(frame, 0.002))
    shooting = shooting_of(config, noisy(frame, 0.002))
    candidates = [basis.simplest_first for basis in formulation.bases]
    starts = scanned_starts(shooting, unknown_sizes(shooting, candidates), candidates, seed=0)
    assert value(starts[0], "w") == pytest.approx(7.3, rel=0.02)


def test_two_rates_about_a_hidden_state_are_tried_the_other_way_round():
    frame = solved(lambda _, x, v: (v - 0.25 * x, -1.5 * v), [0, 1], np.linspace(0, 15, 40))
    config = given({"x_t": "v - b*x", "v_t": "-a*v"}, "ab", hidden=["v"])
    shooting = shooting_of(config, noisy(frame[["t", "x"]], 0.002))
    best, other = first_fit(shooting, [guess_at(shooting, a=1.3, b=0.3)]).fits
    assert [value(best, name) for name in "ab"] == pytest.approx([1.5, 0.25], rel=0.05)
    assert [value(other, name) for name in "ba"] == pytest.approx([1.5, 0.25], rel=0.05)
