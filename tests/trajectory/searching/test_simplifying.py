"""Each rule by which a fitted system is shortened, or is not."""

from dataclasses import replace

import numpy as np
import pytest

from subtsbr_cli import discover
from subtsbr_cli.model.forms import forms_in
from subtsbr_cli.trajectory.fitting.gauss_newton import loosened
from subtsbr_cli.trajectory.fitting.unforced import Unforced
from subtsbr_cli.trajectory.searching import strategy
from subtsbr_cli.trajectory.searching.simplifying import Simplifier
from tests.trajectory.searching.searches import (
    Bench,
    X,
    curve,
    finished_search,
    noisy,
    of_degree,
    series,
    terms_of,
)


def kept(bench, fit):
    return [
        str(term) for term in Simplifier(bench.search()).simplified(fit).fit.system.laws[0].terms
    ]


@pytest.mark.parametrize(
    ("square", "noise", "terms"),
    [
        pytest.param(0.05, 0.001, ["x"], id="immaterial"),
        pytest.param(0.25, 0.001, ["x", "x^2"], id="the error would rise"),
        pytest.param(0.8, 0.05, ["x", "x^2"], id="the solution would move, unseen in the noise"),
        pytest.param(0.05, 0.0001, ["x", "x^2"], id="the data are very exact"),
    ],
)
def test_a_term_goes_only_if_it_is_immaterial(square, noise, terms):
    bench = Bench(of_degree(2), noisy(curve(lambda x: -x - square * x**2, 1, 4, 400), noise))
    assert kept(bench, bench.forced_fit({"x": -1, "x^2": -square})) == terms


def test_under_independent_errors_a_significant_term_stays_however_slight():
    bench = Bench(of_degree(2), noisy(curve(lambda x: -x - 0.05 * x**2, 1, 4, 400), 0.001))
    assert kept(bench, bench.fit({"x": -1, "x^2": -0.05})) == ["x", "x^2"]


def test_a_solution_that_misses_most_of_the_data_shows_nothing_immaterial():
    frame = curve(lambda x: -x - 0.05 * x**2, 1, 4, 400)
    frame["x"] += 0.3 * np.sin(100 * frame["t"])
    bench = Bench(of_degree(2), frame)
    assert kept(bench, bench.forced_fit({"x": -1, "x^2": -0.05})) == ["x", "x^2"]


def test_what_the_terms_are_worth_in_all_counts_whichever_goes_first():
    bench = Bench(of_degree(3), noisy(curve(lambda x: -x - 0.3 * x**2, 1, 4, 400), 0.003))
    assert kept(bench, bench.forced_fit({"x": -1, "x^2": -0.3})) == ["x", "x^2"]
    assert kept(bench, bench.forced_fit({"x": -1, "x^2": -0.3, "x^3": 0})) == ["x"]


def test_terms_that_nearly_cancel_go_together():
    # The three inputs add up to a ripple that is worth 2.5%, and any two explain none of it.
    frame = series(lambda t: np.exp(-t) + 0.009 * np.sin(5 * t), 4, 200)
    t = frame["t"]
    a, b = np.sin(9 * t), np.sin(13 * t)
    frame = frame.assign(a=a, b=b, c=0.009 * (5 * np.cos(5 * t) + np.sin(5 * t)) - a - b)
    config = of_degree(1, {"variables": {"states": ["x"], "inputs": ["a", "b", "c"]}})
    bench = Bench(config, noisy(frame, 0.0008))
    assert kept(bench, bench.forced_fit({"x": -1, "a": 1, "b": 1, "c": 1})) == ["x"]


@pytest.mark.parametrize("outlier", [0, 0.03])
def test_a_form_that_only_traces_a_short_record_s_slow_error_gives_way(outlier):
    frame = curve(lambda x: x * (1 - x), 0.03, 10, 60)
    frame["x"] += 0.01 * np.exp(-3 * frame["t"])
    frame.loc[59, "x"] += outlier
    result = discover(X, noisy(frame, 0.001, seed=6), jobs=1)
    assert terms_of(result) == [["x", "x^2"]]
    (dropped,) = result.equations[0].dropped
    assert dropped.term.startswith("x^(-")


def test_a_system_with_no_solution_gives_way_to_a_shorter_one_that_has(monkeypatch):
    bench = Bench(of_degree(2), noisy(curve(lambda x: -x, 1, 4, 100), 0.003))
    search, fit = bench.search(), bench.forced_fit({"x": -1, "x^2": 0})
    monkeypatch.setattr(search, "solution", lambda _: Unforced(None, np.array([np.inf])))
    simplified = Simplifier(search).simplified(fit)
    assert [str(term) for term in simplified.fit.system.laws[0].terms] == ["x"]
    # The error falls from the whole scale to that of the noise.
    assert list(simplified.worth.values()) == pytest.approx([0.003 / 0.255 - 1], abs=0.003)


@pytest.fixture(scope="module")
def led_by_a_form():
    frame = curve(lambda x: x * (1 - x), 0.03, 10, 60)
    frame["x"] += 0.01 * np.exp(-3 * frame["t"])
    search = finished_search(X, noisy(frame, 0.001, seed=6))[1]
    assert forms_in(search.best.system.laws)
    return search


def test_a_form_with_no_way_back_by_steps_gives_way_to_the_best_polynomial(
    led_by_a_form, monkeypatch
):
    monkeypatch.setattr(Simplifier, "_shorter_guesses", lambda *_: [])
    best = led_by_a_form.best
    forced = replace(best, noise=loosened(led_by_a_form.shooting, best).noise)
    assert not forms_in(Simplifier(led_by_a_form).simplified(forced).fit.system.laws)


def test_the_best_polynomial_is_fitted_again_when_the_outliers_change(led_by_a_form, monkeypatch):
    monkeypatch.setattr(strategy, "REFITTED", 1)
    monkeypatch.setattr(strategy, "LATER_WORK", 0)
    monkeypatch.setattr(strategy, "without_outliers", lambda shooting, _: replace(shooting))
    monkeypatch.setattr(strategy, "_search_widely", lambda *_: None)
    monkeypatch.setattr(strategy, "challenge_with_forms", lambda _: None)
    again = strategy._with_outliers_judged(led_by_a_form, led_by_a_form.best)
    assert [bool(forms_in(laws)) for laws in again.fits] == [True, False]
