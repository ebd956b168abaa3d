"""Noise that is not the same everywhere: it grows with the reading, or differs between runs.

Each candidate profile is scored by the deviance of high differences under it, plus a cost. It is
taken only if it beats even noise.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.robust import robust_scale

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
class Differences:
    """High differences of a variable, which hold its noise and next to no signal."""

    points: Ints
    """Along the axis, with shape (windows, order + 1)."""
    readings: Floats
    """At those points."""
    values: Floats
    """One for each window, with the standard deviation of its noise."""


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


class _Candidate(NamedTuple):
    profile: VarianceProfile
    variances: Floats | float
    """In each window."""
    cost: float


def _deviance(squares: Floats, variances: Floats | float) -> float:
    """Σ log(s²v) + (n + 1) log(1 + d² / (n s²v)), for n degrees of freedom, at the best s²."""
    ratios = squares / variances
    factor = np.minimum(ratios, np.quantile(ratios, 0.75)).mean()
    for _ in range(SCALE_STEPS):
        factor = np.mean((FREEDOM + 1) * ratios / (FREEDOM + ratios / factor))
    tails = (FREEDOM + 1) * np.log1p(ratios / factor / FREEDOM)
    return float(np.sum(np.log(variances * factor) + tails))


def _by_level(differences: Differences, floor: float) -> Iterator[_Candidate]:
    # A median is not raised by the very outlier that makes a difference large.
    levels = np.abs(np.median(differences.readings, axis=1))
    rising = differences.values[np.argsort(levels, kind="stable")]
    low, high = rising[: len(rising) // 2], rising[-math.ceil(TOP_SHARE * len(rising)) :]
    if levels.any() and robust_scale(high) > MIN_GROWTH * max(robust_scale(low), floor):
        for power, knee in product(POWERS, KNEES * levels.max()):
            profile = VarianceProfile(power=power, knee=knee)
            yield _Candidate(profile, profile.variance(levels), PARAMETER_COST)


def _by_run(axis: Axis, differences: Differences, floor: float) -> _Candidate:
    pooled = max(robust_scale(differences.values), floor)
    starts = differences.points[:, 0]
    scales = [
        max(robust_scale(run), floor) if len(run) >= MIN_RUN_WINDOWS else pooled
        for run in np.split(differences.values, np.searchsorted(starts, axis.bounds[1:-1]))
    ]
    factors = np.square(np.divide(scales, pooled))[axis.segment]
    cost = PARAMETER_COST * len(set(scales))
    return _Candidate(VarianceProfile(by_run=factors), factors[starts], cost)


def likeliest_profile(
    axes: Sequence[Axis], differences: Differences, floor: float
) -> VarianceProfile | None:
    """None unless the noise is clearly uneven. Its scale is at least `floor`."""
    candidates = list(_by_level(differences, floor))
    if len(axes) == 1 and len(axes[0].lengths) > 1:
        candidates.append(_by_run(axes[0], differences, floor))
    squares = differences.values**2 + floor**2
    scores = [_deviance(squares, variances) + cost for _, variances, cost in candidates]
    if not scores or min(scores) >= _deviance(squares, 1.0):
        return None
    best = candidates[int(np.argmin(scores))]
    scale = robust_scale(differences.values / np.sqrt(best.variances))
    return replace(best.profile, scale=max(scale, floor))
