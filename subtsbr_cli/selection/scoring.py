"""A model's score: minus twice its log posterior probability, up to a constant. Lower is better."""

import math
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.inference.posterior import Support
from subtsbr_cli.selection.error_model import TINY, ErrorModel
from subtsbr_cli.selection.rows import Task

# Besides BIC's log n, a term pays the log of the number of candidates, this times the log of the
# number that are no more complex, and this much for each degree: a prior for few, simple terms.
RANK_COST, DEGREE_COST = 1.5, 1.5
# What a model pays for having any term at all, so that pure noise seldom yields one.
ANY_LAW = 4.0
# Model error this evident shows that no candidate is the whole law. High powers then do well only
# by mimicking what is missing, so each degree costs this much more.
IMPERFECT, IMPERFECT_DEGREE_COST = 25.0, 3.0
# However many rows there are, a term must explain about 1% of the residual: past this, tiny
# departures from the noise model would pass for terms.
MAX_EFFECTIVE_ROWS = 1_500
# However smooth the residuals, a term that explains a third of them is worth reporting.
LEAST_EFFECTIVE_ROWS = 40
# Where the floor outweighs the residual there is no noise to average out, only systematic error.
SYSTEMATIC_ROWS = 100
# Up to this many rows, a model also pays for the width of its noise (the log determinant), since
# few rows cannot expose a model that hides in its own noise. With many, that would count against
# every fast or stiff law, so it fades out.
FEW_ROWS = 30


def penalties(task: Task) -> Floats:
    """What each candidate costs."""
    if task.costs is not None:
        return task.costs
    evidence = math.log(min(task.rows.points, MAX_EFFECTIVE_ROWS))
    rank = np.searchsorted(np.sort(task.complexity), task.complexity, side="right")
    choice = math.log(max(len(task.candidates), 1)) + RANK_COST * np.log(rank)
    costs = np.asarray(evidence + choice + DEGREE_COST * task.complexity)
    costs[list(task.free)] = 0.0
    return costs


@dataclass(frozen=True)
class Scoring:
    rows: float
    """The number of independent rows."""
    floor: float
    """Added to every squared residual: what no model is expected to explain."""
    penalties: Floats
    spread_weight: float = 0.0
    """Of the log determinant of the noise's covariance."""

    @classmethod
    def under(cls, error_model: ErrorModel, correlation: float | None) -> "Scoring":
        """`correlation` is None while the residuals' structure may be just missing terms."""
        task, errors, count = error_model.task, error_model.errors, len(error_model.at.residuals)
        rows = min(max(count / (correlation or 1), LEAST_EFFECTIVE_ROWS), count, MAX_EFFECTIVE_ROWS)
        if errors.floor > errors.scale**2 / 2:
            rows = min(rows, SYSTEMATIC_ROWS)
        costs = penalties(task)
        if correlation and error_model.model_error_evidence > IMPERFECT:
            costs = costs + IMPERFECT_DEGREE_COST * task.complexity
        return cls(rows, count * errors.floor + TINY, costs, min(1.0, (FEW_ROWS / count) ** 2))

    def misfit(self, residual: Floats | float) -> Floats:
        return np.asarray(self.rows * np.log(np.maximum(residual, 0) + self.floor))

    def cost(self, total: Floats | float, size: Floats | int) -> Floats:
        """For `size` terms whose penalties add to `total`. They cost more as spare rows run out."""
        crowding = self.rows / np.maximum(self.rows - size, 1)
        return np.asarray(total * crowding + ANY_LAW * (size > 0))

    def penalty(self, support: Support) -> float:
        return float(self.cost(self.penalties[list(support)].sum(), len(support)))

    def score(self, support: Support, misfit: float, log_determinant: float) -> float:
        spread = self.spread_weight * log_determinant
        return float(self.misfit(misfit)) + self.penalty(support) + spread

    def own_score(self, error_model: ErrorModel) -> float:
        """Of a model under the errors calibrated to it, whose model error it must pay for."""
        at, widening = error_model.at, error_model.widening
        misfit = error_model.errors.misfit(at.residuals)
        score = self.score(at.model.support, misfit, at.whitener.log_determinant - widening)
        return score + widening * self.rows / len(at.residuals)
