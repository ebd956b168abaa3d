"""Noise that is not the same everywhere: it grows with the reading, or differs between runs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.robust import robust_scale

# Noise may grow as either power of the reading: that of counts, or a plain share. Under a knee it
# is level. Knees are shares of the largest reading.
POWERS, KNEES = (0.5, 1.0), np.geomspace(1e-4, 1, 9)
# What growth, and each run's own noise, must add to twice the log likelihood. Overlapping windows
# count every piece of evidence about three times.
GROWTH_COST, RUN_COST = 15.0, 15.0
# A few fast stretches can look like growth, so it must show in a whole band: the windows with the
# highest readings, this share of all, against the lower half.
TOP_SHARE, LEAST_GROWTH = 0.2, 1.5
# A run needs this many windows to show its own noise.
RUN_WINDOWS = 8
# The likelihood is Student's, so that outliers cannot sway it. A few steps find its scale.
FREEDOM, SCALE_STEPS = 3.0, 4


@dataclass(frozen=True)
class Differences:
    """High differences of a variable, which hold its noise and next to no signal."""

    points: Ints
    """(windows, size), along the axis."""
    readings: Floats
    values: Floats
    """One for each window, with the deviation of its noise."""


@dataclass(frozen=True)
class Shape:
    """The variance at each cell, up to a factor."""

    power: float = 0.0
    knee: float = np.inf
    runs: Floats | float = 1.0
    """A factor for each point of a series."""

    def at(self, readings: Floats) -> Floats | float:
        if not self.power:
            return self.runs
        return np.asarray(1 + (np.abs(readings) / self.knee) ** (2 * self.power))


_Offer = tuple[Shape, Floats | float, float]
"""A shape, its value in each window, and its cost."""


def _deviance(squares: Floats, shape: Floats | float) -> float:
    ratios = squares / shape
    scale = np.minimum(ratios, np.quantile(ratios, 0.75)).mean()
    for _ in range(SCALE_STEPS):
        scale = np.mean((FREEDOM + 1) * ratios / (FREEDOM + ratios / scale))
    tails = (FREEDOM + 1) * np.log1p(ratios / scale / FREEDOM)
    return float(np.sum(np.log(shape * scale) + tails))


def _by_level(differences: Differences, least: float) -> Iterator[_Offer]:
    # A median is not raised by the very outlier that makes a difference large.
    levels = np.abs(np.median(differences.readings, axis=1))
    rising = differences.values[np.argsort(levels, kind="stable")]
    low, high = rising[: len(rising) // 2], rising[-math.ceil(TOP_SHARE * len(rising)) :]
    if levels.any() and robust_scale(high) > LEAST_GROWTH * max(robust_scale(low), least):
        for power, knee in product(POWERS, KNEES * levels.max()):
            shape = Shape(power, knee)
            yield shape, shape.at(levels), GROWTH_COST


def _by_run(axis: Axis, differences: Differences, least: float) -> _Offer:
    pooled = max(robust_scale(differences.values), least)
    starts = differences.points[:, 0]
    parts = np.split(differences.values, np.searchsorted(starts, axis.bounds[1:-1]))
    scales = [max(robust_scale(one), least) if len(one) >= RUN_WINDOWS else pooled for one in parts]
    runs = np.square(np.divide(scales, pooled))[axis.segment]
    return Shape(runs=runs), runs[starts], RUN_COST * len(set(scales))


def likeliest_shape(
    axis: Axis, differences: Differences, least: float, *, series: bool
) -> tuple[Shape, float] | None:
    """The shape and its deviation, if the noise is clearly uneven. It is at `least` this."""
    offers = list(_by_level(differences, least))
    if series and len(axis.lengths) > 1:
        offers.append(_by_run(axis, differences, least))
    if not offers:
        return None
    squares = differences.values**2 + least**2
    scores = [_deviance(squares, variances) + cost for _, variances, cost in offers]
    if min(scores) >= _deviance(squares, 1.0):
        return None
    shape, variances, _ = offers[int(np.argmin(scores))]
    return shape, max(robust_scale(differences.values / np.sqrt(variances)), least)
