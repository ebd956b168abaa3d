"""The size of a variable's noise, from differences of an order that leaves no signal.

A divided difference of order k annihilates polynomials below that degree. With its weights w scaled
to unit norm, d = Σ wᵢyᵢ has the standard deviation of white noise in y, on even or uneven steps.
Gasser, Sroka and Jennen-Steinmetz (1986) give this estimator for k = 2. Here k is raised until the
robust scale of d stops falling.

Noise may grow with the reading, or differ between runs. Each such profile is scored by the deviance
of the differences under it, plus a cost, and is taken only if it beats even noise.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from subtsbr_cli.arrays import Bools, Floats, Ints
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.grids.local_polynomials import AxisLines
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
# Noise may grow as either power of the reading: that of counts, or a plain share.
POWERS = (0.5, 1.0)
# Readings under which the noise levels off, as shares of the largest.
KNEES = np.geomspace(1e-4, 1, 9)
# What growth, or each run's own level, must take off the deviance. Overlapping windows count every
# piece of evidence about three times.
PARAMETER_COST = 15.0
# A few fast stretches can look like growth, so it must show in this share of the windows, those
# with the highest readings.
TOP_SHARE = 0.2
# Their noise must be this many times that of the lower half.
MIN_GROWTH = 1.5
# A run needs this many windows to show its own noise.
MIN_RUN_WINDOWS = 8
# The likelihood is Student's, with so few degrees of freedom that outliers cannot sway it.
FREEDOM = 3.0
# Steps of EM that find its scale well enough to compare profiles.
SCALE_STEPS = 4


@dataclass(frozen=True)
class VarianceProfile:
    """The variance s² (1 + |y / knee|^(2 power)) at a reading y, or else s² times `by_run`."""

    scale: float = 1.0
    power: float = 0.0
    knee: float = np.inf
    by_run: Floats | float = 1.0
    """A factor for each point of a series."""

    def variance(self, readings: Floats) -> Floats | float:
        if not self.power:
            return self.scale**2 * self.by_run
        return np.asarray(self.scale**2 * (1 + (np.abs(readings) / self.knee) ** (2 * self.power)))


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


def _differences(axis: Axis, points: Ints, readings: Floats) -> Floats:
    """The d of each window. Its `points` along the axis and its `readings` are (windows, k + 1)."""
    nodes = axis.coordinates[points]
    nodes = (nodes - nodes[:, :1]) / (nodes[:, -1:] - nodes[:, :1])
    if axis.even and np.allclose(nodes, nodes[:1]):
        nodes = nodes[:1]
    weights = difference_weights(nodes)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return np.asarray(((readings - readings[:, :1]) * weights).sum(axis=1))


def noise_along(axis: Axis, lines: AxisLines) -> AxisNoise:
    """The noise that differences along one axis show."""
    best = AxisNoise(np.inf, 0, converged=False)
    for order in ORDERS:
        differences = _differences(axis, *lines.windows(order + 1, MAX_WINDOWS))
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


def _deviance(squares: Floats, variances: Floats | float) -> float:
    """Σ log(s²v) + (n + 1) log(1 + d² / (n s²v)), for n degrees of freedom, at the best s²."""
    ratios = squares / variances
    factor = np.minimum(ratios, np.quantile(ratios, 0.75)).mean()
    for _ in range(SCALE_STEPS):
        factor = np.mean((FREEDOM + 1) * ratios / (FREEDOM + ratios / factor))
    tails = (FREEDOM + 1) * np.log1p(ratios / factor / FREEDOM)
    return float(np.sum(np.log(variances * factor) + tails))


def _grows_with(levels: Floats, differences: Floats, floor: float) -> bool:
    rising = differences[np.argsort(levels, kind="stable")]
    low, high = rising[: len(rising) // 2], rising[-math.ceil(TOP_SHARE * len(rising)) :]
    return bool(levels.any()) and robust_scale(high) > MIN_GROWTH * max(robust_scale(low), floor)


def _run_variances(runs: Sequence[Floats], floor: float) -> Floats:
    """The variance of each run's differences, over that of them all."""
    pooled = max(robust_scale(np.concatenate(runs)), floor)
    scales = [
        max(robust_scale(run), floor) if len(run) >= MIN_RUN_WINDOWS else pooled for run in runs
    ]
    return np.square(np.divide(scales, pooled))


def _likeliest_profile(
    axis: Axis, points: Ints, readings: Floats, floor: float, *, series: bool
) -> VarianceProfile | None:
    """None unless the noise in these windows is clearly uneven. Its scale is at least `floor`."""
    differences = _differences(axis, points, readings)
    # A median is not raised by the very outlier that makes a difference large.
    levels = np.abs(np.median(readings, axis=1))
    # Each profile comes with its variance in each window, and its cost.
    candidates: list[tuple[VarianceProfile, Floats | float, float]] = []
    if _grows_with(levels, differences, floor):
        for power, knee in product(POWERS, KNEES * levels.max()):
            profile = VarianceProfile(power=power, knee=knee)
            candidates.append((profile, profile.variance(levels), PARAMETER_COST))
    if series and len(axis.lengths) > 1:
        runs = np.split(differences, np.searchsorted(points[:, 0], axis.bounds[1:-1]))
        factors = _run_variances(runs, floor)
        by_run, cost = factors[axis.segment], PARAMETER_COST * len(set(factors))
        candidates.append((VarianceProfile(by_run=by_run), by_run[points[:, 0]], cost))
    squares = differences**2 + floor**2
    scores = [_deviance(squares, variances) + cost for _, variances, cost in candidates]
    if not scores or min(scores) >= _deviance(squares, 1.0):
        return None
    profile, variances, _ = candidates[int(np.argmin(scores))]
    return replace(profile, scale=max(robust_scale(differences / np.sqrt(variances)), floor))


def estimate_noise(
    axes: Sequence[Axis], values: Floats, good: Bools | None = None, floor: float = 0.0
) -> Noise:
    """The noise of the `good` cells, from the axis along which the signal is smoothest.

    `values` has the shape of the grid. By default, every finite cell is good.
    """
    good = np.isfinite(values) if good is None else good
    lines = [AxisLines(axis, position, values, good) for position, axis in enumerate(axes)]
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
    points, readings = lines[smoothest].windows(min(order + 2, ORDERS[-1]) + 1, MAX_WINDOWS)
    if len(points) < MIN_WINDOWS:
        return Noise(scale, floor)
    profile = _likeliest_profile(axes[smoothest], points, readings, least, series=len(axes) == 1)
    return Noise(scale, floor, profile=profile)
