"""Whitening by a banded covariance, and what the whitened residuals show."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpbtrf

from subtsbr_cli.arrays import Floats
from subtsbr_cli.banded import solve_lower

# Shares of the diagonal that are added, in turn, if rounding leaves a covariance indefinite.
JITTERS = (1e-13, 1e-9, 1e-5, 1e-1, 1e3)
# Residuals count as correlated while their autocorrelation passes this many standard errors.
CORRELATED = 2.5
# Residuals that are correlated over more rows than this leave too few independent ones to matter.
MAX_LAG = 200


@dataclass(frozen=True)
class Whitener:
    factor: Floats
    """The Cholesky factor L, in lower band storage."""

    @classmethod
    def of(cls, band: Floats) -> "Whitener":
        if len(band) == 1:
            return cls(np.sqrt(band))
        for jitter in JITTERS:
            raised = np.array(band, order="F")
            raised[0] *= 1 + jitter
            factor, failed = dpbtrf(raised, lower=1, overwrite_ab=1)
            if not failed:
                return cls(factor)
        return cls(np.sqrt(band[:1]))

    def whiten(self, values: Floats, *, transposed: bool = False) -> Floats:
        """L⁻¹ `values`, or L⁻ᵀ `values`."""
        return solve_lower(self.factor, values, transposed=transposed)

    @property
    def log_determinant(self) -> float:
        return 2 * float(np.log(self.factor[0]).sum())


def correlation_length(residuals: Floats) -> float:
    """How many successive `residuals` amount to one independent value: 1 + 2 Σ autocorrelation."""
    residuals = residuals / (np.abs(residuals).max() or 1.0)
    total, length = float(residuals @ residuals), 1.0
    if not total:
        return length
    for lag in range(1, min(MAX_LAG, len(residuals) // 4)):
        correlation = float(residuals[lag:] @ residuals[:-lag]) / total
        if correlation < CORRELATED / len(residuals) ** 0.5:
            break
        length += 2 * correlation
    return length
