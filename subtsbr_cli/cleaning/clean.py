"""A measured variable made ready for differentiation: repaired, with its noise known."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import binary_opening, maximum_filter1d, uniform_filter

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.cleaning import switched_inputs
from subtsbr_cli.cleaning.censoring import uncensored
from subtsbr_cli.cleaning.correlated_noise import NoiseCorrelation, noise_correlation
from subtsbr_cli.cleaning.held_readings import held_repeats
from subtsbr_cli.cleaning.imputation import estimate_cells, straight_lines
from subtsbr_cli.cleaning.local_outliers import find_outliers, usual_spread
from subtsbr_cli.cleaning.noise import Noise, estimate_noise
from subtsbr_cli.cleaning.sensor_faults import fault_codes, faulty_slices, frozen_readings
from subtsbr_cli.cleaning.smoothing import Smoothed, smooth
from subtsbr_cli.grids.axis import Axis, along
from subtsbr_cli.grids.stencils import misfit_stencil

# No measurement is more exact than this share of its size; it keeps variances above zero.
PRECISION = 1e-12
# Outliers are sought again while leaving them out lowers the noise or the spread this much.
DETECTION_ROUNDS, NOISE_FALLING, SPREAD_FALLING = 4, 0.7, 0.3
# Even for a column of zeros, variances and their products must not underflow.
SMALLEST_NOISE = 1e-60
# The share of measured cells is judged over about this many of them, along each axis.
DENSITY_WINDOW = 9
# Past this many cells for each measurement, a variable was logged at a lower rate.
SPARSE = 1.5
# A patch of a field this wide along every axis is a hole, and windows avoid it.
HOLE = 4
# So is a stretch of a series that lacks this many measurements in a row.
LONG_GAP = 12
# A filled cell whose noise is amplified more than this is a guess, and is interpolated linearly.
MAX_LEVERAGE = 30.0
# Detail is unresolved where it escapes a polynomial as accurate as the stencils, by more than
# noise does once in a million cells. Its errors add up coherently, hence the weight.
DETAIL_POINTS, DETAIL_DEGREE, CHANCE_DETAIL, DETAIL_WEIGHT = 9, 7, 24.0, 10.0


@dataclass(frozen=True)
class Cleaned:
    values: Floats
    """As measured, with missing and outlying cells interpolated."""
    smoothed: Smoothed
    noise: float
    """The root-mean-square noise of a measured cell."""
    measured_variance: Floats | float
    """The noise variance of a measurement at each cell."""
    variance: Floats | float
    """Each cell's noise variance; larger in and around interpolated cells."""
    outlying: Bools
    guessed: Bools
    """Cells too far from any measurement to use."""
    correlation_length: float
    """Cells that amount to one independent measurement."""
    faulty: Bools | bool = False
    """The outliers that hold a code or a frozen reading, which need no neighbour to show it."""
    censored: Bools | bool = False
    """The outliers that were cut off at a limit, and now hold their expected values."""
    held: Bools | bool = False
    """The cells that only repeat the last reading. They count as missing."""


@dataclass(frozen=True)
class _Filled:
    values: Floats
    inflation: Floats | float
    """Each cell's noise variance, as a multiple of a measurement's."""
    doubt: Floats | float
    """The variance that interpolating a curved signal adds."""
    guessed: Bools


def _holes(missing: Bools, width: int) -> Bools:
    """The cells in blocks that are `missing` for that `width` along every axis."""
    corners = missing
    for position in range(missing.ndim):
        lines = np.moveaxis(corners, position, 0)
        for _ in range(HOLE - 1):
            lines = lines[1:] & lines[:-1]
        corners = np.moveaxis(lines, 0, position)
    # Most grids have not even the smallest block, which is far quicker to see.
    if not corners.any():
        return np.zeros_like(missing)
    return np.asarray(binary_opening(missing, np.ones([width] * missing.ndim, dtype=np.bool_)))


def _fill(axes: Sequence[Axis], values: Floats, good: Bools, noise: Noise) -> _Filled:
    guessed = np.zeros_like(good)
    if good.all():
        return _Filled(values, 1.0, 0.0, guessed)
    filled = values.copy()
    filled[~good] = straight_lines(values, good)
    estimate = estimate_cells(
        axes, values, good, np.broadcast_to(noise.variance(filled), values.shape)
    )
    trusted = estimate.leverage < MAX_LEVERAGE
    filled[~good] = np.where(trusted, estimate.value, filled[~good])
    guessed[~good] = ~trusted
    if len(axes) > 1:
        # The rim of a hole is extrapolated along every axis.
        guessed |= _holes(~good, HOLE)
    else:
        guessed = _holes(~good, round(LONG_GAP / good.mean()))
    # Interpolated cells repeat their neighbours' noise, so it averages out more slowly there.
    window = round(DENSITY_WINDOW / good.mean())
    inflation = 1 / np.maximum(uniform_filter(good.astype(np.float64), window), 1 / window)
    inflation[~good] *= np.clip(estimate.leverage, 1, MAX_LEVERAGE)
    doubt = np.zeros(values.shape)
    doubt[~good] = estimate.doubt
    return _Filled(filled, inflation, doubt, guessed)


