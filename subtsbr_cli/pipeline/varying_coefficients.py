"""`basis: auto` on a field: a law that fits poorly may have coefficients that vary in space."""

from dataclasses import replace

import numpy as np

from subtsbr_cli.diagnosis.goodness_of_fit import POOR_SHARE, model_error
from subtsbr_cli.forms.form import Argument
from subtsbr_cli.forms.in_space import coefficients
from subtsbr_cli.problem.build import Problem, build_problems
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.selection.solve import Solution, solve
from subtsbr_cli.workers import Workers

# The wider law must leave at most this share of the error.
BETTER = 0.3


def with_varying_coefficients(
    data: Dataset, problem: Problem, solution: Solution, workers: Workers
) -> tuple[Problem, Solution]:
    """The same problem and solution, unless such coefficients explain most of what is left."""
    goal, error = solution.goal, model_error(solution)
    auto = any(basis.type == "auto" for basis in goal.settings.basis) and not goal.settings.implicit
    if not (auto and data.names.space and problem.scheme == "weak" and error > POOR_SHARE):
        return problem, solution
    # False terms may stand in for true ones, so all the linear terms are tried, and a source.
    terms = [
        term
        for at, term in enumerate(goal.candidates)
        if term.degree <= 1 or (term.degree == 2 and at in solution.posterior.support)
    ]
    added = []
    for axis in data.grids[0].axes[1:]:
        span = Argument(axis.name, float(axis.coordinates[0]), float(axis.coordinates[-1]))
        # A ring's first point is not repeated at its end.
        forms = coefficients(span, span.width + float(np.diff(axis.coordinates).mean()))
        added += [form.term(term, {}) for form in forms for term in terms]
    wider = replace(goal, candidates=tuple(dict.fromkeys([*goal.candidates, *added])))
    (other,) = build_problems(data, [wider])
    found = solve(other, wider, data.names, workers)
    return (other, found) if model_error(found) < BETTER * error else (problem, solution)
