"""Outlying cells: screened cheaply, then each confirmed against its good neighbours.

A cell is an outlier only if its neighbours agree with each other and not with it, along every
axis. A narrow peak fails that test, because no polynomial fits its flanks either.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_dilation, laplace, maximum_filter, median_filter

from subtsbr_cli.arrays import Bools, Floats, Ints
from subtsbr_cli.grids import lines
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.grids.bursts import find_bursts
from subtsbr_cli.grids.noise import Noise
from subtsbr_cli.grids.stencils import misfit_stencil
from subtsbr_cli.robust import MEDIAN_TO_STD

# Standard deviations at which a cell becomes a suspect.
SUSPECT = 3.5
# Gaussian noise peaks near sqrt(2 log n) standard deviations; an outlier passes that by this much.
MARGIN = 0.9
# However common outliers are, fewer than one good cell in 50,000 is taken for one.
LEAST_ODDS = 300
# Where the noise estimate is largely signal, its tails are heavy, and the bar is this much higher.
UNSETTLED = 2.0
# Anything under this share of the variable's spread is harmless, and on clean data is curvature.
LEAST_SIZE = 0.01
# Cells that suffice to measure that spread.
SPREAD_SAMPLE = 20_000
# One outlier hides its neighbours, so screening repeats on the repaired values.
SERIES_ROUNDS, FIELD_ROUNDS = 2, 8
# Clearing one suspect gives the next a nearer neighbour.
CLEARING_ROUNDS = 12
# Points over which the local noise of a series is judged.
LOCAL_WINDOW = 41
# A prediction with less leverage than this can tell a good cell from a bad one.
SHARP = 3.0
# Pooling the axes may make a cell at most this many times as surprising as any one does.
POOLING_GAIN = 1.5
# At a corner, lines from the sides miss by under this share of what a curve does.
CORNER = 0.4
# Noise alone rarely makes the neighbours' misfit more than this many times its variance.
CHANCE_MISFIT = 3.0


@dataclass(frozen=True)
class Estimate:
    """Values for the cells that are not good, in the order of `np.nonzero`."""

    value: Floats
    leverage: Floats
    """The noise in each value, as a multiple of a measured cell's variance."""
    doubt: Floats
    """The variance that comes from the signal's curvature."""
    surprise: Floats
    """How far the measured value lies from it, in standard deviations."""


def estimate_cells(axes: Sequence[Axis], values: Floats, good: Bools, variance: Floats) -> Estimate:
    """Predict each cell that is not `good` along every axis, and pool the predictions."""
    index = np.nonzero(~good)
    found = [
        lines.Lines(axis, at, values, good).predict(index, variance[index])
        for at, axis in enumerate(axes)
    ]
    value, leverage, misfit = (
        np.array([getattr(one, part) for one in found]) for part in ("value", "leverage", "misfit")
    )
    noise = variance[index]
    judged = np.isfinite(misfit)
    excess = np.maximum(np.where(judged, misfit, 0) - CHANCE_MISFIT * noise, 0)
    with np.errstate(all="ignore"):
        error = leverage * noise + (1 + leverage) * excess
        # An axis too short to check its own prediction serves only where there is no other.
        error[~judged & judged.any(axis=0)] = np.inf
        weights = np.nan_to_num(error.min(axis=0) / error)
        weights = np.nan_to_num(weights / weights.sum(axis=0))
        pooled = (weights * value).sum(axis=0)
        spread = np.where(weights > 0, weights**2 * leverage, 0).sum(axis=0)
        doubt = np.where(weights > 0, weights * (1 + leverage) * excess, 0).sum(axis=0)
        spread[weights.sum(axis=0) == 0] = np.inf
        surprise = np.abs(values[index] - pooled) / np.sqrt(noise * (1 + spread) + doubt)
        # Pooling averages out noise but not bias, so every sharp axis must be surprised as well.
        alone = np.abs(values[index] - value) / np.sqrt(noise + error)
        alone = np.where(judged & (leverage < SHARP), alone, np.inf).min(axis=0)
        surprise = np.minimum(surprise, POOLING_GAIN * alone)
    return Estimate(pooled, spread, doubt, np.where(judged.any(axis=0), surprise, 0))


def _screen_series(
    axis: Axis, values: Floats, good: Bools, variance: Floats, least: float
) -> tuple[Bools, Floats, Ints]:
    """`good` without the suspects, and each cell's distance from a local polynomial without them."""
    bar = np.maximum(SUSPECT * np.sqrt(variance), least)
    filled, good = values.copy(), good.copy()
    for _ in range(SERIES_ROUNDS):
        if not good.all():
            filled[~good] = estimate_cells([axis], values, good, variance).value
        roughness = np.abs(misfit_stencil(axis, lines.NEIGHBOURS + 1, lines.DEGREE) @ filled)
        peaks = (
            good
            & (roughness > bar)
            & (roughness == maximum_filter(roughness, lines.NEIGHBOURS + 1))
        )
        if not peaks.any():
            break
        good &= ~peaks
    # Screening is weakest at the ends of a run, so they are always examined.
    good[axis.bounds[:-1]] = good[axis.bounds[1:] - 1] = False
    return good, roughness