def _unresolved(axes: Sequence[Axis], values: Floats, variance: Floats | float) -> Floats | float:
    """A variance for detail that the grid is too coarse to follow: shocks, kinks, fast starts.

    No stencil is accurate there, so such cells must count for less.
    """
    worst: Floats | float = 0.0
    for position, axis in enumerate(axes):
        squares = along(misfit_stencil(axis, DETAIL_POINTS, DETAIL_DEGREE), values, position) ** 2
        excess = squares - CHANCE_DETAIL * variance
        if excess.max() > 0:
            worst = np.maximum(worst, maximum_filter1d(excess, DETAIL_POINTS // 2 + 1, position))
    return DETAIL_WEIGHT * worst


def _repair(
    axes: Sequence[Axis], values: Floats, noise: Noise, floor: float, corners: Bools | None
) -> tuple[Bools, Noise, _Filled]:
    """The outliers, and the noise and filled values without them."""
    measured = np.isfinite(values)
    bridged = filled = _fill(axes, values, measured, noise)
    outlying, spread = np.zeros_like(measured), usual_spread(bridged.values)
    for _ in range(DETECTION_ROUNDS):
        found = find_outliers(axes, values, bridged.values, noise, spread, corners)
        if np.array_equal(found, outlying):
            break
        # Outliers inflate the noise and the spread, which in turn hide the smaller of them.
        outlying, old_noise, old_spread = found, noise.scale, spread
        noise = estimate_noise(axes, values, measured & ~outlying, floor)
        filled = _fill(axes, values, measured & ~outlying, noise)
        spread = usual_spread(filled.values)
        if noise.scale >= NOISE_FALLING * old_noise and spread >= SPREAD_FALLING * old_spread:
            break
    if (
        len(axes) > 1
        and (
            slices := faulty_slices(
                axes, filled.values, float(np.max(noise.variance(filled.values)))
            )
        ).any()
    ):
        outlying = outlying | (slices & measured)
        filled = _fill(axes, values, measured & ~outlying, noise)
    return outlying, noise, filled


def clean(
    axes: Sequence[Axis],
    values: Floats,
    *,
    repair: bool,
    is_state: bool = True,
    corners: Bools | None = None,
) -> Cleaned:
    """Fill the missing cells of `values` and, if asked, `repair` its outliers.

    `corners` marks where an input explains a sharp bend.
    """
    held = repair and is_state and len(axes) == 1 and held_repeats(values)
    if np.any(held):
        values = np.where(held, np.nan, values)
    faults = fault_codes(values, is_state=is_state) if repair else np.zeros(values.shape, np.bool_)
    if repair and is_state and len(axes) == 1:
        faults |= frozen_readings(values)
    coded, censored = faults, np.zeros_like(faults)
    values = np.where(faults, np.nan, values) if faults.any() else values
    good = np.isfinite(values)
    floor = max(PRECISION * float(np.abs(values[good]).mean()), SMALLEST_NOISE)
    noise = estimate_noise(axes, values, good, floor)
    clocked = False
    stairs: Floats | float = 0.0
    if not is_state and len(axes) == 1:
        if switched_inputs.is_set(values, noise.scale):
            noise, clocked = Noise(floor), switched_inputs.is_clocked(values)
            values = switched_inputs.centred(axes[0], values) if clocked else values
        elif np.any(stairs := switched_inputs.staircase(values)):
            # Repairing or smoothing across a jump would invent levels that the input never had.
            values = values - stairs
            noise = estimate_noise(axes, values, good, floor)
    # An input without noise is a set point, and its pulses are real.
    if repair and (is_state or noise.scale > floor):
        outlying, noise, filled = _repair(axes, values, noise, floor, corners)
        good, faults = good & ~outlying, faults | outlying
    else:
        filled = _fill(axes, values, good, noise)
    if repair and is_state and len(axes) == 1:
        within = np.clip(filled.values, values[good].min(), values[good].max())
        expected = uncensored(axes[0], within, noise.scale)
        if (censored := good & (expected != within)).any():
            noise, faults = estimate_noise(axes, expected, good, floor), faults | censored
            filled = replace(filled, values=expected)
    # A channel logged at a lower rate is, over long stretches, as noisy as a full one with this.
    sparseness = 1 / float(good.mean())
    typical = float(np.sqrt(np.mean(noise.variance(filled.values))))
    correlation = NoiseCorrelation(
        sparseness
        if sparseness > SPARSE
        else switched_inputs.CLOCKED_CORRELATION_LENGTH
        if clocked
        else 1.0
    )
    if len(axes) == 1 and sparseness <= SPARSE and not noise.uneven and noise.scale > floor:
        correlation = noise_correlation(axes[0], filled.values, typical)
    smoothed = smooth(axes, filled.values, typical * (sparseness * correlation.excess) ** 0.5)
    own = noise.variance(smoothed.values) * correlation.excess
    variance = own * filled.inflation + filled.doubt
    whole = filled.values + stairs if np.ndim(stairs) else filled.values
    detail = _unresolved(axes, whole, own * sparseness)
    variance = variance + (detail * switched_inputs.CLOCKED_DOUBT if clocked else detail)
    return Cleaned(
        whole,
        replace(smoothed, values=smoothed.values + stairs),
        typical,
        own * sparseness,
        variance,
        faults,
        filled.guessed,
        correlation.length,
        coded,
        censored,
        held,
    )
