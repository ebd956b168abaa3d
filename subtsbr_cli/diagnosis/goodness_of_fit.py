"""What the residuals of an equation's regression rows say against it."""

import math

import numpy as np

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.linear_algebra import column_norms
from subtsbr_cli.notices import Notice
from subtsbr_cli.result.model import Equation
from subtsbr_cli.robust import robust_scale
from subtsbr_cli.selection.scoring import IMPERFECT
from subtsbr_cli.selection.solve import Solution
from subtsbr_cli.selection.whitening import correlation_length
from subtsbr_cli.terms.names import Names

# Structure in the residuals matters once it is this share of the target's size.
POOR_SHARE = 0.005
# On pointwise rows it is real if this many successive residuals act as one. Smoothed derivatives
# alone reach about half that.
POOR_CORRELATION = 8.0
# Weak rows that stand out this often show a flaw in the equation, not in single cells.
POOR_ROWS = 0.05
# Residuals of this many times the noise's variance are not that noise, however rough they look. A
# missing term's are rough when it has only a few samples to a cycle.
POOR_EXCESS = 10.0
# A winner is far from the best fit if it leaves this many times as much. Judging that takes some
# rows to spare, and no more than a few thousand.
FAR, MIN_SPARE_ROWS, MAX_ROWS_COMPARED = 2.0, 20, 5_000
# An outlying row passes the peak of Gaussian noise, sqrt(2 log n), by this many deviations.
OUTLIER_MARGIN = 1.0
# It is also off by this share of the target; less is a derivative scheme's error on clean data.
LEAST_OUTLIER = 0.05


def outlying_rows(solution: Solution) -> Ints:
    """Pointwise rows that were left out and are too far off to be noise."""
    selected = solution.selected
    if selected is None or solution.task.rows.process is not None or not solution.posterior.support:
        return np.empty(0, dtype=np.int64)
    bar = np.sqrt(2 * np.log(len(selected.residuals))) + OUTLIER_MARGIN
    data, posterior = solution.task.data, solution.posterior
    errors = np.abs(data[:, list(posterior.support)] @ posterior.mean - data[:, -1])
    large = errors > LEAST_OUTLIER * np.maximum(
        np.abs(data[:, -1]), np.sqrt(np.mean(data[:, -1] ** 2))
    )
    return np.flatnonzero(~selected.kept & (np.abs(selected.residuals) > bar) & large)


def _far_from_best(solution: Solution) -> bool:
    """Whether all the candidates together leave much less than an unrefined winner does."""
    data, posterior = solution.task.data, solution.posterior
    data = data[:: -(-len(data) // MAX_ROWS_COMPARED)]
    rows, terms = len(data), data.shape[1] - 1
    if rows < 2 * terms + MIN_SPARE_ROWS:
        return False
    unit = data[:, :-1] / column_norms(data[:, :-1])
    least = unit @ np.linalg.lstsq(unit, data[:, -1])[0] - data[:, -1]
    left = data[:, list(posterior.support)] @ posterior.mean - data[:, -1]
    return robust_scale(left) > FAR * robust_scale(least) * math.sqrt(rows / (rows - terms))


def model_error(solution: Solution) -> float:
    """The share of the target that weak rows leave beyond their noise. 1 stands for all of it."""
    selected = solution.selected
    if selected is None:
        return 0.0
    if 1 - selected.kept.mean() > POOR_ROWS or selected.excess > POOR_EXCESS:
        return 1.0
    return selected.model_error if selected.model_error_evidence > IMPERFECT else 0.0


def _unexplained(solution: Solution, equation: Equation, residuals: Floats) -> float:
    """The share of the target that is left as structure rather than noise."""
    selected, share = solution.selected, equation.residual or 0.0
    if selected is None and _far_from_best(solution):
        return share
    if selected is None or solution.task.rows.process is None:
        return share if correlation_length(residuals) > POOR_CORRELATION else 0.0
    return min(model_error(solution), share)


def residual_notices(
    solution: Solution, equation: Equation, residuals: Floats, names: Names
) -> list[Notice]:
    """For an equation that was judged on its regression rows alone."""
    share = _unexplained(solution, equation, residuals)
    if share <= POOR_SHARE:
        return []
    refine = "" if equation.refined else "refine: true, "
    example = ""
    if names.space:
        slope = names.canonical(f"{names.states[0]}_{names.space[0]}")
        example = f" (such as {slope}^2, or terms in {names.space[0]})"
    message = (
        f"{solution.goal.settings.label}: the residuals have structure, at about {share:.1%} of "
        "the "
        f"target's size, so the basis may lack a term, or the noise is correlated. Try {refine}a "
        f"higher basis.degree, a trig basis, basis.include{example} or another input, or leave out "
        "with data.where any stretch that follows another law."
    )
    return [Notice("poor_fit", "structured_residuals", message)]
