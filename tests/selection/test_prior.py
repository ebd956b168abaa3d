"""The prior over structures, against its formulas worked by hand."""

import math

import numpy as np
import pytest

from subtsbr_cli.selection.prior import law_cost, probabilities, term_costs


def test_a_term_pays_for_its_weight_its_choice_its_rank_and_its_degree():
    costs = term_costs(np.array([1.0, 0.0, 2.0, 1.0]), 100)
    ranks, degrees = np.array([3, 1, 4, 3]), np.array([1, 0, 2, 1])
    assert costs == pytest.approx(math.log(100 * 4) + 1.5 * np.log(ranks) + 1.5 * degrees)


def test_rows_past_the_limit_do_not_raise_the_cost():
    assert term_costs(np.zeros(1), 10**6) == pytest.approx([math.log(1500)])


def test_terms_cost_more_as_spare_rows_run_out():
    assert law_cost(0.0, 0, 10) == 0
    assert law_cost(20.0, 2, 10) == pytest.approx(20 * 10 / 8 + 4)
    assert law_cost(20.0, 12, 10) == pytest.approx(20 * 10 + 4)


def test_probabilities_are_normalised_whatever_the_size_of_the_scores():
    scores = {"a": -1e5, "b": -1e5 + 2 * math.log(3), "c": math.inf}
    assert probabilities(scores) == pytest.approx({"a": 0.75, "b": 0.25, "c": 0.0})
