"""Planted ODEs from raw measurements, with no settings."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from benchmarks.systems import CLASSICS
from sample_data.make import corrupt
from subtsbr_cli import discover
from tests.planted import (
    OSCILLATOR,
    PREDATION,
    XV,
    assert_finds,
    codes,
    oscillator,
    predation,
    solved,
    weights,
)

X = {"variables": {"states": ["x"]}}


def measured(frame, noise=0.02, outliers=0.0, seed=0):
    return corrupt(
        frame, [c for c in frame if c in "xv"], np.random.default_rng(seed), noise, outliers
    )


@pytest.mark.parametrize(
    "name", ["Lorenz", "pendulum", "stiff van der Pol", "FitzHugh-Nagumo", "Chen-Lee"]
)
@pytest.mark.parametrize(("noise", "outliers", "rel"), [(0, 0, 1e-3), (0.01, 0.03, 0.08)])
def test_classic_systems(name, noise, outliers, rel):
    system = CLASSICS[name]
    frame = corrupt(system.solve(), system.states, np.random.default_rng(0), noise, outliers)
    result = discover(
        {"data": {"run": "run"}, "variables": {"states": system.states}, **system.settings}, frame
    )
    assert_finds(result, system.truth, rel)
    assert codes(result) - {"ambiguous"} == ({"outliers"} if outliers else set())


def test_a_fast_state_whose_own_noise_dominates_its_equation():
    times = np.linspace(0, 10, 500)
    starts = [(0.8, 2.0), (-2.0, -1.0)]
    runs = [
        solved(lambda _, x, v: (1 - 28 * x + 5 * x * v, -0.5 * v), start, times).assign(run=at)
        for at, start in enumerate(starts)
    ]
    result = discover(XV | {"data": {"run": "run"}}, measured(pd.concat(runs), 0.02))
    assert_finds(result, {"x_t": {"1": 1, "x": -28, "x*v": 5}, "v_t": {"v": -0.5}})


SAMPLINGS = {
    "random times": lambda: measured(
        oscillator(np.sort(np.random.default_rng(1).uniform(0, 15, 400)))
    ),
    "gaps": lambda: measured(oscillator()).query("not (3 < t < 5 or 9 < t < 9.4)"),
    "six points a period": lambda: measured(oscillator(np.linspace(0, 15, 30)), 0.005),
    "a slow channel": lambda: measured(oscillator(np.linspace(0, 15, 1500)), 0.01).assign(
        v=lambda d: d.v.where(d.index % 10 == 0)
    ),
    "rounded epoch times": lambda: measured(oscillator()).assign(
        t=lambda d: (d.t + 1.7e9).round(3)
    ),
    "a long log": lambda: measured(oscillator(np.linspace(0, 15, 100_000)), 0.3, 0.001),
}


@pytest.mark.parametrize("name", SAMPLINGS)
def test_awkward_sampling(name):
    assert_finds(discover(XV, SAMPLINGS[name]()), OSCILLATOR)


def test_hundreds_of_short_runs():
    starts, times = np.meshgrid(np.linspace(0.5, 14, 200), np.arange(8) * 0.375, indexing="ij")
    frame = pd.DataFrame(
        {
            "run": starts.ravel(),
            "t": times.ravel(),
            "x": (10 / (1 + (10 / starts - 1) * np.exp(-0.8 * times))).ravel(),
        }
    )
    result = discover(X | {"data": {"run": "run"}}, measured(frame, 0.02, 0.03))
    assert_finds(result, {"x_t": {"x": 0.8, "x^2": -0.08}})


@pytest.mark.parametrize("even", [True, False])
@pytest.mark.parametrize(
    ("force", "terms"),
    [
        (lambda x, v: 2 * (1 - x**2) * v - x, {"x": -1, "x_t": 2, "x^2*x_t": -2}),
        (lambda x, v: v - v**3 - x, {"x": -1, "x_t": 1, "x_t^3": -1}),
        (lambda x, v: -x - 0.3 * v**2, {"x": -1, "x_t^2": -0.3}),
    ],
    ids=["van der Pol", "Rayleigh", "square"],
)
def test_second_order_from_position_alone(force, terms, even):
    times = (
        np.linspace(0, 30, 900) if even else np.sort(np.random.default_rng(2).uniform(0, 30, 900))
    )
    frame = measured(solved(lambda _, x, v: (v, force(x, v)), (0.7, 0), times), 0.005)
    assert_finds(discover(X | {"targets": ["x_tt"]}, frame), {"x_tt": terms})


def test_a_switched_input_and_a_parameter_of_each_run():
    times, runs = np.arange(300) * 0.05, []
    for rate in (0.5, 1.0, 2.0):
        switch = np.where(np.arange(300) // 40 % 2, -0.5, 1.0)
        x, decay = np.zeros(300), np.exp(-rate * 0.025)
        for i in range(299):
            # The switch acts midway between samples.
            x[i + 1] = (
                x[i] * decay**2 + (1 - decay) * 2 * (decay * switch[i] + switch[i + 1]) / rate
            )
        runs.append(pd.DataFrame({"t": times, "x": x, "u": switch, "k": rate}))
    config = {"data": {"run": "k"}, "variables": {"states": ["x"], "inputs": ["u", "k"]}}
    assert_finds(discover(config, measured(pd.concat(runs), 0.01)), {"x_t": {"u": 2, "x*k": -1}})


def test_a_coarse_readout():
    frame = pd.DataFrame({"t": np.arange(2000.0)}).assign(
        x=lambda d: np.round(2 * (21 + 60 * np.exp(-d.t / 500))) / 2
    )
    assert_finds(discover(X, frame), {"x_t": {"1": 0.042, "x": -0.002}})


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize("scheme", ["central", "savgol", "spline", "weak"])
def test_every_scheme_with_and_without_refinement(scheme, refine):
    result = discover(XV | {"derivative": scheme, "refine": refine}, measured(predation(), 0.003))
    assert_finds(result, PREDATION)
    assert {(e.derivative, e.refined) for e in result.equations} == {(scheme, refine)}


def test_values_that_the_user_sets_are_honoured():
    targets = ["x_t", {"target": "v_t", "threshold": 0.5, "S": 0.25, "L": 7}]
    result = discover(
        XV | {"targets": targets, "S": 33, "L": 5, "threshold": 0.01}, measured(oscillator())
    )
    first, second = result.equations
    assert (first.S, first.L, first.threshold) == (33, 5, 0.01)
    assert (second.S, second.L, second.threshold) == (round(second.rows / 4), 7, 0.5)
    assert "v" not in weights(result)["v_t"]
    assert min(abs(one.mean) for one in second.terms) >= 0.5


def test_where_limits_one_target_to_its_rows():
    frame = measured(
        solved(lambda t, x: [-0.3 * x if t < 5 else 0.2 * x], [3], np.linspace(0, 12, 400)), 0.005
    )
    targets = [
        {"target": "x_t", "name": "early", "where": "t < 5"},
        {"target": "x_t", "name": "late", "where": "t > 5"},
    ]
    assert_finds(
        discover(X | {"targets": targets}, frame), {"early": {"x": -0.3}, "late": {"x": 0.2}}
    )


UNITS = st.floats(-9, 9).map(lambda exponent: 10**exponent)


@settings(max_examples=12)
@given(time=UNITS, x=UNITS, v=UNITS, refine=st.booleans())
def test_the_terms_do_not_depend_on_units(time, x, v, refine):
    frame, config = measured(predation(), 0.05, 0.03), XV | {"refine": refine}
    plain, scaled = (discover(config, one) for one in (frame, frame * [time, x, v]))
    units = {"x": x, "v": v}
    assert [(one.line, one.column) for one in plain.outliers] == [
        (one.line, one.column) for one in scaled.outliers
    ]
    for before, after in zip(plain.equations, scaled.equations, strict=True):
        assert [one.term for one in before.terms] == [one.term for one in after.terms]
        for old, new in zip(before.terms, after.terms, strict=True):
            unit = (
                units[before.target[0]]
                / time
                / np.prod([units[n] ** p for n, p in old.factors.items()])
            )
            assert new.mean / unit == pytest.approx(old.mean, abs=old.std)


@pytest.mark.parametrize("rate", [0.3, 0.5, 1, 2])
def test_a_few_exact_samples_on_a_widening_schedule(rate):
    times = np.array([0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24])
    assert_finds(
        discover(X, pd.DataFrame({"t": times, "x": np.exp(-rate * times)})), {"x_t": {"x": -rate}}
    )


@pytest.mark.parametrize(("hold", "rel"), [(2, 0.05), (5, 0.03), (15, 0.01)])
def test_an_input_held_from_sample_to_sample_is_exact(hold, rel):
    u = np.repeat(np.random.default_rng(0).uniform(0, 5, 300 // hold), hold)
    decay = np.exp(-0.2)
    frame = pd.DataFrame(
        {"t": np.arange(300), "x": lfilter([0, 1 - decay], [1, -decay], u), "u": u}
    )
    result = discover({"variables": {"states": ["x"], "inputs": ["u"]}}, frame)
    assert_finds(result, {"x_t": {"x": -0.2, "u": 0.2}}, rel)
    assert not result.outliers


def test_a_clipped_sensor_does_not_hide_the_law():
    frame = measured(solved(lambda _, x: [0.2 - 0.01 * x], [75], np.linspace(0, 300, 200)), 0.005)
    result = discover(X, frame.assign(x=frame.x.clip(upper=60)))
    assert_finds(result, {"x_t": {"1": 0.2, "x": -0.01}})
    assert len(result.outliers) >= (frame.x > 60).sum() - 2
