"""A measured variable made ready for differentiation: repaired, with its noise known."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.cleaning.correlated_noise import noise_correlation
from subtsbr_cli.cleaning.imputation import fill
from subtsbr_cli.cleaning.local_outliers import find_outliers
from subtsbr_cli.cleaning.noise import estimate_noise
from subtsbr_cli.cleaning.sensor_faults import non_readings, uncensored
from subtsbr_cli.cleaning.smoothing import Smoothed, smooth
from subtsbr_cli.cleaning.switched_inputs import split_input
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.grids.stencils import local_residuals

# No measurement is more exact than this share of its size; it keeps variances above zero.
PRECISION = 1e-12
# Even for a column of zeros, variances and their products must not underflow.
SMALLEST_NOISE = 1e-60
# Past this many cells for each measurement, a variable was logged at a lower rate.
SPARSE = 1.5
# Detail is unresolved if it escapes a polynomial of this degree, as accurate as the stencils are.
DETAIL_DEGREE = 7
# One point more than that polynomial interpolates.
DETAIL_POINTS = DETAIL_DEGREE + 2
# A squared residual passes this many noise variances once in a million cells.
CHANCE_DETAIL = 24.0
# Errors from unresolved detail add up coherently, so they count this many times what noise would.
DETAIL_WEIGHT = 10.0
# The jumps of a clocked input have known times, so they keep only this share of that weight.
CLOCKED_DETAIL_SHARE = 0.1
# Windows over a clocked input are this many times as wide, to average several of its steps.
CLOCKED_CORRELATION_LENGTH = 2.0


@dataclass(frozen=True)
class Cleaned:
    """Arrays have the shape of the grid. A scalar in place of one holds for every cell."""

    values: Floats
    """As measured, with missing and outlying cells interpolated."""
    smoothed: Smoothed
    noise: float
    """The root-mean-square noise of a measured cell."""
    measured_variance: Floats | float
    """The noise variance of a measurement at each cell."""
    variance: Floats | float
    """Each cell's error variance; larger around interpolated cells and unresolved detail."""
    outlying: Bools
    guessed: Bools
    """Cells too far from any measurement to use."""
    correlation_length: float
    """Cells that amount to one independent measurement."""
    faulty: Bools | bool = False
    """The outliers that hold a code or a frozen reading, which need no neighbour to show it."""
    censored: Bools | bool = False
    """The outliers that were cut off at a limit. `values` holds their expected values."""
    held: Bools | bool = False
    """The cells that only repeat the last reading. They count as missing."""


def _unresolved_variance(
    axes: Sequence[Axis], values: Floats, noise_variance: Floats | float
) -> Floats | float:
    """A variance for detail that the grid is too coarse to follow: shocks, kinks, fast starts.

    No stencil is accurate there, so such cells must count for less. It is in proportion to the
    largest r² - 24σ² nearby, along any axis, where r is the residual from a local polynomial.
    """
    worst: Floats | float = 0.0
    for position, axis in enumerate(axes):
        squares = local_residuals(axis, values, position, DETAIL_POINTS, DETAIL_DEGREE) ** 2
        excess = squares - CHANCE_DETAIL * noise_variance
        if excess.max() > 0:
            worst = np.maximum(worst, maximum_filter1d(excess, DETAIL_POINTS // 2 + 1, position))
    return DETAIL_WEIGHT * worst


def clean(
    axes: Sequence[Axis],
    values: Floats,
    *,
    repair: bool,
    is_state: bool = True,
    corners: Bools | None = None,
) -> Cleaned:
    """Fill the missing (NaN) cells of `values`, measure its noise and, if asked, `repair` it.

    `corners` marks where an input explains a sharp bend.
    """
    series = len(axes) == 1
    held = faulty = outlying = censored = np.zeros(values.shape, np.bool_)
    if repair:
        held, faulty = non_readings(values, is_state=is_state)
        values = np.where(held | faulty, np.nan, values)
    good = np.isfinite(values)
    floor = max(PRECISION * float(np.abs(values[good]).mean()), SMALLEST_NOISE)
    noise = estimate_noise(axes, values, good, floor)
    jumps: Floats | float = 0.0
    clocked = False
    if series and not is_state:
        values, jumps, noise, clocked = split_input(axes[0], values, noise)

    # An input without noise is a set point, and its pulses are real.
    if repair and (is_state or not noise.negligible):
        outlying, noise, filled = find_outliers(axes, values, noise, corners)
        good &= ~outlying
    else:
        filled = fill(axes, values, good, noise)
    if repair and is_state and series:
        within = np.clip(filled.values, values[good].min(), values[good].max())
        expected = uncensored(axes[0], within, noise.scale)
        censored = good & (expected != within)
        if censored.any():
            noise = estimate_noise(axes, expected, good, floor)
            filled = filled._replace(values=expected)

    # Over long stretches, noise is that of a full series with this many times the variance.
    cells_per_reading = 1 / float(good.mean())
    rms_noise = float(np.sqrt(np.mean(noise.variance(filled.values))))
    if cells_per_reading > SPARSE:
        correlation_length, excess = cells_per_reading, 1.0
    elif clocked:
        correlation_length, excess = CLOCKED_CORRELATION_LENGTH, 1.0
    else:
        correlation_length, excess = noise_correlation(axes, filled.values, noise)
    long_run_noise = rms_noise * (cells_per_reading * excess) ** 0.5
    smoothed = smooth(axes, filled.values, long_run_noise)

    noise_variance = noise.variance(smoothed.values) * excess
    measured_variance = noise_variance * cells_per_reading
    repaired = filled.values + jumps
    unresolved = _unresolved_variance(axes, repaired, measured_variance)
    if clocked:
        unresolved = unresolved * CLOCKED_DETAIL_SHARE
    return Cleaned(
        values=repaired,
        smoothed=replace(smoothed, values=smoothed.values + jumps),
        noise=rms_noise,
        measured_variance=measured_variance,
        variance=noise_variance * filled.inflation + filled.squared_bias + unresolved,
        outlying=faulty | outlying | censored,
        guessed=filled.guessed,
        correlation_length=correlation_length,
        faulty=faulty,
        censored=censored,
        held=held,
    )
