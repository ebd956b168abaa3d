"""Implicit equations: each term takes a turn as the left side, and the best relation wins.

Only terms that hold the derivative need a turn. A relation without one is an identity of the
basis or a conserved quantity, and any other can be solved for such a term. Here the relation is
only found; `Law` solves it for the derivative.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from subtsbr_cli.errors import InputError
from subtsbr_cli.problem.build import Problem
from subtsbr_cli.problem.goals import Goal, complexity
from subtsbr_cli.selection.error_model import noise_only
from subtsbr_cli.selection.generalised_least_squares import LinearModel
from subtsbr_cli.selection.identities import exact_relations
from subtsbr_cli.selection.prior import DEGREE_COST
from subtsbr_cli.selection.scoring import Scoring
from subtsbr_cli.selection.solve import Solution, solve
from subtsbr_cli.terms.names import Names
from subtsbr_cli.terms.term import Term
from subtsbr_cli.workers import Workers

# The budget: left sides that are tried, at the lowest degrees first.
MAX_TURNS = 40

ZeroSum: TypeAlias = dict[Term, float]
"""A relation, as the weights of terms that add to zero."""
Solver: TypeAlias = partial[Solution]
"""`solve`, which lacks only a goal."""


def _relation(solution: Solution) -> ZeroSum:
    goal, posterior = solution.goal, solution.posterior
    terms = [goal.candidates[at] for at in posterior.support]
    return {goal.target: -1.0, **dict(zip(terms, posterior.mean.tolist(), strict=True))}


def _without_common_factor(relation: ZeroSum, basis: Sequence[Term]) -> ZeroSum:
    """The relation without a factor that all its terms share, if the `basis` holds what is left."""
    powers = [dict(term.factors) for term in relation]
    inverse = [(factor, -min(term.get(factor, 0) for term in powers)) for factor in powers[0]]
    reduced = {Term.product([*term.factors, *inverse]): weight for term, weight in relation.items()}
    return reduced if set(reduced) <= set(basis) else relation


def _score(solution: Solution, derivative: str, names: Names) -> float:
    """Lower is better. The misfit to the measurements does not depend on which side a term is."""
    if all(derivative in term.symbols for term in _relation(solution)):
        # The derivative cancels, and what is left is an identity.
        return math.inf
    if solution.selected is None or solution.task.rows.process is None:
        return solution.posterior.criterion
    error_model = noise_only(solution.task, solution.model)
    residuals = error_model.whitened.residuals
    # A relation times a factor that vanishes on the data can seem to fit better than the noise.
    misfit = max(float(residuals @ residuals), len(residuals))
    score = Scoring.under(error_model).score(solution.posterior.support, misfit)
    return score + DEGREE_COST * complexity(solution.goal.target, names)


def _without_identities(problem: Problem, terms: list[Term]) -> list[Term]:
    redundant = dict(exact_relations(problem, terms, len(terms))) if terms else {}
    return [term for term in terms if term not in redundant]


def _turns(problem: Problem, goal: Goal, names: Names) -> list[Goal]:
    """A goal for each left side at each degree, the simplest first."""
    (derivative,) = goal.target.symbols
    terms = sorted(goal.terms, key=lambda term: complexity(term, names))
    # A relation between terms with and without the derivative is the law itself, so each of the
    # two groups is cleared of identities on its own.
    holding = _without_identities(problem, [term for term in terms if derivative in term.symbols])
    usable = {goal.target, *holding, *_without_identities(problem, _explicit(terms, derivative))}
    left_sides = dict.fromkeys([goal.target, *holding])
    turns = []
    # A relation times any factor holds too. Lower degrees have no room for such multiples.
    for degree in sorted({term.degree for term in usable} - {0}):
        basis = [term for term in terms if term in usable and term.degree <= degree]
        for left in [side for side in left_sides if side in basis]:
            candidates = tuple(term for term in basis if term != left)
            turns.append(replace(goal, target=left, candidates=candidates))
    return turns


def _explicit(terms: Sequence[Term], derivative: str) -> list[Term]:
    return [term for term in terms if derivative not in term.symbols]


def _with_simplest_left_side(
    best: Solution, solutions: Sequence[Solution], turns: Sequence[Goal], solve_turn: Solver
) -> Solution:
    """The relation of `best`, written with the first of the `turns`' left sides that it holds."""
    relation = _without_common_factor(_relation(best), turns[-1].terms)
    left = next(turn.target for turn in turns if turn.target in relation)
    with_that_side = [solution for solution in solutions if solution.goal.target == left]
    for solution in with_that_side:
        if _relation(solution).keys() == relation.keys():
            return solution
    if best.selected is None or not with_that_side:
        return best
    goal = with_that_side[-1].goal
    support = tuple(at for at, term in enumerate(goal.candidates) if term in relation)
    weights = np.array([relation[goal.candidates[at]] for at in support]) / -relation[left]
    again = solve_turn(goal, starts=[LinearModel(support, weights)])
    return again if _relation(again).keys() == relation.keys() else best


def solve_implicit(problem: Problem, goal: Goal, names: Names, workers: Workers) -> Solution:
    (derivative,) = goal.target.symbols
    every_turn = _turns(problem, goal, names)
    turns = every_turn[:MAX_TURNS]
    solve_turn = partial(solve, problem, names=names, workers=workers)
    solutions = [solve_turn(turn) for turn in turns if turn.candidates]
    if not solutions:
        raise InputError(
            f"No candidate term for {goal.target} is independent of it. Widen the basis."
        )
    scores = [_score(solution, derivative, names) for solution in solutions]
    if math.isinf(min(scores)):
        candidates = tuple(_explicit(goal.candidates, derivative)) or goal.candidates
        best = solve_turn(replace(goal, candidates=candidates))
    else:
        best = solutions[scores.index(min(scores))]
        best = _with_simplest_left_side(best, solutions, turns, solve_turn)
    if len(every_turn) > len(turns) and best.selected and best.selected.model_error_evidence:
        return replace(best, selected=replace(best.selected, exhausted=True))
    return best
