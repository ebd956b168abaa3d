"""Least squares that is safe from overflow, whatever the units of the columns."""

import numpy as np

from subtsbr_cli.arrays import Floats

# A sum of squares within this factor of 1 lost nothing to underflow or overflow.
SAFE_SQUARE = 1e250
# A tall matrix is factored in blocks of this many values, which stay in the cache.
CACHED_VALUES = 50_000


def column_norms(matrix: Floats) -> Floats:
    """Each column's norm, safe from overflow; 1 for a column of zeros."""
    squares = np.einsum("ij,ij->j", matrix, matrix)
    if squares.min(initial=1.0) > 1 / SAFE_SQUARE and squares.max(initial=1.0) < SAFE_SQUARE:
        return np.asarray(np.sqrt(squares))
    peak = np.abs(matrix).max(axis=0, initial=0.0)
    peak[peak == 0] = 1.0
    norms: Floats = peak * np.linalg.norm(matrix / peak, axis=0)
    norms[norms == 0] = 1.0
    return norms


def scaled_weights(design: Floats, target: Floats, cutoff: float | None = None) -> Floats:
    """Least-squares weights. Singular values of the unit columns under `cutoff` count as zero."""
    norms = column_norms(design)
    return np.asarray(np.linalg.lstsq(design / norms, target, cutoff)[0] / norms)


def residual_norm(design: Floats, target: Floats) -> float:
    """The norm of what least squares leaves of `target`. The columns may be dependent."""
    return float(np.linalg.norm(design @ scaled_weights(design, target) - target))


def triangular_factor(matrix: Floats) -> Floats:
    """R of a QR factorisation: the same sums of squares, in no more rows than columns."""
    block = max(CACHED_VALUES // max(matrix.shape[1], 1), 4 * matrix.shape[1])
    if len(matrix) > 2 * block:
        blocks = np.array_split(matrix, len(matrix) // block)
        return triangular_factor(np.vstack([triangular_factor(part) for part in blocks]))
    packed = np.linalg.qr(matrix, mode="raw")[0].T[: matrix.shape[1]]
    return np.where(np.arange(len(packed))[:, None] <= np.arange(matrix.shape[1]), packed, 0.0)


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
