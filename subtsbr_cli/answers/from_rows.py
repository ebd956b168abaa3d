"""Answers from regression rows: for PDEs and algebraic laws, and as proposals for ODEs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from subtsbr_cli.answers.answer import Answer
from subtsbr_cli.answers.row_fit import POOR_SHARE, RowFit, residual_share
from subtsbr_cli.forms.form import Argument
from subtsbr_cli.forms.in_space import coefficients
from subtsbr_cli.model.estimate import Alternative, Comparison, Dropped, Estimate
from subtsbr_cli.model.law import Law
from subtsbr_cli.model.system import Key, Parameter, ParameterKey, System, WeightKey
from subtsbr_cli.problem.build import Problem, build_problems
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.problem.goals import Goal
from subtsbr_cli.selection.implicit import solve_implicit
from subtsbr_cli.selection.solve import Solution, solve
from subtsbr_cli.terms.names import Names
from subtsbr_cli.terms.term import Term
from subtsbr_cli.workers import Serial, Workers

# A law whose coefficients vary in space must leave at most this share of the error.
ERROR_LEFT = 0.3


def _varying_terms(data: Dataset, fit: RowFit) -> list[Term]:
    """False terms may stand in for true ones, so all the linear terms are tried, and a source."""
    terms = [
        term
        for column, term in enumerate(fit.solution.goal.candidates)
        if term.degree <= 1 or (term.degree == 2 and column in fit.solution.posterior.support)
    ]
    varying = []
    for axis in data.grids[0].axes[1:]:
        span = Argument(axis.name, float(axis.coordinates[0]), float(axis.coordinates[-1]))
        # A ring's first point is not repeated at its end.
        forms = coefficients(span, span.width + float(np.diff(axis.coordinates).mean()))
        varying += [form.term(term, {}) for form in forms for term in terms]
    return varying


def _with_varying_coefficients(data: Dataset, fit: RowFit, workers: Workers) -> RowFit:
    """`fit` itself, unless coefficients that vary in space explain most of what it leaves."""
    goal = fit.solution.goal
    auto = any(basis.type == "auto" for basis in goal.settings.basis) and not goal.settings.implicit
    if not (auto and data.names.space and fit.weak and fit.model_error > POOR_SHARE):
        return fit
    candidates = dict.fromkeys([*goal.candidates, *_varying_terms(data, fit)])
    wider = replace(goal, candidates=tuple(candidates))
    (problem,) = build_problems(data, [wider])
    other = RowFit(problem, solve(problem, wider, data.names, workers))
    return other if other.model_error < ERROR_LEFT * fit.model_error else fit


def _law(goal: Goal, solution: Solution) -> Law:
    """An implicit `solution` may have taken another term than the goal's as its left side."""
    terms = tuple(solution.goal.candidates[column] for column in solution.posterior.support)
    left = None if solution.goal.target == goal.target else solution.goal.target
    return Law(str(goal.target), terms, goal.known, left, goal.settings.name, goal.settings.where)


def _comparison(solution: Solution) -> Comparison | None:
    selected, candidates = solution.selected, solution.goal.candidates
    if selected is None or not selected.probabilities:
        return None
    options = {}
    for support, probability in selected.probabilities.items():
        terms = [candidates[column] for column in support]
        weights = dict(zip(terms, selected.weights[support].tolist(), strict=True))
        options[support] = Alternative(weights, probability)
    answer = options.pop(solution.posterior.support)
    dropped = [
        Dropped(candidates[column], weight, rise) for column, weight, rise in selected.dropped
    ]
    return Comparison(
        answer, sorted(options.values(), key=lambda rival: -rival.probability), dropped
    )


def _weights(laws: Sequence[Law], fits: Sequence[RowFit]) -> dict[Key, float]:
    return {
        WeightKey(place, term): weight
        for place, (law, fit) in enumerate(zip(laws, fits, strict=True))
        for term, weight in zip(law.terms, fit.solution.posterior.mean.tolist(), strict=True)
    }


def _answer(goal: Goal, estimate: Estimate, place: int, fit: RowFit) -> Answer:
    residual = residual_share(fit.trace, fit.kept)
    return Answer(goal, estimate, place, _comparison(fit.solution), fit.trace, fit, residual)


def _solve(shared: tuple[Names, Workers], item: tuple[Goal, Problem]) -> Solution:
    goal, problem = item
    return (solve_implicit if goal.settings.implicit else solve)(problem, goal, *shared)


def plain_answers(
    data: Dataset, problems: Sequence[tuple[Goal, Problem]], workers: Workers, *, threaded: bool
) -> list[Answer]:
    """For goals with nothing given, each by itself. If `threaded`, each takes one local thread."""
    shared = (data.names, Serial() if threaded else workers)
    solutions = dict(data.threads.map(_solve, shared, problems))
    answers = []
    for number, (goal, problem) in enumerate(problems):
        fit = _with_varying_coefficients(data, RowFit(problem, solutions[number]), workers)
        system = System(data.names, (_law(goal, fit.solution),), data.constants)
        estimate = Estimate(system, _weights(system.laws, [fit]), fit.solution.posterior.covariance)
        answers.append(_answer(goal, estimate, 0, fit))
    return answers


def informed_answers(
    data: Dataset, goals: Sequence[Goal], parameters: Mapping[str, Parameter], workers: Workers
) -> tuple[list[Answer], dict[str, float]]:
    """For goals with known terms or parameters, all together; and each parameter's likely size."""
    if not goals:
        return [], {}
    # SciPy's optimisers are slow to import.
    from subtsbr_cli.selection.given_terms import solve_given

    given = solve_given(data, goals, parameters, workers)
    fits = [RowFit(problem, solution) for problem, solution in given.solutions]
    laws = tuple(_law(goal, fit.solution) for goal, fit in zip(goals, fits, strict=True))
    system = System(
        data.names, laws, data.constants, {name: parameters[name] for name in given.values}
    )
    values = _weights(laws, fits)
    values.update((ParameterKey(name), value) for name, value in given.values.items())
    estimate = Estimate(system, values, given.covariance)
    answers = [_answer(goal, estimate, place, fits[place]) for place, goal in enumerate(goals)]
    return answers, given.sizes
