"""Outliers judged by their neighbours, before there is a model.

Cheap tests pick out suspects. All are left out at once and predicted from the cells that remain,
and those that the prediction explains are cleared. So a cell is an outlier only if its neighbours
agree with each other and not with it, along every axis. A narrow peak is spared, because no
polynomial fits its flanks either.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation, laplace, maximum_filter, median_filter

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.cleaning.bursts import find_bursts
from subtsbr_cli.cleaning.imputation import DECISIVE_LEVERAGE, Filled, fill, impute
from subtsbr_cli.cleaning.noise import Noise, estimate_noise
from subtsbr_cli.cleaning.recurring_peaks import recurring_peaks
from subtsbr_cli.cleaning.sensor_faults import faulty_slices
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.grids.local_polynomials import DEGREE, NEIGHBOURS
from subtsbr_cli.grids.stencils import local_residuals
from subtsbr_cli.robust import MEDIAN_TO_STD, robust_scale

# Standard deviations at which a cell becomes a suspect.
SUSPECT_Z = 3.5
# One outlier hides its neighbours, so screening repeats on the repaired values.
SERIES_ROUNDS = 2
# A field needs more rounds, since no search for bursts comes first.
FIELD_ROUNDS = 8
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


class _Screened(NamedTuple):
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
        if len(axes) == 1 and not noise.converged and good.any():
            # Across several cells of a coarse series a polynomial can swing wide. A line cannot.
            line = np.interp(np.flatnonzero(~good), np.flatnonzero(good), values[good])
            cleared |= np.abs(values[~good] - line) <= harmless[~good]
        cleared &= measured[~good]
        if in_burst.any():
            # Deep inside a burst no prediction is good enough to clear a cell; its edges go first.
            reachable = binary_dilation(good) | ~in_burst
            cleared &= reachable[~good] | (imputed.leverage < DECISIVE_LEVERAGE)
        if not cleared.any():
            break
        good[~good] = cleared
    return np.asarray(measured & ~good)


def _roughness(axis: Axis, values: Floats) -> Floats:
    """Each cell's distance from a polynomial through its neighbourhood."""
    return np.abs(local_residuals(axis, values, 0, NEIGHBOURS + 1, DEGREE))


def _screen_series(
    axis: Axis, values: Floats, good: Bools, variance: Floats, harmless: float
) -> tuple[Bools, Floats]:
    """`good` without the peaks of roughness, and each cell's roughness."""
    threshold = np.maximum(SUSPECT_Z * np.sqrt(variance), harmless)
    filled, good = values.copy(), good.copy()
    for _ in range(SERIES_ROUNDS):
        if not good.all():
            filled[~good] = impute([axis], values, good, variance).value
        roughness = _roughness(axis, filled)
        roughest = roughness == maximum_filter(roughness, NEIGHBOURS + 1)
        peaks = good & roughest & (roughness > threshold)
        if not peaks.any():
            break
        good &= ~peaks
    # Screening is weakest at the ends of a run, so they are always examined.
    good[axis.bounds[:-1]] = good[axis.bounds[1:] - 1] = False
    return good, roughness


