"""Checks on the residuals of an equation's regression rows."""

import math
from collections.abc import Iterator

import numpy as np

from subtsbr_cli.answers.row_fit import POOR_SHARE, RowFit
from subtsbr_cli.diagnosis.context import Context
from subtsbr_cli.grids.dropped import locate
from subtsbr_cli.linear_algebra import column_norms
from subtsbr_cli.robust import robust_scale
from subtsbr_cli.selection.whitening import correlation_length

# On pointwise rows, structure is real if this many successive residuals act as one. Smoothed
# derivatives alone reach about half that.
POOR_CORRELATION = 8.0
# A winner is far from the best fit if it leaves this many times as much.
FAR_FROM_BEST = 2.0
# Judging that takes this many rows to spare...
MIN_SPARE_ROWS = 20
# ...and no more than this many in all.
MAX_ROWS_COMPARED = 5_000


def _is_far_from_best(fit: RowFit) -> bool:
    """Whether all the candidates together leave much less than an unrefined winner does."""
    data, posterior = fit.solution.task.data, fit.solution.posterior
    data = data[:: math.ceil(len(data) / MAX_ROWS_COMPARED)]
    rows, terms = len(data), data.shape[1] - 1
    if rows < 2 * terms + MIN_SPARE_ROWS:
        return False
    unit = data[:, :-1] / column_norms(data[:, :-1])
    least = unit @ np.linalg.lstsq(unit, data[:, -1])[0] - data[:, -1]
    left = data[:, list(posterior.support)] @ posterior.mean - data[:, -1]
    return robust_scale(left) > FAR_FROM_BEST * robust_scale(least) * math.sqrt(
        rows / (rows - terms)
    )


def _unexplained(fit: RowFit, residual: float) -> float:
    """The share of the target that is left as structure rather than noise."""
    refined = fit.solution.selected is not None
    if refined and fit.weak:
        return min(fit.model_error, residual)
    if not refined and _is_far_from_best(fit):
        return residual
    return residual if correlation_length(fit.trace.residuals) > POOR_CORRELATION else 0.0


def structured_residuals(context: Context) -> Iterator[str]:
    names, example = context.fitted.data.names, ""
    if names.space:
        slope = names.canonical(f"{names.states[0]}_{names.space[0]}")
        example = f" (such as {slope}^2, or terms in {names.space[0]})"
    for label, answer, fit in context.row_equations():
        share = _unexplained(fit, answer.residual or 0.0)
        refine = "" if answer.goal.settings.refine else "refine: true, "
        if share > POOR_SHARE:
            yield (
                f"{label}: the residuals have structure, at about {share:.1%} of the target's "
                "size, so the basis may lack a term, or the noise is correlated. Try "
                f"{refine}a higher basis.degree, a trig basis, basis.include{example} or another "
                "input, or leave out with data.where any stretch that follows another law."
            )


def outlying_rows(context: Context) -> Iterator[str]:
    for label, _, fit in context.row_equations():
        if len(fit.left_out):
            yield (
                f"{label}: {len(fit.left_out)} outlying rows were left out "
                f"({locate(context.fitted.data.table, fit.left_out)}). The JSON result lists them."
            )
