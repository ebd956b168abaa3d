"""Pointwise derivatives. A new scheme is a file, a line in `SCHEMES` and a name in the schema."""

from collections.abc import Callable, Sequence

from subtsbr_cli.arrays import Floats
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.problem.schemes.central import central
from subtsbr_cli.problem.schemes.savgol import savgol
from subtsbr_cli.problem.schemes.spectral import spectral
from subtsbr_cli.problem.schemes.spline import spline

Scheme = Callable[[Axis, Floats, int, int, int | None], Floats]
"""(axis, values, the axis's position, order, derivative.points) to the derivative along it."""

SCHEMES: dict[str, Scheme] = {
    "central": central,
    "savgol": savgol,
    "spline": spline,
    "spectral": spectral,
}


def differentiate(
    scheme: str,
    points: int | None,
    axes: Sequence[Axis],
    values: Floats,
    orders: Sequence[int],
    time: str,
) -> Floats:
    """A derivative of any mixed `orders`, one axis at a time."""
    # Central differences leave NaN at the ends, which no other scheme can take, so time goes last.
    for position in reversed(range(len(axes))):
        axis = axes[position]
        if orders[position]:
            # A field that is periodic in space is seldom periodic in time.
            evolving = scheme == "spectral" and axis.name == time and len(axes) > 1
            chosen = central if evolving else SCHEMES[scheme]
            values = chosen(axis, values, position, orders[position], None if evolving else points)
    return values
