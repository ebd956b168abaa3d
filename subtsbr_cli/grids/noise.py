"""The size of a variable's noise, from differences of an order that leaves no signal."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.grids.lines import Lines
from subtsbr_cli.grids.stencils import difference_weights
from subtsbr_cli.robust import robust_scale

ORDERS = (1, 2, 3, 4, 6, 8, 10)
# This many windows fix the noise to about 2%.
MAX_WINDOWS = 4_000
# Fewer windows than this cannot overrule a lower order.
MIN_WINDOWS = 8
# A higher order must lower the estimate by this factor to show that signal was left.
SIGNAL_LEFT = 0.93
# Up to this many times the rounding error, the readout is what limits the data.
ROUNDING_RULES = 1.5
# To see whether noise grows with the signal, windows are sorted by level into this many bands
# of at least this many windows.
BANDS, MIN_BAND = 5, 30
# With even noise, the top band's estimate stays under 1 + this / sqrt(windows) times the bottom's.
CHANCE_GROWTH = 10.0
# Where noise grows with the signal, the least allowed, as a share of the top band's.
LEAST_SHARE = 0.003
# Across the middle bands, noise that is a share of the reading grows by more than this.
STEADY_GROWTH = 2.0


@dataclass(frozen=True)
class Noise:
    """Noise whose standard deviation is `scales` where the signal's size is `levels`."""

    scales: Floats
    levels: Floats
    settled: bool = True
    """False if the estimate fell at every order, so that it is largely signal."""

    @classmethod
    def constant(cls, scale: float) -> "Noise":
        return cls(np.array([scale]), np.zeros(1))

    @property
    def grows(self) -> bool:
        return len(self.scales) > 1

    def variance(self, values: Floats) -> Floats | float:
        if not self.grows:
            return float(self.scales[0]) ** 2
        return np.interp(np.abs(values), self.levels, self.scales) ** 2


def _differences(axis: Axis, lines: Lines, order: int) -> tuple[Floats, Floats]:
    """Differences scaled to the noise's standard deviation, and the signal's level at each."""
    coordinates, values = lines.windows(order + 1, MAX_WINDOWS)
    nodes = (coordinates - coordinates[:, :1]) / (coordinates[:, -1:] - coordinates[:, :1])
    regular = axis.even and bool(len(nodes)) and np.allclose(nodes, nodes[0])
    weights = difference_weights(nodes[:1] if regular else nodes)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return ((values - values[:, :1]) * weights).sum(axis=1), np.abs(values.mean(axis=1))


def noise_along(axis: Axis, lines: Lines) -> tuple[float, int, bool]:
    """The estimate, the order of differences that gave it, and whether it had stopped falling."""
    least, best = np.inf, 0
    for order in ORDERS:
        differences, _ = _differences(axis, lines, order)
        if len(differences) < (1 if order <= 2 else MIN_WINDOWS):
            break
        scale = robust_scale(differences)
        if scale >= SIGNAL_LEFT * least:
            return least, best, True
        least, best = scale, order
    return least, best, False


def _by_level(axis: Axis, lines: Lines, order: int) -> Noise | None:
    """The noise in each band of the signal's size, if it clearly grows."""
    differences, levels = _differences(axis, lines, order)
    if len(differences) < BANDS * MIN_BAND:
        return None
    bands = np.array_split(np.argsort(levels, kind="stable"), BANDS)
    scales = np.maximum.accumulate([robust_scale(differences[band]) for band in bands])
    if scales[-1] <= (1 + CHANCE_GROWTH / len(bands[0]) ** 0.5) * scales[0]:
        return None
    centres = np.array([np.median(levels[band]) for band in bands])
    scales = np.maximum(scales, LEAST_SHARE * scales[-1])
    if scales[-2] > STEADY_GROWTH * scales[-4] and centres[-1] > 0:
        # Growth that shows in the middle bands too is a share of the reading, and goes on.
        return Noise(
            np.append(scales, scales[-1] * levels.max() / centres[-1]),
            np.append(centres, levels.max()),
        )
    return Noise(scales, centres)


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


def estimate_noise(axes: Sequence[Axis], values: Floats, good: Bools, floor: float) -> Noise:
    """The noise of the `good` cells, from the axis along which the signal is smoothest."""
    views = [(axis, Lines(axis, at, values, good)) for at, axis in enumerate(axes)]
    (scale, order, settled), view = min(
        ((noise_along(*view), view) for view in views), key=lambda x: x[0]
    )
    if not order:
        return Noise.constant(floor)
    # A coarse readout hides the noise where its readings repeat, and adds its own.
    least = max(_rounding(values[good]), floor)
    if scale <= ROUNDING_RULES * least:
        return Noise.constant(max(scale, least))
    if not settled:
        return Noise(np.array([scale]), np.zeros(1), settled=False)
    # Large values often change fastest, so the bands use a higher order than the whole does.
    return _by_level(*view, min(order + 4, ORDERS[-1])) or Noise.constant(scale)
