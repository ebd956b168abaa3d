"""The size of a variable's noise, from differences of an order that leaves no signal."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.cleaning.heteroscedasticity import Differences, Shape, likeliest_shape
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.grids.local_polynomials import Lines
from subtsbr_cli.robust import robust_scale
from subtsbr_cli.stencils import difference_weights

ORDERS = (1, 2, 3, 4, 6, 8, 10)
# This many windows fix the noise to about 2%.
MAX_WINDOWS = 4_000
# Fewer windows than this cannot overrule a lower order.
MIN_WINDOWS = 8
# A higher order must lower the estimate by this factor to show that signal was left.
SIGNAL_LEFT = 0.93
# Up to this many times the rounding error, the readout is what limits the data.
ROUNDING_RULES = 1.5


@dataclass(frozen=True)
class Noise:
    scale: float
    """The standard deviation at a typical cell."""
    settled: bool = True
    """False if the estimate fell at every order, so that it is largely signal."""
    uneven: tuple[Shape, float] | None = None
    """How the variance differs between cells, and the deviation where that shape is 1."""

    def variance(self, values: Floats) -> Floats | float:
        """At each cell of a grid that reads `values`."""
        if self.uneven is None:
            return self.scale**2
        shape, scale = self.uneven
        return scale**2 * shape.at(values)


def _differences(axis: Axis, lines: Lines, order: int) -> Differences:
    points, values = lines.windows(order + 1, MAX_WINDOWS)
    coordinates = axis.coordinates[points]
    nodes = (coordinates - coordinates[:, :1]) / (coordinates[:, -1:] - coordinates[:, :1])
    regular = axis.even and bool(len(nodes)) and np.allclose(nodes, nodes[0])
    weights = difference_weights(nodes[:1] if regular else nodes)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return Differences(points, values, ((values - values[:, :1]) * weights).sum(axis=1))


def noise_along(axis: Axis, lines: Lines) -> tuple[float, int, bool]:
    """The estimate, the order of differences that gave it, and whether it had stopped falling."""
    least, best = np.inf, 0
    for order in ORDERS:
        differences = _differences(axis, lines, order).values
        if len(differences) < (1 if order <= 2 else MIN_WINDOWS):
            break
        scale = robust_scale(differences)
        if scale >= SIGNAL_LEFT * least:
            return least, best, True
        least, best = scale, order
    return least, best, False


def _rounding(values: Floats) -> float:
    """The noise that a coarse readout adds."""
    levels = np.unique(values[:: -(-len(values) // MAX_WINDOWS)])
    steps = np.diff(levels)
    # A switch or a set point has a few levels; a readout has many, one step apart.
    if (
        not 10 <= len(levels) <= min(len(values), MAX_WINDOWS) / 2
        or np.median(steps) > 1.01 * steps.min()
    ):
        return 0.0
    return float(steps.min()) / 12**0.5


def estimate_noise(
    axes: Sequence[Axis], values: Floats, good: Bools | None = None, floor: float = 0.0
) -> Noise:
    """The noise of the `good` cells, from the axis along which the signal is smoothest."""
    good = np.isfinite(values) if good is None else good
    views = [(axis, Lines(axis, at, values, good)) for at, axis in enumerate(axes)]
    (scale, order, settled), view = min(
        ((noise_along(*view), view) for view in views), key=lambda x: x[0]
    )
    if not order:
        return Noise(floor)
    # A coarse readout hides the noise where its readings repeat, and adds its own.
    least = max(_rounding(values[good]), floor)
    if scale <= ROUNDING_RULES * least:
        return Noise(max(scale, least))
    if not settled:
        return Noise(scale, settled=False)
    # Large values often change fastest, so evenness is judged at a higher order than the size is.
    differences = _differences(*view, min(order + 2, ORDERS[-1]))
    if len(differences.values) < MIN_WINDOWS:
        return Noise(scale)
    return Noise(scale, uneven=likeliest_shape(view[0], differences, least, series=len(axes) == 1))
