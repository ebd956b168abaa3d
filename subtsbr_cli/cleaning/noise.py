"""The size of a variable's noise, from differences of an order that leaves no signal.

A divided difference of order k annihilates polynomials below that degree. With its weights w scaled
to unit norm, d = Σ wᵢyᵢ has the standard deviation of white noise in y, on even or uneven steps.
Gasser, Sroka and Jennen-Steinmetz (1986) give this estimator for k = 2. Here k is raised until the
robust scale of d stops falling.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.cleaning.heteroscedasticity import Differences, VarianceProfile, likeliest_profile
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.grids.local_polynomials import Lines
from subtsbr_cli.robust import MIN_LEVELS, robust_scale
from subtsbr_cli.stencils import difference_weights

ORDERS = (1, 2, 3, 4, 6, 8, 10)
# This many windows fix the noise to about 2%.
MAX_WINDOWS = 4_000
# Above the second order, fewer windows than this cannot overrule a lower order.
MIN_WINDOWS = 8
# A higher order must lower the estimate by this factor to show that signal was left.
SIGNAL_LEFT = 0.93
# Up to this many times the rounding error, the readout is what limits the data.
READOUT_LIMITED = 1.5
# Most levels of a readout are one step apart, to within this ratio.
SAME_STEP = 1.01


@dataclass(frozen=True)
class Noise:
    scale: float
    """The standard deviation at a typical cell."""
    floor: float
    """The least that `scale` was allowed to be."""
    converged: bool = True
    """False if the estimate fell at every order, so that it is largely signal."""
    profile: VarianceProfile | None = None
    """How the variance differs between cells, if it does."""

    @property
    def negligible(self) -> bool:
        return self.scale <= self.floor

    def variance(self, values: Floats) -> Floats | float:
        """At each cell of a grid that reads `values`."""
        return self.profile.variance(values) if self.profile else self.scale**2


class AxisNoise(NamedTuple):
    scale: float
    order: int
    """Of the differences that gave it; 0, with an infinite scale, if there were none."""
    converged: bool


def _differences(axis: Axis, lines: Lines, order: int) -> Differences:
    points, readings = lines.windows(order + 1, MAX_WINDOWS)
    coordinates = axis.coordinates[points]
    nodes = (coordinates - coordinates[:, :1]) / (coordinates[:, -1:] - coordinates[:, :1])
    if axis.even and np.allclose(nodes, nodes[:1]):
        nodes = nodes[:1]
    weights = difference_weights(nodes)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return Differences(points, readings, ((readings - readings[:, :1]) * weights).sum(axis=1))


def noise_along(axis: Axis, lines: Lines) -> AxisNoise:
    """The noise that differences along one axis show."""
    best = AxisNoise(np.inf, 0, converged=False)
    for order in ORDERS:
        differences = _differences(axis, lines, order).values
        if len(differences) < (1 if order <= 2 else MIN_WINDOWS):
            break
        scale = robust_scale(differences)
        if scale >= SIGNAL_LEFT * best.scale:
            return best._replace(converged=True)
        best = AxisNoise(scale, order, converged=False)
    return best


def _rounding_noise(readings: Floats) -> float:
    """q / √12 for a readout with steps of q, or else 0."""
    levels = np.unique(readings[:: -(-len(readings) // MAX_WINDOWS)])
    # A switch or a set point has a few levels; a readout has many, one step apart.
    if not MIN_LEVELS <= len(levels) <= min(len(readings), MAX_WINDOWS) / 2:
        return 0.0
    steps = np.diff(levels)
    return float(steps.min()) / 12**0.5 if np.median(steps) <= SAME_STEP * steps.min() else 0.0


def estimate_noise(
    axes: Sequence[Axis], values: Floats, good: Bools | None = None, floor: float = 0.0
) -> Noise:
    """The noise of the `good` cells, from the axis along which the signal is smoothest.

    `values` has the shape of the grid. By default, every finite cell is good.
    """
    good = np.isfinite(values) if good is None else good
    lines = [Lines(axis, position, values, good) for position, axis in enumerate(axes)]
    estimates = list(map(noise_along, axes, lines))
    smoothest = estimates.index(min(estimates))
    scale, order, converged = estimates[smoothest]
    if not order:
        return Noise(floor, floor)
    # A coarse readout hides the noise where its readings repeat, and adds its own.
    least = max(_rounding_noise(values[good]), floor)
    if scale <= READOUT_LIMITED * least:
        return Noise(max(scale, least), floor)
    if not converged:
        return Noise(scale, floor, converged=False)
    # Large values often change fastest, so evenness is judged at a higher order than the size is.
    differences = _differences(axes[smoothest], lines[smoothest], min(order + 2, ORDERS[-1]))
    if len(differences.values) < MIN_WINDOWS:
        return Noise(scale, floor)
    return Noise(scale, floor, profile=likeliest_profile(axes, differences, least))