def _screen_field(filled: Floats, good: Bools, variance: Floats, harmless: float) -> Bools:
    """`good` without the cells that stand out most from the mean of their nearest neighbours.

    The field is padded by one cell and flattened, so that each neighbour is at a fixed offset.
    """
    # Odd reflection keeps a slope at the edge from looking like a spike.
    padded = np.pad(filled, 1, mode="reflect", reflect_type="odd")
    flat, kept = padded.ravel(), np.pad(good, 1).ravel()
    thresholds = np.pad(np.maximum(SUSPECT_Z * np.sqrt(variance), harmless), 1).ravel()
    for position in range(filled.ndim):
        np.moveaxis(thresholds.reshape(padded.shape), position, 0)[[1, -2]] *= 1 - 1 / filled.ndim
    strides = np.array(padded.strides) // padded.itemsize
    offsets = np.concatenate([strides, -strides])
    distance = np.abs(laplace(padded)).ravel() / len(offsets)
    # Replacing a cell changes only its neighbours, so later rounds look no further.
    watched = np.flatnonzero(kept & (distance > thresholds))
    replaced = watched[:0]
    for _ in range(FIELD_ROUNDS):
        around = watched[:, None] + offsets
        distance[watched] = np.abs(flat[watched] - flat[around].mean(axis=1))
        furthest = distance[watched] >= (distance[around] * kept[around]).max(axis=1)
        peaks = watched[furthest & (distance[watched] > thresholds[watched])]
        if not len(peaks):
            break
        kept[peaks] = False
        replaced = np.concatenate([replaced, peaks])
        flat[replaced] = np.median(flat[replaced[:, None] + offsets], axis=1)
        watched = np.sort(np.append(watched, peaks[:, None] + offsets))
        watched = watched[kept[watched] & (np.diff(watched, prepend=-1) > 0)]
    good = kept.reshape(padded.shape)[(slice(1, -1),) * filled.ndim]
    # The reflection hides the corners, so they are always examined.
    good[np.ix_(*[[0, -1]] * good.ndim)] = False
    return good


def _search(
    axes: Sequence[Axis],
    values: Floats,
    filled: Floats,
    noise: Noise,
    usual_range: float,
    corners: Bools | None,
) -> Bools:
    """The outliers. `filled` is `values` with its missing cells interpolated."""
    measured, harmless = np.isfinite(values), HARMLESS_SHARE * usual_range
    skipped = in_burst = np.zeros_like(measured)
    # Where noise grows with the reading, a spike must not excuse itself.
    levels = median_filter(filled, size=5 if len(axes) == 1 else 3) if noise.profile else filled
    variance = np.broadcast_to(noise.variance(levels), filled.shape)
    if len(axes) > 1:
        good = _screen_field(filled, measured, variance, harmless)
        return _confirmed(axes, values, _Screened(good, in_burst, variance, harmless), noise)

    roughness = _roughness(axes[0], filled)
    tolerated = np.maximum(variance, (harmless / SUSPECT_Z) ** 2)
    # A burst shows at its edges, so a series with no rough cell is spared the search.
    if (roughness**2 > _z_threshold(len(values)) ** 2 * tolerated).any():
        skipped, in_burst = find_bursts(axes[0], values, tolerated, usual_range)
    good, remaining = _screen_series(axes[0], values, measured & ~skipped, variance, harmless)
    if not noise.converged:
        harmless = max(harmless, COARSE_STEPS * robust_scale(np.diff(filled)))
    # In a stretch that is rough throughout, no one cell is to blame.
    local_std = MEDIAN_TO_STD * median_filter(remaining, size=LOCAL_WINDOW, mode="mirror")
    allowance = 0.0 if corners is None else np.where(corners, CORNER_RANGES * usual_range, 0.0)
    allowance = np.maximum(allowance, harmless)
    screened = _Screened(good, in_burst, np.maximum(variance, local_std**2), allowance)
    outlying = _confirmed(axes, values, screened, noise)
    return outlying & ~recurring_peaks(filled, outlying, roughness, variance)


def find_outliers(
    axes: Sequence[Axis], values: Floats, noise: Noise, corners: Bools | None
) -> tuple[Bools, Noise, Filled]:
    """The outliers of `values`, its noise without them, and `values` with them interpolated.

    `noise` is a first estimate.
    `corners` marks the points of a series where an input explains a sharp bend.
    """
    measured = np.isfinite(values)
    filled = fill(axes, values, measured, noise)
    with_outliers = filled.values
    outlying, usual = np.zeros_like(measured), _usual_range(with_outliers)
    for _ in range(MAX_SEARCHES):
        found = _search(axes, values, with_outliers, noise, usual, corners)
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
    return outlying, noise, filled
