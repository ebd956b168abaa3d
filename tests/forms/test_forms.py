"""`basis: auto` on planted laws."""

import numpy as np
import pandas as pd
import pytest

from subtsbr_cli import discover
from subtsbr_cli.forms.families import FAMILIES
from subtsbr_cli.forms.form import Argument, Scope
from subtsbr_cli.terms.names import Names
from subtsbr_cli.terms.term import Term
from tests.planted import codes, solved, weights

X = {"variables": {"states": ["x"]}}


def runs_of(slope, starts, until):
    rng, times = np.random.default_rng(0), np.linspace(0, until, 120)
    runs = [solved(lambda _, x: [slope(x)], [start], times) for start in starts]
    return [run.assign(x=run["x"] + rng.normal(0, 0.004, len(run))) for run in runs]


def uptake():
    return runs_of(lambda x: -2 * x / (0.7 + x), [1, 4], 3)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_form_is_written_as_it_is_screened(family):
    values = {
        name: np.linspace(low, 3, 7)
        for name, low in {"x": 0.5, "v": -2, "u": 1, "u_t": 0, "t": 0}.items()
    }
    x, v, u, _, t = (Argument(name, one[0], one[-1]) for name, one in values.items())
    forms = list(FAMILIES[family](Scope([x, v, u], ["u_t"], t, 0.1)))
    assert forms
    for form in forms:
        constants = {
            name: float(grid[0] if len(grid) < 2 else grid[1])
            for name, grid in form.constants.items()
        }
        text = str(form.term(Term(), constants))
        with np.errstate(all="ignore"):
            written = (
                Term.parse(text, Names("t", states=("x", "v"), inputs=("u",))).evaluate(values)
                + 0 * values["x"]
            )
            screened = form.evaluate(values, constants) + 0 * values["x"]
        defined = np.isfinite(written)
        assert written[defined] == pytest.approx(screened[defined]), text


@pytest.mark.parametrize("unit", [1, 1e-6, 1e4])
def test_a_saturating_law_is_found_in_any_unit_with_an_error_bar_on_its_constant(unit):
    result = discover(X, [run.assign(x=run["x"] * unit) for run in uptake()])
    (term,), (half,) = result.equations[0].terms, result.parameters
    assert (term.form, term.mean) == ("x/(c1 + x)", pytest.approx(-2 * unit, rel=0.01))
    assert abs(half.mean - 0.7 * unit) < 3 * half.std < 0.03 * unit
    assert result.rhs()(0, [20 * unit])[0] == pytest.approx(-40 / 20.7 * unit, rel=0.01)
    assert not codes(result)


def test_the_band_holds_the_uncertainty_of_the_constant():
    result = discover(X, uptake())
    rng, covariance = np.random.default_rng(0), np.array(result.covariance.matrix)
    draws = rng.multivariate_normal(
        [result.equations[0].terms[0].mean, result.parameters[0].mean], covariance, 200
    )
    ends = [solved(lambda _, x, w=w, k=k: [w * x / (k + x)], [4], [0, 2])["x"][1] for w, k in draws]
    end = result.simulate({"x": 4}, 2).iloc[-1]
    assert end["x_upper"] - end["x_lower"] == pytest.approx(3.92 * np.std(ends), rel=0.3)


def test_a_basis_that_was_written_is_searched_as_written():
    result = discover(X | {"basis": {"degree": 3}}, uptake())
    assert set(weights(result)["x_t"]) <= {"1", "x", "x^2", "x^3"}


@pytest.mark.parametrize(("power", "form"), [(2, "x^2"), (1.3, "x^c1")])
def test_a_whole_exponent_is_preferred(power, form):
    (term,) = discover(X, runs_of(lambda x: -(x**power), [1, 4], 3)).equations[0].terms
    assert (term.form or term.term) == form


@pytest.mark.parametrize("seed", range(3))
def test_noise_gives_no_model(seed):
    data = pd.DataFrame({"t": np.arange(60), "x": np.random.default_rng(seed).normal(5, 1, 60)})
    assert weights(discover(X, data)) == {"x_t": {}}
