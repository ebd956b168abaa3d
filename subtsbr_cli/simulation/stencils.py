"""Finite differences on an even grid, as sparse matrices."""

import math

import numpy as np
from scipy import sparse

# Without edges, a wide stencil costs little and resolves solitons on the data's own grid.
PERIODIC_WIDTH = 9


def stencil_width(order: int, *, periodic: bool) -> int:
    """Beside an edge, stencils more accurate than fourth order make waves grow."""
    return PERIODIC_WIDTH if periodic else 5 if order <= 2 else 7


def derivative_matrix(
    points: int, spacing: float, order: int, *, periodic: bool
) -> sparse.csr_array:
    """Central stencils, which wrap around if `periodic` and otherwise shift to fit the grid."""
    width = stencil_width(order, periodic=periodic)
    rows, steps = np.arange(points), np.arange(width)
    first = rows - width // 2
    if not periodic:
        first = first.clip(0, points - width)
    # Row k is the stencil for the k-th of its own points, exact for polynomials below `width`.
    moments = (steps - steps[:, None])[:, None, :] ** steps[:, None]
    weights = np.linalg.inv(moments)[:, :, order] * math.factorial(order) / spacing**order
    columns = (first[:, None] + steps) % points
    return sparse.csr_array(
        (weights[rows - first].ravel(), (rows.repeat(width), columns.ravel())), (points, points)
    )
