"""Outliers judged by their neighbours, before there is a model.

Cheap tests pick out suspects. All are left out at once and predicted from the cells that remain,
and those that the prediction explains are cleared. So a cell is an outlier only if its neighbours
agree with each other and not with it, along every axis. A narrow peak is spared, because no
polynomial fits its flanks either.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation, median_filter

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.cleaning.bursts import find_bursts
from subtsbr_cli.cleaning.imputation import DECISIVE_LEVERAGE, Filled, fill, impute
from subtsbr_cli.cleaning.noise import Noise, estimate_noise
from subtsbr_cli.cleaning.outlier_screening import (
    SUSPECT_Z,
    roughness_of,
    screen_field,
    screen_series,
)
from subtsbr_cli.cleaning.recurring_peaks import recurring_peaks
from subtsbr_cli.cleaning.sensor_faults import faulty_slices
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.robust import MEDIAN_TO_STD, robust_scale

# Gaussian noise peaks near sqrt(2 log n) standard deviations; an outlier passes that by this much.
Z_MARGIN = 0.9
# However common outliers are, fewer than one good cell in 50,000 is taken for one.
MIN_ODDS = 300
# Where the noise estimate is largely signal, its tails are heavy, and z must be this much higher.
COARSE_Z_FACTOR = 2.0
# An outlier must then also be this many times the series's usual step.
COARSE_STEPS = 2.0
# Anything under this share of the variable's range is harmless, and on clean data is curvature.
HARMLESS_SHARE = 0.01
# Cells that suffice to measure that range.
RANGE_SAMPLE = 20_000
# For a signal that is one narrow peak, the range is at least this share of its height.
PEAK_SHARE = 0.2
# Clearing one suspect gives the next a nearer neighbour.
CLEARING_ROUNDS = 12
# Points over which the local noise of a series is judged.
LOCAL_WINDOW = 41
# Where an input jumps, a cell may stand out by this many times the variable's range.
CORNER_RANGES = 2.0
# Outliers inflate the noise and the range, which hide smaller outliers, so the search repeats.
MAX_SEARCHES = 4
# It does so while leaving them out takes the noise under this share of what it was,
NOISE_FALL = 0.7
# or the range under this share.
RANGE_FALL = 0.3


class Repair(NamedTuple):
    outlying: Bools
    noise: Noise
    """Without the outliers."""
    filled: Filled


@dataclass(frozen=True)
class _Screened:
    good: Bools
    """The measured cells that are not suspect."""
    in_burst: Bools
    variance: Floats
    """The noise against which to judge each cell."""
    harmless: Floats | float
    """The error up to which a cell is cleared, whatever the noise."""


def _z_threshold(odds: float) -> float:
    """The z-score past which a cell is an outlier, given the odds against one."""
    return float(np.sqrt(2 * np.log(max(odds, MIN_ODDS)))) + Z_MARGIN


def _usual_range(values: Floats) -> float:
    """The range of the middle 90% of `values`, or a share of their range without lone spikes."""
    flat = values.ravel()
    # An odd stride is less likely to keep to one column of a field.
    sample = flat[:: max(flat.size // RANGE_SAMPLE, 1) | 1]
    middle = float(np.ptp(np.quantile(sample, [0.05, 0.95])))
    low, high = np.minimum(flat[1:], flat[:-1]), np.maximum(flat[1:], flat[:-1])
    return max(middle, PEAK_SHARE * float(low.max() - high.min())) if len(low) else middle


def _confirmed(axes: Sequence[Axis], values: Floats, screened: _Screened, noise: Noise) -> Bools:
    """The suspects that their good neighbours do not explain."""
    measured, good, in_burst = np.isfinite(values), screened.good.copy(), screened.in_burst
    harmless = np.broadcast_to(screened.harmless, values.shape)
    threshold = _z_threshold(values.size)
    for _ in range(CLEARING_ROUNDS):
        if np.array_equal(good, measured):
            break
        imputed = impute(axes, values, good, screened.variance)
        # Where outliers are common, less is needed to believe in one more.
        odds = values.size / (1 + np.sum(imputed.z_score > threshold))
        threshold = min(threshold, _z_threshold(odds))
        cleared = np.abs(values[~good] - imputed.value) <= harmless[~good]
        if noise.converged:
            cleared |= imputed.z_score < np.where(in_burst[~good], SUSPECT_Z, threshold)
        else:
            cleared |= imputed.z_score < COARSE_Z_FACTOR * threshold
        cleared &= measured[~good]
        if in_burst.any():
            # Deep inside a burst no prediction is good enough to clear a cell; its edges go first.
            reachable = binary_dilation(good) | ~in_burst
            cleared &= reachable[~good] | (imputed.leverage < DECISIVE_LEVERAGE)
        if not cleared.any():
            break
        good[~good] = cleared
    outlying: Bools = measured & ~good
    return outlying


def _noise_variance(noise: Noise, filled: Floats) -> Floats:
    """At each cell. Where noise grows with the reading, a spike must not excuse itself."""
    if noise.profile:
        filled = median_filter(filled, size=5 if filled.ndim == 1 else 3)
    return np.broadcast_to(noise.variance(filled), filled.shape)


def _search_series(
    axis: Axis, values: Floats, filled: Floats, noise: Noise, usual: float, corners: Bools | None
) -> Bools:
    """`filled` is `values` with its missing cells interpolated, and `usual` is its usual range."""
    variance, harmless = _noise_variance(noise, filled), HARMLESS_SHARE * usual
    skipped = in_burst = np.zeros(len(values), np.bool_)
    tolerated = np.maximum(variance, (harmless / SUSPECT_Z) ** 2)
    # A burst shows at its edges, so a series with no rough cell is spared the search.
    if (roughness_of(axis, filled) ** 2 > _z_threshold(len(values)) ** 2 * tolerated).any():
        skipped, in_burst = find_bursts(axis, values, tolerated, usual)
    good = np.isfinite(values) & ~skipped
    good, roughness = screen_series(axis, values, good, variance, harmless)
    if not noise.converged:
        harmless = max(harmless, COARSE_STEPS * robust_scale(np.diff(filled)))
    # In a stretch that is rough throughout, no one cell is to blame.
    local_std = MEDIAN_TO_STD * median_filter(roughness, size=LOCAL_WINDOW, mode="mirror")
    allowance = 0.0 if corners is None else np.where(corners, CORNER_RANGES * usual, 0.0)
    allowance = np.maximum(allowance, harmless)
    screened = _Screened(good, in_burst, np.maximum(variance, local_std**2), allowance)
    outlying = _confirmed([axis], values, screened, noise)
    return outlying & ~recurring_peaks(axis, filled, outlying, variance)


def _search_field(
    axes: Sequence[Axis], values: Floats, filled: Floats, noise: Noise, usual: float
) -> Bools:
    variance, harmless = _noise_variance(noise, filled), HARMLESS_SHARE * usual
    good = screen_field(filled, np.isfinite(values), variance, harmless)
    return _confirmed(axes, values, _Screened(good, np.zeros_like(good), variance, harmless), noise)


def find_outliers(
    axes: Sequence[Axis], values: Floats, noise: Noise, corners: Bools | None = None
) -> Repair:
    """Find the outliers of `values`, given a first estimate of its `noise`, and fill them in.

    `corners` marks the points of a series where an input explains a sharp bend.
    """
    measured = np.isfinite(values)
    filled = fill(axes, values, measured, noise)
    with_outliers = filled.values
    outlying, usual = np.zeros_like(measured), _usual_range(with_outliers)
    for _ in range(MAX_SEARCHES):
        if len(axes) == 1:
            found = _search_series(axes[0], values, with_outliers, noise, usual, corners)
        else:
            found = _search_field(axes, values, with_outliers, noise, usual)
        if np.array_equal(found, outlying):
            break
        outlying, last_scale, last_range = found, noise.scale, usual
        noise = estimate_noise(axes, values, measured & ~outlying, noise.floor)
        filled = fill(axes, values, measured & ~outlying, noise)
        usual = _usual_range(filled.values)
        if noise.scale >= NOISE_FALL * last_scale and usual >= RANGE_FALL * last_range:
            break
    if len(axes) > 1:
        slices = faulty_slices(axes, filled.values, float(np.max(noise.variance(filled.values))))
        if slices.any():
            outlying = outlying | (slices & measured)
            filled = fill(axes, values, measured & ~outlying, noise)
    return Repair(outlying, noise, filled)
