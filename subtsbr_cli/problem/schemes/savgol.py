"""Savitzky-Golay derivatives: local least-squares polynomials, on even or uneven steps."""

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import InputError
from subtsbr_cli.grids.axis import Axis, along
from subtsbr_cli.grids.stencils import stencil

# Eleven points under a cubic quiet a first derivative's noise about fourfold.
DEFAULT_POINTS = 11
# A lower degree would flatten the peaks of a first derivative.
LEAST_DEGREE = 3
# A wider window would need a dense operator; the spline scheme suits such data.
MAX_POINTS = 1001


def savgol(axis: Axis, values: Floats, position: int, order: int, points: int | None) -> Floats:
    points = points or DEFAULT_POINTS
    if not order < points <= MAX_POINTS:
        raise InputError(
            f"derivative.points: a derivative of order {order} takes from {order + 1} to "
            f"{MAX_POINTS} points, not {points}. Use {DEFAULT_POINTS}, or the spline scheme."
        )
    degree = min(max(LEAST_DEGREE, order + 1), points - 1)
    return along(stencil(axis, order, points, degree), values, position)
