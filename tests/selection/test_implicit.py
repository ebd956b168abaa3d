import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from sample_data import make
from subtsbr_cli import discover
from subtsbr_cli.selection import implicit
from tests.planted import assert_finds, solved

CONFIG = {"data": {"run": "run"}, "variables": {"states": ["x"]}, "implicit": True}
ENZYME = {"x_t": {"1": 0.6, "x": -3, "x*x_t": -1 / 0.3}}


def runs(slope, starts, noise=0.005):
    frames = [
        solved(lambda _, x: [slope(x)], [x], np.linspace(0, 4, 200)).assign(run=x) for x in starts
    ]
    return make.corrupt(pd.concat(frames), ["x"], np.random.default_rng(0), noise)


@pytest.mark.parametrize("seed", range(3))
def test_michaelis_menten_is_found_and_solved_outside_its_data(seed):
    result = discover(CONFIG, make.enzyme(np.random.default_rng(seed)))
    assert_finds(result, ENZYME)
    paths = [
        solve_ivp(slope, (0, 6), [5.0], t_eval=[2, 4, 6], rtol=1e-8).y[0]
        for slope in (result.rhs(), lambda _, x: 0.6 - 1.5 * x / (0.3 + x))
    ]
    assert paths[0] == pytest.approx(paths[1], abs=0.03)


def test_left_sides_beyond_the_budget_are_reported(monkeypatch):
    monkeypatch.setattr(implicit, "MAX_TURNS", 1)
    # A field is never searched again by solving it, so the regression has the last word.
    t, x = (one.ravel() for one in np.meshgrid(np.linspace(0, 4, 60), np.linspace(0.2, 4, 40)))
    path = solve_ivp(
        lambda _, u: 0.6 - 1.5 * u / (0.3 + u), (0, 4), np.unique(x), t_eval=np.unique(t), rtol=1e-9
    )
    frame = pd.DataFrame({"t": t, "x": x, "u": path.y.ravel()})
    config = {"variables": {"space": ["x"], "states": ["u"]}, "implicit": True}
    result = discover(config | {"basis": {"degree": 2, "max_derivative": 0}}, frame)
    assert any("budget" in one.message for one in result.warnings)


def test_identities_of_the_basis_are_rejected():
    basis = {"degree": 2, "include": ["sin(x)^2", "cos(x)^2"]}
    assert_finds(discover(CONFIG | {"basis": basis}, make.enzyme(np.random.default_rng(0))), ENZYME)


def test_an_explicit_law_stays_explicit():
    assert_finds(
        discover(CONFIG, runs(lambda x: 2 * x - x**2, [0.1, 3.0])), {"x_t": {"x": 2, "x^2": -1}}
    )


def test_a_relation_without_the_bare_derivative():
    result = discover(CONFIG, runs(lambda x: 2 / x, [0.7, 2.0]))
    assert_finds(result, {"x*x_t": {"1": 2}})
    assert result.equations[0].solves_for == "x_t"


def test_given_derivatives_without_refinement():
    x = np.linspace(0.02, 2.5, 200)
    frame = make.corrupt(
        pd.DataFrame({"run": 0, "x": x, "x_t": 0.6 - 1.5 * x / (0.3 + x)}),
        ["x_t"],
        np.random.default_rng(0),
        1e-3,
    )
    assert_finds(discover(CONFIG | {"refine": False, "basis": {"degree": 2}}, frame), ENZYME)


def test_a_law_that_holds_exactly_is_no_identity():
    result = discover(CONFIG, runs(lambda x: -x / (0.5 + x), [3.0], noise=0))
    assert_finds(result, {"x_t": {"x": -2, "x*x_t": -2}}, rel=1e-3)
    assert not result.warnings
