"""Finite differences on an even grid, as sparse matrices."""

import math
from functools import cache

import numpy as np
from scipy import sparse

from subtsbr_cli.arrays import Floats

# Without edges, a wide stencil costs little and resolves solitons on the data's own grid.
PERIODIC_WIDTH = 9
# Fourth order for the first two derivatives, then for the next two. Beside an edge, stencils of
# higher order make waves grow.
BOUNDED_WIDTHS = (5, 7)


@cache
def stencil_weights(width: int, order: int) -> Floats:
    """Row k is the stencil for the k-th of its own points, exact for polynomials below `width`."""
    steps = np.arange(width)
    moments = (steps - steps[:, None])[:, None, :] ** steps[:, None]
    return np.asarray(np.linalg.inv(moments)[:, :, order] * math.factorial(order), dtype=float)


def derivative_matrix(
    points: int, spacing: float, order: int, *, periodic: bool
) -> sparse.csr_array:
    """Central stencils, which wrap around if `periodic` and otherwise shift to fit the grid."""
    if not order:
        return sparse.eye_array(points, format="csr")
    width = PERIODIC_WIDTH if periodic else BOUNDED_WIDTHS[order > 2]
    rows, steps = np.arange(points), np.arange(width)
    first = rows - width // 2
    if not periodic:
        first = first.clip(0, points - width)
    weights = stencil_weights(width, order) / spacing**order
    columns = (first[:, None] + steps) % points
    return sparse.csr_array(
        (weights[rows - first].ravel(), (rows.repeat(width), columns.ravel())), (points, points)
    )
