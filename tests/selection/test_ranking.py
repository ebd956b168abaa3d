"""From scores to an answer and its probability, on fits that are made by hand."""

import math

import numpy as np
import pytest

from subtsbr_cli.selection.generalised_least_squares import ErrorLevels, LinearFit, LinearModel
from subtsbr_cli.selection.ranking import Ranking, Simplification
from subtsbr_cli.selection.scoring import Scoring
from subtsbr_cli.selection.selected_model import dropped_terms

ROWS = 100
SCORING = Scoring(ROWS, 0.0, np.array([10.0, 10.0, 10.0, 12.0]))
NOISE, OTHER_NOISE = np.random.default_rng(0).normal(size=(2, ROWS))


def fit(support, score, stds_from_zero=10.0, noise=NOISE):
    """A fit with that score, whose weights all lie that far from zero."""
    misfit = ROWS * math.exp((score - SCORING.penalty(support)) / ROWS)
    model = LinearModel(support, np.ones(len(support)))
    covariance = np.eye(len(support)) * ROWS / misfit / stds_from_zero**2
    residuals = noise * misfit**0.5 / np.linalg.norm(noise)
    return LinearFit(model, covariance, residuals, misfit, 0.0)


def simplified(*fits, respellings=None, threshold=None, mimicry=(0, 0, 0, 0)):
    ranking = Ranking(SCORING, threshold)
    for made in fits:
        ranking.add(made)
    return Simplification(
        ranking, ErrorLevels(0.0, 1.0, 0.0, np.inf), respellings or {}, np.array(mimicry)
    )


def test_probabilities_follow_the_scores_however_weak_a_rival_is():
    step = simplified(fit((0,), 0), fit((0, 1), 0.5, stds_from_zero=1), fit((2,), 4))
    odds = np.exp(-np.array([0, 0.5, 4]) / 2)
    assert list(step.probabilities()) == [(0,), (0, 1), (2,)]
    assert list(step.probabilities().values()) == pytest.approx(odds / odds.sum())


def test_a_weight_under_the_threshold_rules_a_model_out():
    small = fit((1,), -9)
    small.model.weights[0] = 0.1
    assert simplified(small, fit((0,), 0), threshold=0.5).probabilities() == {(0,): 1.0}


def test_a_model_with_a_weak_weight_gives_its_probability_to_the_simpler_one():
    step = simplified(fit((0, 1), -3, stds_from_zero=1), fit((0,), 0), fit((2, 3), 1))
    odds = np.exp(-np.array([-3, 0, 1]) / 2)
    assert step.ranking.in_order()[0] == (0, 1)
    assert step.probabilities() == pytest.approx(
        {(0,): odds[:2].sum() / odds.sum(), (2, 3): odds[2] / odds.sum()}
    )


def test_a_lucky_lead_does_not_settle_which_simpler_model_is_right():
    step = simplified(fit((0, 1), -30, stds_from_zero=1), fit((0,), 0), fit((2,), 2 * math.log(2)))
    assert step.probabilities() == pytest.approx({(0,): 2 / 3, (2,): 1 / 3})


@pytest.mark.parametrize(("noise", "answer"), [(NOISE, (0, 1)), (OTHER_NOISE, (0,))])
def test_a_lead_is_luck_only_if_the_noise_was_drawn_anew(noise, answer):
    assert simplified(fit((0, 1), -5, noise=noise), fit((0,), 0)).answer() == answer


def test_a_term_that_is_plainly_needed_is_not_put_down_to_luck():
    step = simplified(fit((0, 1), -5, stds_from_zero=40, noise=OTHER_NOISE), fit((0,), 0))
    assert step.answer() == (0, 1)


@pytest.mark.parametrize(("lead", "answer"), [(8, (0,)), (10, (0, 1))])
def test_a_term_must_lead_by_more_than_mimicry_could_give(lead, answer):
    step = simplified(fit((0, 1), -lead), fit((0,), 0), mimicry=(3, 9, 3, 3))
    assert step.ranking.in_order()[0] == (0, 1)
    assert step.answer() == answer


def test_no_lead_is_luck_if_it_is_vast():
    assert simplified(fit((0, 1), -101, stds_from_zero=1), fit((0,), 0)).answer() == (0, 1)


@pytest.mark.parametrize("score", [-1, 1])
def test_a_respelling_counts_for_the_cheaper_model(score):
    step = simplified(fit((3,), score), fit((0,), 0), fit((2,), 2), respellings={(3,): (0,)})
    odds = np.exp(-np.array([score, 0, 2]) / 2)
    assert step.probabilities() == pytest.approx(
        {(0,): odds[:2].sum() / odds.sum(), (2,): odds[2] / odds.sum()}
    )


def test_models_with_the_same_residuals_are_one():
    assert simplified(fit((0,), 0), fit((1,), 0)).probabilities() == {(0,): 1.0}


def test_a_dropped_term_is_worth_the_rise_in_the_residual():
    # Orthonormal columns: the target has 12 along the first, 4 along the second and 3 outside.
    data = np.column_stack([np.eye(3)[:, :2], [12.0, 4.0, 3.0]])
    (dropped,) = dropped_terms(data, LinearModel((0, 1), np.array([12.0, 4.0])), (0,))
    assert dropped == pytest.approx((1, 4.0, (5 - 3) / 13))
