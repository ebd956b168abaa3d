from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest

from subtsbr_cli.problem.pointwise import PointRows
from subtsbr_cli.selection.blurred_search import blurred_search
from subtsbr_cli.selection.error_model import noise_only
from subtsbr_cli.selection.generalised_least_squares import LinearModel, Task
from subtsbr_cli.selection.identities import find_relations
from subtsbr_cli.selection.model_comparison import ModelComparison
from subtsbr_cli.selection.scoring import Scoring
from subtsbr_cli.selection.subset_search import SubsetSearch
from subtsbr_cli.selection.whitening import Whitener, correlation_length


def polynomial_problem(seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(1, 3, 80)
    return np.column_stack(
        [np.vander(x, 8, increasing=True), 4 * x - 3 - x**2 + 0.02 * rng.normal(size=80)]
    )


@pytest.mark.parametrize("seed", range(4))
def test_search_finds_the_best_of_all_subsets(seed):
    data, scoring = polynomial_problem(seed), Scoring(80, 1e-12, 8.0 + np.arange(8))

    def score(support):
        columns = data[:, list(support)]
        residual = columns @ np.linalg.lstsq(columns, data[:, -1])[0] - data[:, -1]
        return 80 * np.log(residual @ residual) + scoring.penalty(support)

    every = sorted((one for size in range(1, 7) for one in combinations(range(8), size)), key=score)
    ranked = SubsetSearch(data, scoring, None).ranked([], 3, np.inf)
    assert [one.support for one in ranked] == every[:3]
    assert ranked[0].score == pytest.approx(score(every[0]))


def test_search_honours_a_threshold_and_never_keeps_dependent_terms():
    data = polynomial_problem(0)
    data[:, 7] = 2 * data[:, 1]
    for found in SubsetSearch(data, Scoring(80, 1e-12, np.full(8, 8.0)), 1.5).ranked(
        [(1, 2, 7)], 5, np.inf
    ):
        assert (np.abs(found.weights) >= 1.5).all()
        assert not {1, 7} <= set(found.support)


def test_relations_name_only_the_columns_involved():
    a, b, c = np.random.default_rng(0).normal(size=(3, 50))
    matrix = np.column_stack([np.ones(50), a, b, c, 1e6 - 2 * b, a * c])
    assert find_relations(matrix, 3) == {4: pytest.approx({0: 1e6, 2: -2})}


def test_whitening_solves_with_the_cholesky_factor():
    band = np.array([np.full(6, 2.0), np.full(6, -0.9)])
    dense = np.diag(band[0]) + np.diag(band[1, :-1], 1) + np.diag(band[1, :-1], -1)
    values, whitener = np.arange(6.0), Whitener.of(band)
    assert whitener.whiten(whitener.whiten(values), transposed=True) == pytest.approx(
        np.linalg.solve(dense, values)
    )
    assert whitener.log_determinant == pytest.approx(np.linalg.slogdet(dense)[1])


def test_correlation_length_counts_repeated_values_once():
    noise = np.random.default_rng(0).normal(size=2000)
    assert correlation_length(noise) < 1.2
    assert correlation_length(np.repeat(noise, 5)) == pytest.approx(5, rel=0.15)


def test_the_broad_search_finds_terms_that_only_help_together():
    rng = np.random.default_rng(0)
    columns = rng.normal(size=(200, 30))
    columns[:, 3] = 0
    # Each planted term is mostly a large part that the others cancel.
    shared = 100 * rng.normal(size=(200, 2))
    columns[:, [5, 9, 17]] += shared @ [[1, 0, -0.5], [0, 1, -0.5]]
    target = columns[:, [5, 9, 17]] @ [1, 1, 2]
    rows = SimpleNamespace(design=np.column_stack([columns, target]), points=200)
    task = Task(rows, 30, tuple(range(30)), np.ones(30), None)
    found = blurred_search(task, np.ones((1, 200)), LinearModel((0, 1, 2, 4), np.ones(4)))
    (planted,) = [one for one in found if one.support == (5, 9, 17)]
    assert planted.weights == pytest.approx([1, 1, 2], rel=1e-6)


def test_a_column_of_zeros_and_a_repeated_column_are_relations():
    a, b = np.random.default_rng(0).normal(size=(2, 50))
    relations = find_relations(np.column_stack([0 * a, a, b, 3 * a]), 3)
    assert relations == {0: {}, 3: pytest.approx({1: 3})}


def test_pruning_fits_the_shorter_model_behind_a_lucky_one():
    rng = np.random.default_rng(0)
    columns = rng.normal(size=(200, 4))
    design = np.column_stack([columns, columns[:, :2] @ [1, 0.1] + 0.1 * rng.normal(size=200)])
    rows = PointRows([], design, {}, (), {})
    task = Task(rows, 4, (0, 1, 2, 3), np.ones(4), None)
    padded = LinearModel((0, 1, 2), np.array([1, 0.1, 0]))
    comparison = ModelComparison(noise_only(task, padded), provisional=False)
    comparison.enter(padded)
    comparison.enter(LinearModel((0,), np.ones(1)))
    # Without the shorter model, the answer falls back on one that lacks a true term.
    comparison.ranking.scores[(0,)] = comparison.ranking.scores[padded.support] + 50
    assert comparison.winner.model.support == (0,)
    comparison.prune()
    assert comparison.winner.model.support == (0, 1)
