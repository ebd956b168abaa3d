"""Faults too widespread for a test against neighbours: codes, dead sensors and bad frames."""

from collections.abc import Sequence

import numpy as np

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.grids.local_polynomials import Lines

# A code is the least or the greatest reading, and occurs at least this often.
MIN_REPEATS = 3
# The other readings must be varied enough to be a measurement, not the far side of a switch.
MIN_LEVELS = 10
# An input may really be off, at 0, so its code must be this many times any other reading.
INPUT_CONTRAST = 10.0
# A reading is frozen if it repeats this often, where under this share of the others repeat at all.
MIN_FROZEN, CHANCE_REPEATS = 12, 0.1
# A slice of a field is suspect if its squared bend is this many times that of slices nearby, and
# faulty if this share of its cells miss their neighbours' prediction by this many deviations.
SLICE_CONTRAST, SLICE_SHARE, SLICE_SURPRISE = 10.0, 0.2, 5.0
# Slices this far away, on both sides, are clear of a fault's own bend.
CLEAR = 2


def fault_codes(values: Floats, *, is_state: bool) -> Bools:
    """Mark a repeated extreme, such as -999, further from the other readings than they range.

    This finds dropouts however many there are, where tests against neighbours need most to be good.
    """
    known = values[np.isfinite(values)]
    faults = np.zeros(values.shape, dtype=np.bool_)
    for code in (known.min(), known.max()):
        if np.count_nonzero(known == code) < MIN_REPEATS:
            continue
        others = known[known != code]
        if len(np.unique(others)) < MIN_LEVELS:
            continue
        apart = np.abs(others - code).min() > np.ptp(others)
        if apart and (is_state or abs(code) > INPUT_CONTRAST * np.abs(others).max()):
            faults |= values == code
    return faults


def frozen_readings(values: Floats) -> Bools:
    """Long stretches of one reading in a series that otherwise jitters: clipping, or a wait."""
    frozen = np.zeros(len(values), dtype=np.bool_)
    edges = np.concatenate([[0], np.flatnonzero(np.diff(values) != 0) + 1, [len(values)]])
    lengths = np.diff(edges)
    brief = lengths < MIN_FROZEN
    if brief.all() or brief.sum() < MIN_FROZEN or np.mean(lengths[brief] > 1) > CHANCE_REPEATS:
        return frozen
    bends = np.diff(values[edges[:-1][brief]], 3)
    # Noise makes successive differences alternate; a clean series may really come to rest.
    return np.repeat(~brief, lengths) if np.mean(bends[1:] * bends[:-1] < 0) > 1 / 2 else frozen


def faulty_slices(axes: Sequence[Axis], values: Floats, variance: float) -> Bools:
    """Mark each sensor or frame of a complete field that stands apart from the two beside it."""
    faults = np.zeros(values.shape, dtype=np.bool_)
    for position, axis in enumerate(axes):
        if len(axis) <= 2 * CLEAR + 2:
            continue
        slices = np.moveaxis(values, position, 0)
        bends = np.pad((np.diff(slices, 2, axis=0) ** 2).reshape(len(axis) - 2, -1).mean(axis=1), 1)
        padded = np.pad(bends, CLEAR)
        around = np.maximum(padded[: -2 * CLEAR], padded[2 * CLEAR :])
        for index in np.flatnonzero(bends > SLICE_CONTRAST * around):
            suspect = np.zeros_like(faults)
            np.moveaxis(suspect, position, 0)[index] = True
            cells = np.nonzero(suspect)
            guess = Lines(axis, position, values, ~suspect).predict(
                cells, np.full(len(cells[0]), variance)
            )
            scale = np.sqrt(np.maximum(guess.misfit, variance) * (1 + guess.leverage))
            surprising = np.abs(values[cells] - guess.value) > SLICE_SURPRISE * scale
            # A fast transient bends as sharply, but passes from one neighbour to the other.
            before, own, after = slices[index - 1 : index + 2].reshape(3, -1)
            if np.mean(surprising & ((own - before) * (after - own) <= 0)) > SLICE_SHARE:
                faults |= suspect
    return faults
