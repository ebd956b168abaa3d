"""Central differences, exact for polynomials on even or uneven steps."""

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import InputError
from subtsbr_cli.grids.axis import Axis, along, positions_within
from subtsbr_cli.grids.stencils import stencil

# The paper's choice in two of its examples; it reaches fourth derivatives.
DEFAULT_POINTS = 5


def central(axis: Axis, values: Floats, position: int, order: int, points: int | None) -> Floats:
    """NaN where the stencil would pass the end of a run."""
    points = points or DEFAULT_POINTS
    if order >= points:
        raise InputError(
            f"derivative.points: {points} points cannot give a derivative of order {order}. Use 5."
        )
    result = along(stencil(axis, order, points), values, position)
    place = positions_within(axis.lengths)
    near_end = np.minimum(place, axis.lengths[axis.segment] - 1 - place) < points // 2
    np.moveaxis(result, position, 0)[near_end] = np.nan
    return result
