"""What a finished comparison says of its winner."""

from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.inference.posterior import Posterior, Support
from subtsbr_cli.selection.generalised_least_squares import Fit
from subtsbr_cli.selection.model_comparison import ModelComparison

# Residuals closer than this, in standard deviations over all rows, belong to the same equation.
SAME_FIT = 0.01


@dataclass(frozen=True)
class SelectedModel:
    posterior: Posterior
    probabilities: dict[Support, float]
    """Of each model that was compared, most probable first."""
    weights: dict[Support, Floats]
    residuals: Floats
    """Whitened, in standard deviations."""
    kept: Bools
    model_error: float
    """The error in the equation itself, as a share of the target's size."""
    model_error_evidence: float
    excess: float
    """The variance of the whitened residuals; about 1 if the measured noise explains them."""
    exhausted: bool = False
    """Whether a candidate that looked promising was left untried."""


def _distinct(comparison: ModelComparison) -> list[tuple[float, Fit]]:
    """The ranking, without the models that only respell a better one with terms that are equal."""
    kept: list[tuple[float, Fit]] = []
    for gap, fit in comparison.ranking.with_gaps():
        if not any(
            len(fit.model.support) == len(better.model.support)
            and np.linalg.norm(fit.residuals - better.residuals)
            < SAME_FIT * comparison.errors.scale
            for _, better in kept
        ):
            kept.append((gap, fit))
    return kept


def selected_model(comparison: ModelComparison) -> SelectedModel:
    fit, errors, rows = comparison.ranking.best, comparison.errors, comparison.task.rows
    kept = errors.good_rows(fit.residuals)
    spare = max(int(kept.sum()) - len(fit.model.support), 1)
    variance = float(np.sum(fit.residuals[kept] ** 2)) / spare
    if rows.process is not None:
        variance += errors.floor
    gaps, fits = zip(*_distinct(comparison), strict=True)
    supports = [one.model.support for one in fits]
    odds = np.exp(-np.array(gaps) / 2)
    size = float(np.mean(rows.design[:, comparison.task.target] ** 2)) or 1.0
    process = 0.0 if rows.process is None else float(np.mean(rows.process[0]))
    return SelectedModel(
        Posterior(
            fit.model.support, fit.model.weights, fit.inverse * variance * comparison.correlation
        ),
        dict(zip(supports, (odds / odds.sum()).tolist(), strict=True)),
        {one.model.support: one.model.weights for one in fits},
        fit.residuals / errors.scale,
        kept,
        (errors.model_variance * variance * process / size) ** 0.5,
        comparison.error_model.model_error_evidence,
        errors.scale**2 - errors.floor,
    )
