"""The warnings that one equation earns."""

import math

import numpy as np

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.errors import Notice
from subtsbr_cli.inference.posterior import column_norms
from subtsbr_cli.inference.scoring import IMPERFECT
from subtsbr_cli.inference.whitening import correlation_length
from subtsbr_cli.output.numbers import sum_text
from subtsbr_cli.pipeline.solve import Solution
from subtsbr_cli.result.model import Equation
from subtsbr_cli.robust import robust_scale
from subtsbr_cli.terms.names import Names

# Below this probability for the chosen terms, the data do not settle the matter.
SETTLED = 0.8
# From raw measurements, an equation this long is seldom the law, however well it fits.
MANY_TERMS = 9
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
    verdict = solution.verdict
    if verdict is None or solution.task.rows.process is not None or not solution.posterior.support:
        return np.empty(0, dtype=np.int64)
    bar = np.sqrt(2 * np.log(len(verdict.residuals))) + OUTLIER_MARGIN
    data, posterior = solution.task.data, solution.posterior
    errors = np.abs(data[:, list(posterior.support)] @ posterior.mean - data[:, -1])
    large = errors > LEAST_OUTLIER * np.maximum(
        np.abs(data[:, -1]), np.sqrt(np.mean(data[:, -1] ** 2))
    )
    return np.flatnonzero(~verdict.kept & (np.abs(verdict.residuals) > bar) & large)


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


def _unexplained(solution: Solution, equation: Equation, residuals: Floats) -> float:
    """The share of the target that is left as structure rather than noise."""
    verdict, share = solution.verdict, equation.residual or 0.0
    if verdict is None and _far_from_best(solution):
        return share
    if verdict is None or solution.task.rows.process is None:
        return share if correlation_length(residuals) > POOR_CORRELATION else 0.0
    if 1 - verdict.kept.mean() > POOR_ROWS or verdict.excess > POOR_EXCESS:
        return share
    return min(verdict.model_error, share) if verdict.model_error_evidence > IMPERFECT else 0.0


def fit_notices(
    solution: Solution, equation: Equation, residuals: Floats, names: Names
) -> list[Notice]:
    label, notices = solution.goal.settings.label, []
    if not equation.terms:
        firsts = {names.time_derivative(state, 1): state for state in names.states}
        state = firsts.get(equation.target)
        higher = f", or try targets: [{names.time_derivative(state, 2)}]" if state else ""
        lower = "" if equation.threshold is None else "lower the threshold, "
        message = (
            f"{label}: no candidate term explains the data better than zero does. If it does "
            f"change, {lower}widen the basis, declare its inputs, add data{higher}."
        )
        notices.append(Notice("empty_model", message))
    if (share := _unexplained(solution, equation, residuals)) > POOR_SHARE:
        refine = "" if equation.refined else "refine: true, "
        example = ""
        if names.space:
            slope = names.canonical(f"{names.states[0]}_{names.space[0]}")
            example = f" (such as {slope}^2, or terms in {names.space[0]})"
        message = (
            f"{label}: the residuals have structure, at about {share:.1%} of the target's size, so "
            f"the basis may lack a term, or the noise is correlated. Try {refine}a higher "
            f"basis.degree, a trig basis, basis.include{example}, another input or implicit: true, "
            "or leave out with data.where any stretch that follows another law."
        )
        notices.append(Notice("poor_fit", message))
    if equation.derivative == "weak" and equation.refined and len(equation.terms) >= MANY_TERMS:
        message = (
            f"{label}: {len(equation.terms)} terms were kept, and so many usually mimic a shorter "
            "law. Narrow the basis to the terms that theory allows, or add those that it lacks."
        )
        notices.append(Notice("ambiguous", message))
    if equation.rivals and (equation.probability or 0) < SETTLED:
        rival = equation.rivals[0]
        message = (
            f"{label}: these terms have probability {equation.probability:.2f}, against "
            f"{rival.probability:.2f} for {equation.target} = {sum_text(rival.terms.items())}. Add "
            "runs from other initial states, or remove the terms that you can rule out."
        )
        notices.append(Notice("ambiguous", message))
    return notices
