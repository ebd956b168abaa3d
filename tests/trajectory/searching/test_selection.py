"""Scores, probabilities and what is dropped, against SciPy and sums worked by hand."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

from subtsbr_cli import discover
from subtsbr_cli.trajectory.searching.selection import select
from tests.trajectory.searching.searches import (
    Bench,
    X,
    curve,
    finished_search,
    noisy,
    of_degree,
    reasons,
    series,
    terms_of,
)

# So short a decay that a constant, x and x^2 are all rivals.
SHORT_DECAY = noisy(curve(lambda x: -x, 1, 0.7, 40), 0.015, seed=1)


def powers_of(laws):
    return tuple(term.degree for term in laws[0].terms)


def peer_fit(frame, powers):
    """Least squares of x_t = Σ w x^power, with the start as the last unknown."""
    times, data = frame["t"].to_numpy(), frame["x"].to_numpy()

    def residuals(unknowns):
        def slope(_, x):
            return sum(weight * x**power for weight, power in zip(unknowns, powers, strict=False))

        path = solve_ivp(slope, times[[0, -1]], unknowns[-1:], "DOP853", times, rtol=1e-9)
        return path.y[0] - data

    return least_squares(residuals, [*np.full(len(powers), -0.3), data[0]], diff_step=1e-5)


def peer_score(frame, powers, candidates):
    """The start is integrated out, and the variance has the degrees of freedom that are left."""
    fit, rows, count = peer_fit(frame, powers), len(frame), len(powers)
    variance = fit.fun @ fit.fun / (rows - count - 1)
    information = fit.jac[:, -1] @ fit.jac[:, -1]
    deviance = rows - count - 1 + (rows - 1) * math.log(variance) + math.log(information)
    terms = sum(math.log(rows) + math.log(candidates) + 2 + 1.5 * power for power in powers)
    return deviance + terms * rows / (rows - count) + 4


def test_scores_and_probabilities_are_those_of_least_squares_and_the_prior():
    result, search = finished_search(of_degree(2), SHORT_DECAY)
    scores = {laws: foreseen.score for laws, foreseen in search.foreseen.items()} | search.scores
    ours = {powers_of(laws): score - search.best_score for laws, score in scores.items()}
    every = [(0,), (1,), (2,), (0, 1), (0, 2), (1, 2), (0, 1, 2)]
    peer = {powers: peer_score(SHORT_DECAY, powers, 3) for powers in every}
    gaps = {powers: score - min(peer.values()) for powers, score in peer.items()}
    close = {powers: gap for powers, gap in gaps.items() if gap < 15}
    assert len(close) >= 4
    assert {powers: ours[powers] for powers in close} == pytest.approx(close, abs=0.5)
    odds = {powers: math.exp(-gap / 2) for powers, gap in gaps.items()}
    (equation,), total = result.equations, sum(odds.values())
    assert terms_of(result) == [["x"]]
    assert equation.probability == pytest.approx(odds[1,] / total, abs=0.01)
    with_x = sum(value for powers, value in odds.items() if 1 in powers)
    assert equation.terms[0].support == pytest.approx(with_x / total, abs=0.01)


def test_the_ranking_does_not_depend_on_the_order_in_which_models_are_met():
    bench, rankings = Bench(of_degree(2), SHORT_DECAY), []
    starts = [{"1": -0.7}, {"x": -1}, {"x^2": -1}, {"1": -0.1, "x": -0.8, "x^2": -0.1}]
    for order in (starts, starts[::-1]):
        search = bench.search()
        for weights in order:
            search.climb(search.enter(bench.guess(weights)))
        ranking = select(search).ranking
        rankings.append({powers_of(model.laws): model.probability for model in ranking[:4]})
    assert rankings[0] == pytest.approx(rankings[1], rel=0.2)
    assert next(iter(rankings[0])) == next(iter(rankings[1])) == (1,)


def test_an_immaterial_term_is_dropped_and_its_worth_is_that_of_a_refit():
    frame = noisy(curve(lambda x: -x - 0.05 * x**2, 1, 4, 200), 0.0005, memory=0.8)
    result, search = finished_search(of_degree(2), frame)
    assert powers_of(search.best.system.laws) == (1, 2)
    assert terms_of(result) == [["x"]]
    (dropped,) = result.equations[0].dropped
    errors = [np.sqrt(np.mean(peer_fit(frame, powers).fun ** 2)) for powers in ((1,), (1, 2))]
    assert (dropped.term, dropped.mean) == ("x^2", pytest.approx(-0.05, rel=0.2))
    assert dropped.worth == pytest.approx((errors[0] - errors[1]) / frame["x"].std(), rel=0.03)


def test_the_probability_is_the_sum_over_the_models_that_simplify_to_the_answer():
    reported = []
    for seed in (0, 1, 2):
        frame = noisy(curve(lambda x: -x - 0.05 * x**2, 1, 4, 80), 0.0015, seed, memory=0.9)
        result, search = finished_search(of_degree(3), frame)
        answers = {model.laws: powers_of(model.answer[0]) for model in select(search).ranking}
        scores = {laws: seen.score for laws, seen in search.foreseen.items()} | search.scores
        odds = {laws: math.exp((search.best_score - score) / 2) for laws, score in scores.items()}
        summed = [value for laws, value in odds.items() if answers[laws] == (1,)]
        assert terms_of(result) == [["x"]]
        assert result.equations[0].probability == pytest.approx(sum(summed) / sum(odds.values()))
        assert len(summed) > 1
        reported.append(result.equations[0].probability)
    assert len(set(reported)) == 3


def test_two_spellings_of_one_law_share_their_probability():
    frame = noisy(curve(lambda x: -2 * x / (0.7 + x), 1.5, 2, 60), 0.001)
    result, search = finished_search(X, frame)
    ranking = select(search).ranking
    own = sum(model.probability for model in ranking if model.answer[0] == ranking[0].answer[0])
    assert terms_of(result) == [["x/(c1 + x)"]]
    assert result.equations[0].probability > own + 0.002


def test_a_constant_series_has_no_omitted_term():
    result = discover(of_degree(1), series(np.ones_like, 1, 20))
    assert reasons(result) >= {"no_terms"}
    assert "missing_term" not in reasons(result)
