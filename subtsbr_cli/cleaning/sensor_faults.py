"""Faults too widespread for a test against neighbours, which needs most cells to be good."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import binary_dilation
from scipy.special import erfcx

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.cleaning.smoothing import smooth_along
from subtsbr_cli.grids.axis import Axis, constant_stretches
from subtsbr_cli.grids.local_polynomials import AxisLines
from subtsbr_cli.robust import MEDIAN_TO_STD, isolated_extremes

# A code occurs at least this often. A rarer extreme is left to its neighbours to judge.
MIN_CODE_COUNT = 3
# An input may really be off, at 0, so its code must be this many times any other reading.
INPUT_CODE_CONTRAST = 10.0
# Readings are held if at least this many of them are repeated,
MIN_HELD = 12
# and at least this share.
MIN_HELD_SHARE = 0.7
# A coarse readout repeats too, but then moves by one level. Held readings move by this many.
MIN_HELD_LEVELS = 1.5
# A reading is frozen if it repeats this often.
MIN_FROZEN = 12
# If more than this share of the other readings repeat at all, the readout is merely coarse.
CHANCE_REPEATS = 0.1
# Noise crosses a limit again and again; a signal that rests there does not.
MIN_CROSSINGS = 6
# Readings beside the limit lie within this many standard deviations of it.
MAX_HEIGHT = 3.0
# They lie more than this many of their finest steps from it. Counts lie one away, and are unbiased.
MIN_HEIGHT_STEPS = 2.5
# Noise is measured within this many points of a censored reading.
NOISE_REACH = 3
# Rounds that estimate the censored readings.
EM_ROUNDS = 8
# A curve that follows the noise would hide it, so smoothing assumes this many times as much.
STIFFNESS = 1.5
# A slice of a field is suspect if its squared bend is this many times that of slices nearby.
SLICE_CONTRAST = 10.0
# Those are this far away, on both sides, to be clear of a fault's own bend.
SLICE_DISTANCE = 2
# A cell of a suspect slice is bad if it misses its prediction by this many standard deviations.
SLICE_Z = 5.0
# The slice is faulty if this share of its cells are bad.
MIN_BAD_SHARE = 0.2


def _held_repeats(values: Floats) -> Bools:
    """Repeats from a sensor that updates less often than it is logged."""
    steps = np.diff(values, prepend=np.nan)
    repeats: Bools = steps == 0
    is_repeated = repeats[1:][~repeats[:-1]]
    if is_repeated.sum() >= MIN_HELD and is_repeated.mean() >= MIN_HELD_SHARE:
        level_gaps = np.diff(np.unique(values[np.isfinite(values)]))
        moves = np.abs(steps[np.abs(steps) > 0])
        if len(moves) and np.median(moves) > MIN_HELD_LEVELS * np.median(level_gaps):
            return repeats
    return np.zeros_like(repeats)


def _fault_codes(values: Floats, *, is_state: bool) -> Bools:
    """The cells that hold a code for no reading, such as -999."""
    readings = values[np.isfinite(values)]
    coded = np.zeros(values.shape, dtype=np.bool_)
    for code in isolated_extremes(readings):
        cells = values == code
        largest = np.abs(readings[readings != code]).max()
        implausible = is_state or abs(code) > INPUT_CODE_CONTRAST * largest
        if implausible and cells.sum() >= MIN_CODE_COUNT:
            coded |= cells
    return coded


def _frozen_readings(values: Floats) -> Bools:
    """Long stretches of one reading in a series that otherwise jitters: clipping, or a wait."""
    starts, lengths = constant_stretches(values)
    brief = lengths < MIN_FROZEN
    if brief.sum() >= MIN_FROZEN and np.mean(lengths[brief] > 1) <= CHANCE_REPEATS:
        # Noise makes successive differences alternate; a clean series may really come to rest.
        differences = np.diff(values[starts[brief]], 3)
        if np.mean(differences[1:] * differences[:-1] < 0) > 1 / 2:
            return np.repeat(~brief, lengths)
    return np.zeros(len(values), dtype=np.bool_)


def non_readings(values: Floats, *, is_state: bool) -> tuple[Bools, Bools]:
    """The cells that only repeat a held reading, and those that hold a code or a frozen one."""
    # An input may be held on purpose, and a field may be level in part.
    if values.ndim > 1 or not is_state:
        return np.zeros(values.shape, dtype=np.bool_), _fault_codes(values, is_state=is_state)
    held = _held_repeats(values)
    values = np.where(held, np.nan, values)
    return held, _fault_codes(values, is_state=True) | _frozen_readings(values)


def _without_floor(axis: Axis, values: Floats, noise: float) -> Floats:
    """Noisy readings cut off at a limit, as concentrations are at zero, have a biased mean.

    The cure is EM for a censored Gaussian about a smooth curve μ. Under a floor c, with
    a = (c - μ) / s and λ = φ(a) / Φ(a), a reading has mean μ - sλ and variance s²(1 - aλ - λ²).
    Each round puts that mean in place of the censored readings, and fits μ and s again.
    """
    floor = values.min()
    censored = values == floor
    if np.count_nonzero(censored[1:] & ~censored[:-1]) < MIN_CROSSINGS:
        return values
    height = float(np.median(values[binary_dilation(censored) & ~censored]) - floor)
    if not MIN_HEIGHT_STEPS * np.diff(np.unique(values)).min() < height < MAX_HEIGHT * noise:
        return values
    near = binary_dilation(censored, iterations=NOISE_REACH)
    values, hidden_squares = values.copy(), 0.0
    assumed_noise = STIFFNESS * max(noise, MEDIAN_TO_STD * height)
    for _ in range(EM_ROUNDS):
        curve = smooth_along(axis, values, 0, assumed_noise)
        squares = np.sum((values - curve)[near] ** 2) + hidden_squares
        std = float(squares / near.sum()) ** 0.5 or noise
        depth = (floor - curve[censored]) / std
        inverse_mills = (2 / np.pi) ** 0.5 / erfcx(-depth / 2**0.5)
        values[censored] = curve[censored] - std * inverse_mills
        hidden_squares = std**2 * float(np.sum(1 - depth * inverse_mills - inverse_mills**2))
    return values


def uncensored(axis: Axis, values: Floats, noise: float) -> Floats:
    """A complete series, with each reading at a floor or a ceiling set to its expected value."""
    return -_without_floor(axis, -_without_floor(axis, values, noise), noise)


def faulty_slices(axes: Sequence[Axis], values: Floats, variance: float) -> Bools:
    """Mark each dead sensor or bad frame of a complete field, by the slices on both sides."""
    faulty = np.zeros(values.shape, dtype=np.bool_)
    for position, axis in enumerate(axes):
        if len(axis) <= 2 * SLICE_DISTANCE + 2:
            continue
        slices = np.moveaxis(values, position, 0)
        bends = np.pad((np.diff(slices, 2, axis=0) ** 2).reshape(len(axis) - 2, -1).mean(axis=1), 1)
        padded = np.pad(bends, SLICE_DISTANCE)
        nearby = np.maximum(padded[: -2 * SLICE_DISTANCE], padded[2 * SLICE_DISTANCE :])
        for index in np.flatnonzero(bends > SLICE_CONTRAST * nearby):
            suspect = np.zeros_like(faulty)
            np.moveaxis(suspect, position, 0)[index] = True
            # A fast transient bends as sharply, but passes from one neighbour to the other.
            before, middle, after = slices[index - 1 : index + 2].reshape(3, -1)
            turns_back = (middle - before) * (after - middle) <= 0
            lines = AxisLines(axis, position, values, ~suspect)
            predicted = lines.predict(np.nonzero(suspect), np.full(len(middle), variance))
            std = np.sqrt(np.maximum(predicted.misfit, variance) * (1 + predicted.leverage))
            bad = turns_back & (np.abs(middle - predicted.value) > SLICE_Z * std)
            if bad.mean() > MIN_BAD_SHARE:
                faulty |= suspect
    return faulty
