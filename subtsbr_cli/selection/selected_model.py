"""What a finished comparison says of its answer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.inference.posterior import Support, WeightPosterior
from subtsbr_cli.linear_algebra import residual_norm
from subtsbr_cli.selection.generalised_least_squares import LinearModel
from subtsbr_cli.selection.model_comparison import ModelComparison


class DroppedColumn(NamedTuple):
    """A term of the top-ranked model that the answer lacks."""

    candidate: int
    weight: float
    """In the top-ranked model."""
    rise: float
    """In the residual's norm without it, as a share of the target's norm."""


@dataclass(frozen=True)
class SelectedModel:
    posterior: WeightPosterior
    probabilities: dict[Support, float]
    """Of the answer and then of its rivals, each with the models that simplify to it."""
    weights: dict[Support, Floats]
    """Of the same models."""
    residuals: Floats
    """Whitened, in standard deviations."""
    kept: Bools
    """The rows that are not outliers."""
    model_error: float
    """The error in the equation itself, as a share of the target's size."""
    model_error_evidence: float
    excess: float
    """The variance of the whitened residuals; about 1 if the measured noise explains them."""
    dropped: tuple[DroppedColumn, ...] = ()
    exhausted: bool = False
    """Whether a candidate that looked promising was left untried."""

    def renumbered(self, positions: Sequence[int]) -> "SelectedModel":
        """In a larger basis, where its candidates have these ascending `positions`."""

        def moved(support: Support) -> Support:
            return tuple(positions[term] for term in support)

        dropped = [term._replace(candidate=positions[term.candidate]) for term in self.dropped]
        return replace(
            self,
            posterior=replace(self.posterior, support=moved(self.posterior.support)),
            probabilities={moved(key): chance for key, chance in self.probabilities.items()},
            weights={moved(key): weights for key, weights in self.weights.items()},
            dropped=tuple(dropped),
        )


def dropped_terms(data: Floats, top: LinearModel, answer: Support) -> tuple[DroppedColumn, ...]:
    """Each rise is by least squares on [Φ η], with the other terms of both models refitted."""
    both, target = sorted({*top.support, *answer}), data[:, -1]
    dropped = []
    for term, weight in zip(top.support, top.weights.tolist(), strict=True):
        if term not in answer:
            others = [other for other in both if other != term]
            rise = residual_norm(data[:, others], target) - residual_norm(data[:, both], target)
            share = max(rise, 0.0) / (float(np.linalg.norm(target)) or 1.0)
            dropped.append(DroppedColumn(term, weight, share))
    return tuple(dropped)


def selected_model(comparison: ModelComparison) -> SelectedModel:
    task, errors, ranking = comparison.task, comparison.errors, comparison.ranking
    fit, process = comparison.winner, task.rows.process
    support, kept = fit.model.support, errors.good_rows(fit.residuals)
    spare = max(int(kept.sum()) - len(support), 1)
    variance = float(np.sum(fit.residuals[kept] ** 2)) / spare
    model_error = 0.0
    if process is not None:
        variance += errors.floor
        target_square = float(np.mean(task.rows.design[:, task.target] ** 2)) or 1.0
        error_square = errors.model_variance * variance * float(np.mean(process[0]))
        model_error = (error_square / target_square) ** 0.5
    covariance = fit.unit_covariance * variance * comparison.correlation_length
    probabilities = comparison.simplification.probabilities()
    top = ranking.fits[ranking.in_order()[0]]
    return SelectedModel(
        posterior=WeightPosterior(support, fit.model.weights, covariance),
        probabilities=probabilities,
        weights={key: ranking.fits[key].model.weights for key in probabilities},
        residuals=fit.residuals / errors.scale,
        kept=kept,
        model_error=model_error,
        model_error_evidence=comparison.error_model.model_error_evidence,
        excess=errors.scale**2 - errors.floor,
        dropped=() if top is fit else dropped_terms(task.data[kept], top.model, support),
    )
