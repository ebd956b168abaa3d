"""Given terms and parameters on regression rows."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit

from subtsbr_cli import discover
from subtsbr_cli.config.load import load_config
from subtsbr_cli.pipeline.preparation import prepare
from subtsbr_cli.selection.given_terms import solve_given
from subtsbr_cli.workers import Serial

X = np.random.default_rng(0).uniform(0, 5, 45)


def readings(values):
    return pd.DataFrame({"x": X, "y": values + np.random.default_rng(1).normal(0, 0.03, len(X))})


def config(known, parameters, **settings):
    return {
        "variables": {"states": ["y"], "inputs": ["x"]},
        "targets": ["y"],
        "known": {"y": known},
        "parameters": {name: {"min": 0} for name in parameters},
        **settings,
    }


def test_parameters_and_their_errors_are_those_of_least_squares():
    frame = readings(2 * X / (0.4 + X))
    result = discover(config("v*x/(K + x)", "vK", basis="none"), frame)
    means, covariance = curve_fit(lambda x, v, k: v * x / (k + x), X, frame.y, (2, 0.4))
    assert [estimate.mean for estimate in result.parameters] == pytest.approx(means, rel=1e-3)
    assert np.array(result.covariance.matrix) == pytest.approx(covariance, rel=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_a_frequency_needs_no_guess(seed):
    result = discover(
        config("a*sin(w*x)", "aw", basis="none", seed=seed), readings(2 * np.sin(9.3 * X))
    )
    assert [estimate.mean for estimate in result.parameters] == pytest.approx([2, 9.3], rel=0.01)


def test_the_data_keep_their_constants():
    prepared = prepare(
        load_config(config("exp(-k*x)", "k", basis="none"), needs_path=False), readings(np.exp(-X))
    )
    fit = solve_given(prepared.data, prepared.informed, prepared.given.parameters, Serial())
    assert fit.values == pytest.approx({"k": 1}, rel=0.1)
    assert prepared.data.constants == {}


def test_terms_beside_a_given_one_have_a_probability_only_if_models_were_compared():
    frame = readings(2 * np.sin(3 * X) + 0.5 * X)
    refined, published = (
        discover(config("a*sin(3*x)", "a", refine=refine), frame).equations[0]
        for refine in (True, False)
    )
    assert [weight.term for weight in refined.terms] == ["x"]
    assert 0.8 < refined.probability < 1
    assert published.probability is None


def test_a_coefficient_is_shared_between_the_equations_of_a_field():
    t, x = (axis.ravel() for axis in np.meshgrid(np.linspace(0, 3, 30), np.linspace(0, 6, 40)))
    noise = np.random.default_rng(0).normal(0, 0.02, (2, len(t)))
    frame = pd.DataFrame(
        {"t": t, "x": x, "u": np.sin(x - 0.7 * t) + noise[0], "v": np.sin(x + 1.4 * t) + noise[1]}
    )
    settings = {
        "variables": {"space": ["x"], "states": ["u", "v"]},
        "known": {"u_t": "-c*u_x", "v_t": "2*c*v_x"},
        "parameters": {"c": {}},
        "basis": "none",
    }
    (speed,) = discover(settings, frame).parameters
    assert abs(speed.mean - 0.7) < 3 * speed.std < 0.01
