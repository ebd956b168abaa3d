"""A model's score: minus twice its log posterior probability, up to a constant. Lower is better.

    score = n log(r'C⁻¹r + floor) + λ log det C + the prior's cost of its terms

The first two are the Gaussian likelihood of n independent rows, at the best scale of their errors.
"""

from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.inference.posterior import Support
from subtsbr_cli.selection.error_model import TINY, ErrorModel
from subtsbr_cli.selection.generalised_least_squares import Task
from subtsbr_cli.selection.prior import MAX_EFFECTIVE_ROWS, law_cost, term_costs

# Model error this evident shows that no candidate is the whole law.
IMPERFECT = 25.0
# However smooth the residuals, a term that explains a third of them is worth reporting.
LEAST_EFFECTIVE_ROWS = 40
# Where the floor outweighs the residual there is no noise to average out, only systematic error.
SYSTEMATIC_ROWS = 100
# Up to this many rows, a model also pays for the width of its noise (the log determinant), since
# few rows cannot expose a model that hides in its own noise. With many, that would count against
# every fast or stiff law, so it fades out.
FULL_DETERMINANT_ROWS = 30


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
    """The number of independent rows, n."""
    floor: float
    """Added to every sum of squares: what no model is expected to explain."""
    penalties: Floats
    """What each candidate costs."""
    determinant_weight: float = 0.0
    """λ."""

    @classmethod
    def under(cls, error_model: ErrorModel, correlation_length: float = 1.0) -> "Scoring":
        """For residuals of which `correlation_length` in a row amount to one independent value."""
        errors, count = error_model.errors, len(error_model.whitened.residuals)
        rows = min(max(count / correlation_length, LEAST_EFFECTIVE_ROWS), count, MAX_EFFECTIVE_ROWS)
        if errors.floor > errors.scale**2 / 2:
            rows = min(rows, SYSTEMATIC_ROWS)
        determinant_weight = min(1.0, (FULL_DETERMINANT_ROWS / count) ** 2)
        costs = penalties(error_model.task)
        return cls(rows, count * errors.floor + TINY, costs, determinant_weight)

    def misfit(self, sum_of_squares: float) -> float:
        return float(self.rows * np.log(max(sum_of_squares, 0) + self.floor))

    def penalty(self, support: Support) -> float:
        return law_cost(float(self.penalties[list(support)].sum()), len(support), self.rows)

    def score(self, support: Support, sum_of_squares: float, log_determinant: float = 0.0) -> float:
        width = self.determinant_weight * log_determinant
        return self.misfit(sum_of_squares) + self.penalty(support) + width

    def under_own_errors(self, error_model: ErrorModel) -> float:
        """The score of a model under the errors calibrated to it. It pays for its model error."""
        whitened, widening = error_model.whitened, error_model.widening
        misfit = error_model.errors.misfit(whitened.residuals)
        log_determinant = whitened.whitener.log_determinant - widening
        score = self.score(whitened.model.support, misfit, log_determinant)
        return score + widening * self.rows / len(whitened.residuals)
