"""Outlying cells: screened cheaply, then each confirmed against its good neighbours.

A cell is an outlier only if its neighbours agree with each other and not with it, along every
axis. A narrow peak fails that test, because no polynomial fits its flanks either.
"""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import binary_dilation, median_filter

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.cleaning.bursts import find_bursts
from subtsbr_cli.cleaning.imputation import SHARP, estimate_cells, straight_lines
from subtsbr_cli.cleaning.noise import Noise
from subtsbr_cli.cleaning.outlier_screening import (
    SUSPECT,
    roughness_of,
    screen_field,
    screen_series,
)
from subtsbr_cli.cleaning.recurring_peaks import recurring_features
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.robust import MEDIAN_TO_STD, robust_scale

# Gaussian noise peaks near sqrt(2 log n) standard deviations; an outlier passes that by this much.
MARGIN = 0.9
# However common outliers are, fewer than one good cell in 50,000 is taken for one.
LEAST_ODDS = 300
# Where the noise estimate is largely signal, its tails are heavy, and the bar is this much higher.
# An outlier must then also be this many times the series's usual step.
UNSETTLED = 2.0
# Anything under this share of the variable's spread is harmless, and on clean data is curvature.
LEAST_SIZE = 0.01
# Cells that suffice to measure that spread. It is the range of the middle 90%, and at least this
# share of the whole range, for a signal that is one narrow peak.
SPREAD_SAMPLE, PEAK_SHARE = 20_000, 0.2
# Clearing one suspect gives the next a nearer neighbour.
CLEARING_ROUNDS = 12
# Points over which the local noise of a series is judged.
LOCAL_WINDOW = 41
# Where an input jumps, a cell may stand out by this many times the variable's spread.
EXPECTED_CORNER = 2.0


def _bar(odds: float) -> float:
    """The standard deviations past which a cell is an outlier, given the odds against one."""
    return float(np.sqrt(2 * np.log(max(odds, LEAST_ODDS)))) + MARGIN


def usual_spread(values: Floats) -> float:
    """The range of `values`, without lone spikes."""
    flat = values.ravel()
    sample = flat[:: max(flat.size // SPREAD_SAMPLE, 1) | 1]
    middle = float(np.ptp(np.quantile(sample, [0.05, 0.95])))
    low, high = np.minimum(flat[1:], flat[:-1]), np.maximum(flat[1:], flat[:-1])
    return max(middle, PEAK_SHARE * float(low.max() - high.min())) if len(low) else middle


def find_outliers(
    axes: Sequence[Axis],
    values: Floats,
    filled: Floats,
    noise: Noise,
    spread: float,
    corners: Bools | None,
) -> Bools:
    """Mark the outliers of `values`. `filled` is `values` with its missing cells interpolated.

    `corners` marks where an input explains a sharp bend.
    """
    measured = np.isfinite(values)
    series = len(axes) == 1
    level = median_filter(filled, size=5 if series else 3) if noise.uneven else filled
    least, in_burst = LEAST_SIZE * spread, np.zeros_like(measured)
    variance = own_variance = np.broadcast_to(noise.variance(level), values.shape)
    if series:
        floor, faulty = np.maximum(variance, (least / SUSPECT) ** 2), np.zeros_like(measured)
        # A burst shows at its edges, so a series with no rough cell is spared the search.
        if (roughness_of(axes[0], filled) ** 2 > _bar(values.size) ** 2 * floor).any():
            faulty, in_burst = find_bursts(axes[0], values, floor, spread)
        good, roughness = screen_series(axes[0], values, measured & ~faulty, variance, least)
        if not noise.settled:
            least = max(least, UNSETTLED * robust_scale(np.diff(filled)))
        local = median_filter(roughness, size=LOCAL_WINDOW, mode="mirror")
        variance = np.maximum(variance, (MEDIAN_TO_STD * local) ** 2)
    else:
        good = screen_field(filled, measured, variance, least)
    bar = _bar(values.size)
    for _ in range(CLEARING_ROUNDS):
        if np.array_equal(good, measured):
            break
        estimate = estimate_cells(axes, values, good, variance)
        # Where outliers are common, less is needed to believe in one more.
        bar = min(bar, _bar(values.size / (1 + np.sum(estimate.surprise > bar))))
        errors = np.abs(values[~good] - estimate.value)
        small = errors <= least
        if corners is not None:
            small |= corners[~good] & (errors < EXPECTED_CORNER * spread)
        if series and not noise.settled:
            # Across several cells of such a series, a polynomial can swing wide.
            small |= np.abs(values[~good] - straight_lines(values, good)) <= least
        needed = np.where(in_burst[~good], SUSPECT, bar) if noise.settled else UNSETTLED * bar
        doubtful = estimate.surprise < needed
        cleared = (doubtful | small) & measured[~good]
        if in_burst.any():
            # Deep inside a burst no prediction is sharp enough to clear a cell; its edges go first.
            cleared &= (binary_dilation(good) | ~in_burst)[~good] | (estimate.leverage < SHARP)
        if not cleared.any():
            break
        good[~good] = cleared
    outlying: Bools = measured & ~good
    if series:
        outlying &= ~recurring_features(axes[0], filled, outlying, own_variance)
    return outlying
