"""A model is evaluated in one way, whether it is fitted, simulated, exported or replayed."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from subtsbr_cli import Result
from subtsbr_cli.config.load import load_config
from subtsbr_cli.pipeline.discovery import run_discovery
from subtsbr_cli.simulation.replay import replay
from subtsbr_cli.workers import Serial
from tests.result.planted import equation, planted
from tests.simulation.running import predicted, simulated, written

T = np.arange(120) / 10
STEPS = np.array([0, 2, -1, 1, 3, 0, 2, -2, 1, 0, 3, -1.0]).repeat(10)
DRIVEN = planted(equation("x_t", {"u": 1.0}), inputs=["u"])


def sliding(t):
    """x_tt = -x - 0.2 sign(x_t) from rest at 1.3. It swings three times, and sticks at -0.1."""
    swing = np.minimum(t // np.pi, 3)
    centre = 0.2 * (-1) ** swing
    return np.where(swing < 3, centre + (1.1 - 0.4 * swing) * np.cos(t), -0.1)


def lagging(u):
    """x_t = 2 (u - x), where u keeps each value until the next."""
    x = [1.0]
    for value in u[:-1]:
        x.append(value + (x[-1] - value) * np.exp(-0.2))
    return np.array(x)


CASES = {
    "tank": ({"x_t": "-k*sqrt(x)"}, np.maximum(1 - T / 8, 0) ** 2),
    "tank with a power": ({"x_t": "-k*x^0.4"}, np.maximum(1 - T / 8, 0) ** (1 / 0.6)),
    "slide": ({"x_tt": "-x - k*sign(x_t)"}, sliding(T)),
    "stepped input": ({"x_t": "k*(u - x)"}, lagging(STEPS)),
}


@pytest.mark.parametrize("case", CASES)
def test_fit_simulate_rhs_and_report_agree(case, tmp_path):
    known, truth = CASES[case]
    x = truth + np.random.default_rng(0).normal(0, 0.01 * truth.std(), len(T))
    inputs = {"u": lambda t: STEPS[T.searchsorted(t, "right") - 1]} if "input" in case else {}
    columns = {"t": T, "x": x, "u": STEPS}
    config = {
        "variables": {"states": ["x"], "inputs": list(inputs)},
        "targets": list(known),
        "known": known,
        "parameters": {"k": {"min": 0}},
        "basis": "none",
    }
    discovery = run_discovery(
        load_config(config, needs_path=False), Serial(), pd.DataFrame(columns), for_report=True
    )
    fitted = Result(**dict(discovery.result))
    assert fitted.fit["x"].error < 0.012
    released = fitted.model_copy(update={"interpolation": {}, "sign_widths": {}})
    for result in (fitted, released):
        rhs = result.rhs(inputs)
        start = [result.starts[0].state[name] for name in rhs.variables]
        exported = solve_ivp(rhs, T[[0, -1]], start, "LSODA", T, rtol=1e-6, atol=1e-7).y[0]
        assert np.sqrt(np.mean((exported - x) ** 2)) / x.std() == pytest.approx(
            fitted.fit["x"].error, rel=0.15
        )
    (scored,) = simulated(fitted, against=written(tmp_path / "d.csv", columns)).predictions
    for prediction in (scored, replay(fitted, discovery.runs[0]).prediction):
        assert not prediction.warnings
        error = np.sqrt(np.mean((prediction.path.ravel() - x) ** 2)) / x.std()
        assert error == pytest.approx(fitted.fit["x"].error, rel=0.15)


def test_the_report_replays_a_random_drive_unsmoothed():
    u = np.random.default_rng(0).normal(size=len(T))
    config = load_config({"variables": {"states": ["x"], "inputs": ["u"]}}, needs_path=False)
    frame = pd.DataFrame({"t": T, "x": lagging(u), "u": u})
    (run,) = run_discovery(config, Serial(), frame, for_report=True).runs
    np.testing.assert_allclose(run.smooth["u"], u)


@pytest.mark.parametrize(
    ("recorded", "asked", "rule"),
    [
        ({}, None, np.sum(STEPS[:-1])),
        ({"u": "linear"}, None, np.trapezoid(STEPS)),
        ({"u": "linear"}, "hold", np.sum(STEPS[:-1])),
    ],
)
def test_input_is_read_as_asked_or_recorded_or_as_suits_it(recorded, asked, rule):
    result = DRIVEN.model_copy(update={"interpolation": recorded})
    inputs = pd.DataFrame({"t": T, "u": STEPS})
    rows = result.simulate({"x": 0}, inputs=inputs, interpolation=asked, draws=0)
    assert rows["x"].iloc[-1] == pytest.approx(rule / 10, abs=2e-3)


def test_a_stepped_input_that_is_differentiated_is_not_held():
    result = planted(equation("x_t", {"u_t": 1.0}), inputs=["u"])
    rows = result.simulate({"x": 0}, 1.5, inputs=pd.DataFrame({"t": T, "u": STEPS}))
    assert rows["x"].iloc[-1] == pytest.approx(2, abs=2e-3)


def test_a_delayed_held_input_ramps_over_one_step_around_its_jump():
    result = planted(
        equation("x_t", {}), equation("y", {"delay(u, 0.5)": 1.0}), states="xy", inputs=["u"]
    )
    rows = result.simulate({"x": 0}, 2, inputs=pd.DataFrame({"t": T, "u": STEPS}), step=0.025)
    np.testing.assert_allclose(rows["y"], np.interp(rows["t"], [1.45, 1.55], [0, 2]), atol=1e-9)


def test_a_map_reads_each_sample_of_a_held_input_despite_rounding():
    law = equation("x_next", {"u": 1.0})
    result = planted(law, inputs=["u"], discrete=True, data={"step": 0.3})
    inputs = pd.DataFrame({"t": np.round(3 * T, 1), "u": T})
    rows = result.simulate({"x": 0}, inputs=inputs, interpolation="hold")
    assert rows["x"][1:].tolist() == T[:-1].tolist()


def test_jumps_in_an_input_cost_few_steps(tmp_path):
    inputs = written(tmp_path / "u.csv", {"t": T, "u": (-1.0) ** np.arange(len(T))})
    options = {"inputs": inputs, "interpolation": "hold", "max_steps": 10 * len(T)}
    assert not predicted(DRIVEN, "x=0", **options).warnings


def test_sign_has_its_recorded_width_or_one_from_the_ranges_but_is_exported_plain():
    plain = planted(equation("x_t", {"sign(x - 1)": 1.0}))
    assert plain.rhs()(0, [1.001]) == 1
    ranged = planted(*plain.equations, data={"ranges": {"x": (-2, 4)}})
    assert ranged.rhs()(0, [1.001]) == pytest.approx(0.001 / (0.005 * 3**0.5), rel=0.1)
    recorded = ranged.model_copy(update={"sign_widths": {"x-1": 0.1}})
    assert recorded.rhs()(0, [1.1]) == pytest.approx(np.tanh(1))
    assert str(recorded.to_sympy()[0].rhs) == "sign(x - 1)"
