"""A model's score: minus twice its log posterior probability, up to a constant. Lower is better."""

from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.inference.posterior import Support
from subtsbr_cli.selection.error_model import TINY, ErrorModel
from subtsbr_cli.selection.prior import DEGREE_COST, MAX_EFFECTIVE_ROWS, law_cost, term_costs
from subtsbr_cli.selection.rows import Task

__all__ = ["DEGREE_COST", "IMPERFECT", "MAX_EFFECTIVE_ROWS", "Scoring", "penalties"]

# Model error this evident shows that no candidate is the whole law. High powers then do well only
# by mimicking what is missing, so each degree costs this much more.
IMPERFECT, IMPERFECT_DEGREE_COST = 25.0, 3.0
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
    costs = term_costs(task.complexity, task.rows.points)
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

    def penalty(self, support: Support) -> float:
        return law_cost(float(self.penalties[list(support)].sum()), len(support), self.rows)

    def score(self, support: Support, misfit: float, log_determinant: float) -> float:
        spread = self.spread_weight * log_determinant
        return float(self.misfit(misfit)) + self.penalty(support) + spread

    def own_score(self, error_model: ErrorModel) -> float:
        """Of a model under the errors calibrated to it, whose model error it must pay for."""
        at, widening = error_model.at, error_model.widening
        misfit = error_model.errors.misfit(at.residuals)
        score = self.score(at.model.support, misfit, at.whitener.log_determinant - widening)
        return score + widening * self.rows / len(at.residuals)
