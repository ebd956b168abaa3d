"""Which systems a search meets, and which of them it rules out."""

import math

import numpy as np
import pytest

from benchmarks.imperfect import few_with_outlier
from benchmarks.systems import System
from sample_data.make import corrupt
from subtsbr_cli import discover
from subtsbr_cli.trajectory.fitting.gauss_newton import Fit
from subtsbr_cli.trajectory.searching.admissible import is_admissible
from tests.planted import XV, assert_finds, solved
from tests.trajectory.searching.searches import (
    Bench,
    curve,
    finished_search,
    noisy,
    of_degree,
    terms_of,
)

DECAY = noisy(curve(lambda x: -x, 1, 4, 60), 0.005)


def test_a_product_that_one_state_loses_and_another_gains_is_preferred():
    times = np.linspace(0, 10, 14)
    epidemic = solved(lambda _, x, v: (-0.4 * x * v, 0.4 * x * v - 0.314 * v), [7.2, 0.98], times)
    assert terms_of(discover(XV, noisy(epidemic, 0.25, seed=5), jobs=1)) == [["x*v"], ["v", "x*v"]]


def test_a_fitted_weight_under_the_threshold_rules_a_system_out():
    bench = Bench(of_degree(2) | {"threshold": 0.2}, DECAY)
    assert bench.search().score(bench.fit({"x": -1})) < math.inf
    assert bench.search().score(bench.fit({"x": -1, "1": 0.3})) == math.inf


@pytest.mark.parametrize(("pole", "admissible"), [(0.5, False), (2.0, True)])
def test_an_implicit_law_may_have_no_pole_within_the_data(pole, admissible):
    bench = Bench(of_degree(2) | {"implicit": True}, DECAY)
    guess = bench.guess({"x": -1, "x*x_t": 1 / pole})
    fit = Fit(guess.system, guess.values, guess.path, guess.noise, 0.0, True)
    assert is_admissible(bench.shooting, fit, bench.bases) == admissible


def test_no_term_may_read_a_state_that_is_all_noise():
    frame = DECAY.assign(v=np.random.default_rng(1).normal(1, 1, len(DECAY)))
    bench = Bench(of_degree(1, XV), frame)
    assert bench.search().score(bench.fit({"x": -1}, {})) < math.inf
    assert bench.search().score(bench.fit({"x": -1, "v": 0.01}, {})) == math.inf
    search = finished_search(of_degree(1, XV), frame)[1]
    assert {str(key.term) for key in search.candidates} == {"1", "x"}


def test_a_system_that_stuck_gets_a_second_attempt():
    bench = Bench(of_degree(1), DECAY)
    search = bench.search()
    right = search.enter(bench.guess({"x": -1}))
    search.scores[right.system.laws] += 1000
    search.climb(search.enter(bench.guess({"1": 0.01, "x": -1})))
    assert search.best.system.laws == right.system.laws


def test_a_system_is_foreseen_at_the_score_that_a_fit_would_give_it():
    times = np.linspace(0, 10, 20)
    frame = solved(lambda _, x, v: (-0.4 * x * v, -0.3 * v), [1, 2], times)
    bench = Bench(of_degree(2, XV), noisy(frame, 0.01))
    search = bench.search()
    search.climb(search.enter(bench.guess({"x*v": -0.4}, {"v": -0.3})))
    for longer in ({"v": -0.3, "x*v": 0}, {"v": -0.3, "v^2": 0}):
        fit = bench.fit({"x*v": -0.4}, longer)
        assert search.foreseen[fit.system.laws].score == pytest.approx(search.score(fit), abs=0.7)


def test_beside_a_close_solution_slight_terms_are_not_fitted():
    frame = noisy(curve(lambda x: -x, 1, 4, 200), 0.001, memory=0.8)
    search = finished_search(of_degree(3), frame)[1]
    own = set(search.best.system.weights)
    assert not search.best.noise.independent
    assert not [fit for fit in search.fits.values() if set(fit.system.weights) > own]


def test_a_sound_reading_that_a_bent_system_accused_is_restored():
    frame, _, config = few_with_outlier(6)
    assert len(discover(config, frame, jobs=1).outliers) == 1


def test_an_outlier_that_only_the_best_system_shows_is_set_aside():
    frame = noisy(curve(lambda x: -2 * x / (0.7 + x), 4, 3.5, 24), 0.004, seed=5)
    frame.loc[23, "x"] += 0.3
    result = discover({"variables": {"states": ["x"]}}, frame, jobs=1)
    assert terms_of(result) == [["x/(c1 + x)"]]
    assert len(result.outliers) == 1


def test_a_short_record_is_searched_widely_again_once_its_outliers_change():
    rossler = {
        "x_t": {"y": -5, "z": -5},
        "y_t": {"x": 5, "y": 1},
        "z_t": {"1": 1, "z": -28.5, "x*z": 5},
    }
    starts = [[2.3, 1.1, 0.8], [-0.1, 4.1, -2.1]]
    frame = System(rossler, starts, until=2.6977838, samples=20).solve()
    frame = corrupt(frame, [*"xyz"], np.random.default_rng([104, *b"59"]), 0.02, 0)
    config = {"data": {"run": "run"}, "variables": {"states": [*"xyz"]}}
    assert_finds(discover(config, frame, jobs=1), rossler, rel=0.3)
