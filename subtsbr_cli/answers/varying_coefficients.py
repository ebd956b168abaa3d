"""`basis: auto` on a field: a law that fits poorly may have coefficients that vary in space."""

from dataclasses import replace

import numpy as np

from subtsbr_cli.answers.row_fit import POOR_SHARE, RowFit
from subtsbr_cli.forms.form import Argument
from subtsbr_cli.forms.in_space import coefficients
from subtsbr_cli.problem.build import build_problems
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.selection.solve import solve
from subtsbr_cli.terms.term import Term
from subtsbr_cli.workers import Workers

# The wider law must leave at most this share of the error.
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


def with_varying_coefficients(data: Dataset, fit: RowFit, workers: Workers) -> RowFit:
    """`fit` itself, unless such coefficients explain most of what it leaves."""
    goal = fit.solution.goal
    auto = any(basis.type == "auto" for basis in goal.settings.basis) and not goal.settings.implicit
    if not (auto and data.names.space and fit.weak and fit.model_error > POOR_SHARE):
        return fit
    candidates = dict.fromkeys([*goal.candidates, *_varying_terms(data, fit)])
    wider = replace(goal, candidates=tuple(candidates))
    (problem,) = build_problems(data, [wider])
    other = RowFit(problem, solve(problem, wider, data.names, workers))
    return other if other.model_error < ERROR_LEFT * fit.model_error else fit
