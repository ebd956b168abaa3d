"""Fits of given models, against SciPy and planted answers."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

from subtsbr_cli import SubtsbrError, discover
from tests.planted import XV, assert_finds, codes, oscillator, predation, solved
from tests.trajectory.fitting.given_models import given, noisy


def means(result):
    return [parameter.mean for parameter in result.parameters]


def test_the_estimate_and_its_covariance_are_those_of_least_squares():
    times = np.linspace(0, 8, 60)

    def path(r, size, start):
        return solved(lambda _, x: [r * x * (1 - x / size)], [start], times)

    data = noisy(path(0.9, 3, 0.1), 0.04)
    result = discover(given({"x_t": "r*x*(1 - x/K)"}, ["r", "K"]), data)
    peer = least_squares(lambda p: path(*p)["x"] - data["x"], [1, 3, 0.1], diff_step=1e-6)
    covariance = (np.linalg.inv(peer.jac.T @ peer.jac) * 2 * peer.cost / (len(times) - 3))[:2, :2]
    assert means(result) == pytest.approx(peer.x[:2], rel=1e-3)
    assert np.array(result.covariance.matrix) == pytest.approx(covariance, rel=0.1)
    assert result.starts[0].state["x"] == pytest.approx(peer.x[2], rel=1e-2)
    assert result.fit["x"].error == pytest.approx(
        np.sqrt(np.mean(peer.fun**2)) / data["x"].std(ddof=0), rel=0.02
    )


def test_a_stiff_system_on_doubling_times():
    times = np.append(0, 1e-4 * 1.5 ** np.arange(28))
    rates, vectors = np.linalg.eig([[-2000, 500], [2000, -501]])
    x, v = vectors @ (np.exp(np.outer(rates, times)) * np.linalg.solve(vectors, [1, 0])[:, None])
    config = given(
        {"x_t": "b*v - a*x", "v_t": "a*x - b*v - c*v"}, {name: {"min": 0} for name in "abc"}, "xv"
    )
    result = discover(config, noisy(pd.DataFrame({"t": times, "x": x, "v": v}), 1e-3))
    assert means(result) == pytest.approx([2000, 500, 1], rel=0.02)
    assert not codes(result)


@pytest.mark.parametrize("memory", [0, 0.8])
def test_intervals_cover_the_truth(memory):
    clean = oscillator(np.linspace(0, 15, 200))[["t", "x"]]
    config = given({"x_tt": "-k*x - c*x_t"}, {"k": 3, "c": 0.2})
    scores = [
        (one.mean - truth) / one.std
        for seed in range(14)
        for one, truth in zip(
            discover(config, noisy(clean, 0.02, seed, memory), jobs=1).parameters,
            (4, 0.3),
            strict=True,
        )
    ]
    assert 0.65 < np.sqrt(np.mean(np.square(scores))) < 1.45


def test_a_frequency_needs_no_guess():
    data = solved(lambda t, x: [np.sin(7.3 * t) - 0.5 * x], [1], np.linspace(0, 12, 300))
    result = discover(
        given({"x_t": "sin(w*t) - k*x"}, {"w": {"min": 0}, "k": {}}), noisy(data, 0.01)
    )
    assert means(result) == pytest.approx([7.3, 0.5], rel=0.02)


def test_a_given_law_that_is_complete_gains_no_term_and_no_warning():
    result = discover(
        XV | {"known": {"x_t": "v", "v_t": "-4*x - 0.3*v"}}, noisy(oscillator(), 0.02)
    )
    assert [one.terms for one in result.equations] == [[], []]
    assert not codes(result)


def test_runs_that_disagree_are_told_of_per_run():
    times = np.linspace(0, 4, 40)
    runs = [
        noisy(pd.DataFrame({"t": times, "x": np.exp(-rate * times)}), 0.01, seed)
        for seed, rate in enumerate((0.4, 0.9, 1.6))
    ]
    (warning,) = discover(given({"x_t": "-k*x"}, ["k"]), runs).warnings
    assert warning.code == "poor_fit"
    assert "per_run" in warning.message
    result = discover(given({"x_t": "-k*x"}, {"k": {"per_run": True}}), runs)
    assert means(result) == pytest.approx([0.4, 0.9, 1.6], rel=0.03)
    last = result.simulate({"x": 1}, 2, run=result.parameters[2].run, draws=0)["x"].iloc[-1]
    assert last == pytest.approx(np.exp(-2 * result.parameters[2].mean), rel=1e-4)


def test_an_estimate_on_its_bound_is_not_a_confident_number():
    data = noisy(solved(lambda _, x: [-x], [1], np.linspace(0, 4, 40)), 0.01)
    assert "unidentifiable" in codes(discover(given({"x_t": "-k*x"}, {"k": {"max": 0.9}}), data))


def test_a_map_given_as_an_ode_is_recognised():
    x = [0.2]
    for _ in range(150):
        x.append(3.8 * x[-1] * (1 - x[-1]))
    data = noisy(pd.DataFrame({"t": range(len(x)), "x": x}), 0.002)
    config = {"variables": {"states": ["x"]}}
    assert any("x_next" in one.message for one in discover(config, data).warnings)
    result = discover(config | {"targets": ["x_next"]}, data)
    assert_finds(result, {"x_next": {"x": 3.8, "x^2": -3.8}}, 0.01)
    assert result.simulate({"x": 0.2}, 3, draws=0)["x"].tolist() == pytest.approx(x[:4], rel=0.02)


def test_a_delay_equation_is_simulated_by_the_method_of_steps():
    # With x = 1 in the past, x_t = -x(t - 1) has this polynomial solution.
    times = np.linspace(0, 5, 101)
    x = 1 + sum(
        (-np.maximum(times - k + 1, 0)) ** k / np.prod(range(1, k + 1)) for k in range(1, 7)
    )
    config = given({"x_t": "-k*delay(x, lag)"}, {"k": {}, "lag": {"max": 1.5}})
    result = discover(config, noisy(pd.DataFrame({"t": times, "x": x}), 0.001))
    assert means(result) == pytest.approx([1, 1], rel=0.01)
    assert result.simulate({"x": 1}, 5, points=101, draws=0)["x"].to_numpy() == pytest.approx(
        x, abs=0.02
    )


def test_a_hidden_state_is_recovered_and_simulated_from_its_fitted_start():
    truth = predation(np.linspace(0, 20, 80))
    known = {"x_t": "x*(a - 0.4*v)", "v_t": "v*(b*x - c)"}
    config = given(known, {name: {"min": 0} for name in "abc"}, hidden=["v"])
    result = discover(config, noisy(truth[["t", "x"]], 0.05))
    path = result.simulate(until=20, points=80, draws=40)
    assert path["v"].to_numpy() == pytest.approx(truth["v"], rel=0.1)
    assert (path["v_lower"] < path["v_upper"])[1:].all()


def test_the_result_reads_alike_everywhere():
    data = noisy(solved(lambda _, x: [1 - 2 * x], [3], np.linspace(0, 3, 50)), 0.01)
    result = discover(
        {"variables": {"states": ["x"]}, "known": {"x_t": "-k*x"}, "parameters": {"k": {}}}, data
    )
    (k,), (source,) = means(result), result.equations[0].terms
    assert (k, source.term, source.mean) == (
        pytest.approx(2, rel=0.02),
        "1",
        pytest.approx(1, rel=0.03),
    )
    assert result.rhs()(0, [2.0])[0] == pytest.approx(source.mean - 2 * k)
    assert float(result.to_sympy()[0].rhs.subs("x", 2)) == pytest.approx(source.mean - 2 * k)
    assert "x_t = -k*x + " in str(result)
    assert "<" in result._repr_html_()


@pytest.mark.parametrize(
    ("config", "words"),
    [
        (given({"x_t": "-rate*x"}, []), "rate"),
        (given({"x_t": "-k*x"}, ["k", "spare"]), "spare"),
        (given({"x_t": "-delay(x, -1)"}, []), "lag"),
        (given({"x_t": "-x", "h_t": "-h"}, [], hidden=["h"]), "h"),
    ],
)
def test_a_mistake_is_named(config, words):
    with pytest.raises(SubtsbrError, match=rf"\b{words}\b"):
        discover(config, oscillator())


def test_parameters_that_trade_off_by_no_simple_formula_are_named():
    data = noisy(solved(lambda _, x: [-x], [1], np.linspace(0, 4, 40)), 0.01)
    result = discover(given({"x_t": "-(a^2 + exp(b) - 1)*x"}, ["a", "b"]), data)
    assert any("only a combination" in one.message for one in result.warnings)


def test_a_guess_that_is_far_off_does_no_harm():
    data = noisy(solved(lambda _, x: [0.5 * x * (1 - x / 50)], [1], np.linspace(0, 20, 60)), 0.3)
    result = discover(given({"x_t": "r*x*(1 - x/K)"}, {"r": 1000, "K": 0.001}), data)
    assert {one.name: one.mean for one in result.parameters} == pytest.approx(
        {"r": 0.5, "K": 50}, rel=0.05
    )


def test_two_rates_that_fit_either_way_round_are_reported():
    path = solved(lambda _, x, v: (1.5 * v - 0.25 * x, -1.5 * v), [0, 1], np.linspace(0, 15, 60))
    rates = {"a": {"min": 0}, "b": {"min": 0}}
    config = given({"x_t": "a*v - b*x", "v_t": "-a*v"}, rates, hidden=["v"])
    (warning,) = discover(config, noisy(path[["t", "x"]], 0.005)).warnings
    assert "as well as" in warning.message


def test_a_lag_from_zero_is_not_taken_for_the_slope():
    x = [0.5] * 171
    for _ in range(6000):
        x.append(x[-1] + 0.01 * x[-1] * (1 - x[-171]))
    data = noisy(pd.DataFrame({"t": 0.1 * np.arange(601), "x": x[170::10]}), 0.02)
    config = {
        "variables": {"states": ["x"]},
        "parameters": {"lag": {"min": 0, "max": 4}},
        "basis": {"of": ["x", "delay(x, lag)"], "degree": 2},
    }
    result = discover(config, data)
    assert_finds(result, {"x_t": {"x": 1, "x*delay(x, lag)": -1}})
    assert means(result) == pytest.approx([1.7], rel=0.02)
    assert "poor_fit" not in codes(result)
    assert result.simulate(until=10, draws=0)["t"].iloc[0] == result.starts[0].time > 0


def test_a_map_that_reads_its_own_noisy_past_is_no_poor_fit():
    x = [0.1, 0.1]
    for _ in range(300):
        x.append(1 - 1.4 * x[-1] ** 2 + 0.3 * x[-2])
    data = noisy(pd.DataFrame({"x": x}), 0.015)
    basis = {"of": ["x", "delay(x, 1)"], "degree": 2}
    result = discover({"variables": {"states": ["x"]}, "targets": ["x_next"], "basis": basis}, data)
    assert_finds(result, {"x_next": {"1": 1, "x^2": -1.4, "delay(x, 1)": 0.3}})
    assert not result.warnings


def test_a_map_is_scored_on_rows_that_have_no_times():
    x = [0.05]
    for _ in range(30):
        x.append(1.3 * x[-1] * (1 - x[-1]))
    data = noisy(pd.DataFrame({"x": x}), 0.0005)
    result = discover({"variables": {"states": ["x"]}, "targets": ["x_next"]}, data)
    assert result.simulate(against=data, draws=0)["x"].tolist() == pytest.approx(x, abs=0.003)


def test_unrecorded_forcing_is_found_late_in_a_transient():
    def slope(t, x, v):
        return v, np.sin(1.7 * t + 1) - x - 0.2 * v

    result = discover(XV, noisy(solved(slope, [1, 0], np.linspace(0, 40, 400))[100:], 0.02))
    assert means(result)[0] == pytest.approx(1.7, rel=0.01)
    assert len(result.equations[1].terms) == 3


def test_error_bars_allow_for_the_solver_that_made_noiseless_data():
    times = np.linspace(0, 15, 500)
    x, v = solve_ivp(
        lambda _, s: [s[1], -4 * s[0] - 0.3 * s[1]], (0, 15), [1, 0], t_eval=times, rtol=1e-4
    ).y
    result = discover(XV, pd.DataFrame({"t": times, "x": x, "v": v}), jobs=1)
    weights = [weight for equation in result.equations for weight in equation.terms]
    for weight, truth in zip(weights, (1, -4, -0.3), strict=True):
        assert abs(weight.mean - truth) < 2 * weight.std


def test_the_short_month_of_a_monthly_series_makes_no_outliers_of_its_neighbours(pytestconfig):
    config = pytestconfig.rootpath / "tests" / "cases" / "cells" / "months_by_name" / "config.yaml"
    assert not discover(config, jobs=1).outliers
