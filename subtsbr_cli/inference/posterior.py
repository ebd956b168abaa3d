"""The posterior over one equation's weights."""

import math
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Floats

Support = tuple[int, ...]
"""The columns that a model keeps, ascending."""


@dataclass(frozen=True)
class WeightPosterior:
    """A Gaussian over the weights of `support`: the paper's μ̂ and Σ̂ without their zeros."""

    support: Support
    mean: Floats
    covariance: Floats

    @property
    def std(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    @property
    def criterion(self) -> float:
        """The paper's model-selection criterion, Σ_j Σ̂_jj / μ̂_j². Infinite for no terms."""
        with np.errstate(all="ignore"):
            return float(np.sum((self.std / self.mean) ** 2)) if self.support else math.inf

    def rescaled(self, factors: Floats) -> "WeightPosterior":
        """The posterior of each weight times its column's entry in `factors`."""
        scale = factors[list(self.support)]
        covariance = self.covariance * np.outer(scale, scale)
        return WeightPosterior(self.support, self.mean * scale, covariance)


def adjusted_criterion(criterion: float, size: int) -> float:
    """The criterion made comparable across subsample sizes (the paper's section 4.1.5)."""
    return criterion * math.sqrt(size)
