"""The posterior over one equation's weights."""

import math
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Floats

Support = tuple[int, ...]
"""The columns that a model keeps, ascending."""


@dataclass(frozen=True)
class Posterior:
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

    def rescaled(self, factors: Floats) -> "Posterior":
        """The posterior of each weight times its column's entry in `factors`."""
        scale = factors[list(self.support)]
        return Posterior(self.support, self.mean * scale, self.covariance * np.outer(scale, scale))


def adjusted_criterion(criterion: float, size: int) -> float:
    """The criterion made comparable across subsample sizes (the paper's section 4.1.5)."""
    return criterion * math.sqrt(size)


def column_norms(matrix: Floats) -> Floats:
    """Each column's norm, safe from overflow; 1 for a column of zeros."""
    peak = np.abs(matrix).max(axis=0, initial=0.0)
    peak[peak == 0] = 1.0
    norms: Floats = peak * np.linalg.norm(matrix / peak, axis=0)
    norms[norms == 0] = 1.0
    return norms


def triangular_factor(matrix: Floats) -> Floats:
    """R of a QR factorisation: the same sums of squares, in no more rows than columns."""
    return np.asarray(np.linalg.qr(matrix, mode="r"), dtype=np.float64)


def least_squares(matrix: Floats) -> tuple[Floats, Floats, float]:
    """For [Φ η]: the weights, (Φ'Φ)⁻¹ and the squared residual, from a QR factorisation."""
    count = matrix.shape[1] - 1
    norms = column_norms(matrix)
    triangle = np.zeros((count + 1, count + 1))
    triangle[: len(matrix)] = triangular_factor(matrix / norms)
    try:
        inverse = np.linalg.inv(triangle[:count, :count])
    except np.linalg.LinAlgError:
        inverse = np.linalg.pinv(triangle[:count, :count])
    inverse = inverse / norms[:count, None]
    weights = inverse @ triangle[:count, count] * norms[count]
    return weights, inverse @ inverse.T, float(triangle[count, count] * norms[count]) ** 2