def _screen_field(filled: Floats, good: Bools, variance: Floats, least: float) -> Bools:
    """`good` without the cells that stand out most from the mean of their nearest neighbours."""
    # Odd reflection keeps a slope at the edge from looking like a spike.
    padded = np.pad(filled, 1, mode="reflect", reflect_type="odd")
    flat, kept = padded.ravel(), np.pad(good, 1).ravel()
    strides = np.array(padded.strides) // padded.itemsize
    offsets = np.concatenate([strides, -strides])
    bar = np.pad(np.maximum(SUSPECT * np.sqrt(variance), least), 1)
    for position in range(bar.ndim):
        # On an edge, one pair of neighbours says nothing.
        np.moveaxis(bar, position, 0)[[1, -2]] *= 1 - 1 / bar.ndim
    bar = bar.ravel()
    distance = np.abs(laplace(padded).ravel()) / len(offsets)
    # Replacing a cell changes only its neighbours, so later rounds look no further.
    watched = np.flatnonzero(kept & (distance > bar))
    replaced = watched[:0]
    for _ in range(FIELD_ROUNDS):
        around = watched[:, None] + offsets
        distance[watched] = np.abs(flat[watched] - flat[around].mean(axis=1))
        peaks = watched[
            (distance[watched] > bar[watched])
            & (distance[watched] >= (distance * kept)[around].max(axis=1))
        ]
        if not len(peaks):
            break
        kept[peaks] = False
        replaced = np.concatenate([replaced, peaks])
        flat[replaced] = np.median(flat[replaced[:, None] + offsets], axis=1)
        watched = np.union1d(watched, (peaks[:, None] + offsets).ravel())
        watched = watched[kept[watched]]
    good = kept.reshape(padded.shape)[(slice(1, -1),) * filled.ndim].copy()
    # That reflection hides the corners, so they are always examined.
    good[np.ix_(*[[0, -1]] * good.ndim)] = False
    return good


def _is_corner(axis: Axis, values: Floats, cells: Ints, errors: Floats) -> Bools:
    """Whether straight lines from both sides lead to each cell far better than a curve does."""
    around = np.clip(cells[:, None] + np.array([-2, -1, 2, 1]), 0, len(axis) - 1)
    inside = (axis.segment[around] == axis.segment[cells, None]).all(axis=1)
    times, heights = axis.coordinates[around] - axis.coordinates[cells, None], values[around]
    with np.errstate(all="ignore"):
        slopes = (heights[:, 1::2] - heights[:, ::2]) / (times[:, 1::2] - times[:, ::2])
        misses = np.abs(heights[:, 1::2] - slopes * times[:, 1::2] - values[cells, None])
    corner: Bools = inside & (misses.max(axis=1) < CORNER * errors)
    return corner


def _bar(odds: float) -> float:
    """The standard deviations past which a cell is an outlier, given the odds against one."""
    return float(np.sqrt(2 * np.log(max(odds, LEAST_ODDS)))) + MARGIN


def find_outliers(axes: Sequence[Axis], values: Floats, filled: Floats, noise: Noise) -> Bools:
    """Mark the outliers of `values`. `filled` is `values` with its missing cells interpolated."""
    measured = np.isfinite(values)
    series = len(axes) == 1
    level = median_filter(filled, size=5 if series else 3) if series or noise.grows else filled
    sample = level.ravel()[:: max(level.size // SPREAD_SAMPLE, 1) | 1]
    spread = float(np.ptp(np.quantile(sample, [0.05, 0.95])))
    least = LEAST_SIZE * spread
    variance = np.broadcast_to(noise.variance(level), values.shape)
    if series:
        faulty = find_bursts(axes[0], values, variance, spread)
        good, roughness = _screen_series(axes[0], values, measured & ~faulty, variance, least)
        local = median_filter(roughness, size=LOCAL_WINDOW, mode="mirror")
        variance = np.maximum(variance, (MEDIAN_TO_STD * local) ** 2)
    else:
        faulty = np.zeros_like(measured)
        good = _screen_field(filled, measured, variance, least)
    bar = _bar(values.size)
    for _ in range(CLEARING_ROUNDS):
        if np.array_equal(good, measured):
            break
        estimate = estimate_cells(axes, values, good, variance)
        # Where outliers are common, less is needed to believe in one more.
        bar = min(bar, _bar(values.size / (1 + np.sum(estimate.surprise > bar))))
        errors = np.abs(values[~good] - estimate.value)
        small = errors <= least
        if series:
            small |= _is_corner(axes[0], values, np.flatnonzero(~good), errors)
        needed = np.where(faulty[~good], SUSPECT, bar) if noise.settled else UNSETTLED * bar
        doubtful = estimate.surprise < needed
        # Deep inside a burst no prediction is sharp enough to clear a cell; its edges go first.
        reached = binary_dilation(good)[~good] | (estimate.leverage < SHARP) | ~faulty[~good]
        cleared = (doubtful | small) & reached & measured[~good]
        if not cleared.any():
            break
        good[~good] = cleared
    outlying: Bools = measured & ~good
    return outlying
