"""Implicit equations: each term takes a turn as the left side, and the best relation wins.

Only terms that hold the derivative need a turn. A relation without one is an identity of the
basis or a conserved quantity, and any other can be solved for such a term.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from subtsbr_cli.errors import InputError
from subtsbr_cli.problem.build import Problem
from subtsbr_cli.problem.goals import Goal, complexity
from subtsbr_cli.selection.error_model import noise_only
from subtsbr_cli.selection.generalised_least_squares import Model
from subtsbr_cli.selection.identities import redundant_terms
from subtsbr_cli.selection.prior import DEGREE_COST
from subtsbr_cli.selection.scoring import Scoring
from subtsbr_cli.selection.solve import Solution, solve
from subtsbr_cli.terms.names import Names
from subtsbr_cli.terms.term import Term
from subtsbr_cli.workers import Workers

# The budget: left sides that are tried, at the lowest degrees first.
MAX_TURNS = 40


def _weights(solution: Solution) -> dict[Term, float]:
    """The relation as terms that sum to zero."""
    goal, posterior = solution.goal, solution.posterior
    right = zip(
        (goal.candidates[at] for at in posterior.support), posterior.mean.tolist(), strict=True
    )
    return {goal.target: -1.0, **dict(right)}


def _reduced(relation: dict[Term, float], terms: Sequence[Term]) -> dict[Term, float]:
    """The relation without a factor that all its terms share, if the basis holds what is left."""
    powers = [dict(term.factors) for term in relation]
    common = [(factor, -min(one.get(factor, 0) for one in powers)) for factor in powers[0]]
    reduced = {Term.product([*term.factors, *common]): weight for term, weight in relation.items()}
    return reduced if set(reduced) <= set(terms) else relation


def _rank(solution: Solution, derivative: str, names: Names) -> float:
    """Lower is better. The misfit to the measurements does not depend on which side a term is."""
    if all(derivative in term.symbols for term in _weights(solution)):
        # The derivative cancels, and what is left is an identity.
        return math.inf
    if solution.selected is None or solution.task.rows.process is None:
        return solution.posterior.criterion
    plain = noise_only(solution.task, solution.model)
    scoring, residuals = Scoring.under(plain, None), plain.at.residuals
    # A relation times a factor that vanishes on the data can seem to fit better than the noise.
    misfit = float(scoring.misfit(max(float(residuals @ residuals), len(residuals))))
    cost = scoring.penalty(solution.posterior.support)
    return misfit + cost + DEGREE_COST * complexity(solution.goal.target, names)


def _best_relation(
    problem: Problem, goal: Goal, turns: Sequence[Goal], names: Names, workers: Workers
) -> Solution:
    """Written with the first of the `turns`' left sides that it holds."""
    (derivative,) = goal.target.symbols
    solutions = [solve(problem, turn, names, workers) for turn in turns if turn.candidates]
    if not solutions:
        raise InputError(
            f"No candidate term for {goal.target} is independent of it. Widen the basis."
        )
    best = min(solutions, key=lambda one: _rank(one, derivative, names))
    if math.isinf(_rank(best, derivative, names)):
        plain = tuple(term for term in goal.candidates if derivative not in term.symbols)
        return solve(
            problem, dataclasses.replace(goal, candidates=plain or goal.candidates), names, workers
        )
    relation = _reduced(_weights(best), turns[-1].terms)
    simplest = next(turn.target for turn in turns if turn.target in relation)
    turned = [one for one in solutions if one.goal.target == simplest]
    for same in turned:
        if _weights(same).keys() == relation.keys():
            return same
    if best.selected is None or not turned:
        return best
    same = turned[-1]
    support = tuple(at for at, term in enumerate(same.goal.candidates) if term in relation)
    weights = np.array([relation[same.goal.candidates[at]] for at in support]) / -relation[simplest]
    again = solve(problem, same.goal, names, workers, [Model(support, weights)])
    return again if _weights(again).keys() == relation.keys() else best


def solve_implicit(problem: Problem, goal: Goal, names: Names, workers: Workers) -> Solution:
    (derivative,) = goal.target.symbols
    terms = sorted(goal.terms, key=lambda term: complexity(term, names))
    # A relation between terms with and without the derivative is the law itself.
    groups = (
        [term for term in terms if (derivative in term.symbols) == side] for side in (True, False)
    )
    redundant = {term for group in groups if group for term in redundant_terms(problem, group)} - {
        goal.target
    }
    terms = [term for term in terms if term not in redundant]

    def with_left_side(left: Term, degree: int) -> Goal:
        others = tuple(term for term in terms if term != left and term.degree <= degree)
        return dataclasses.replace(goal, target=left, candidates=others)

    lefts = [goal.target, *(t for t in terms if derivative in t.symbols and t != goal.target)]
    # A relation times any factor holds too. Lower degrees have no room for such multiples.
    degrees = sorted({term.degree for term in terms if term.degree})
    turns = [
        with_left_side(left, degree)
        for degree in degrees
        for left in lefts
        if left.degree <= degree
    ]
    best = _best_relation(problem, goal, turns[:MAX_TURNS], names, workers)
    if len(turns) > MAX_TURNS and best.selected and best.selected.model_error_evidence:
        return dataclasses.replace(
            best, selected=dataclasses.replace(best.selected, exhausted=True)
        )
    return best
