"""Inputs that were set rather than measured, so that their jumps are real and not noise."""

import numpy as np
from scipy.ndimage import binary_dilation

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.grids.axis import Axis

# An input that repeats exactly on this share of its steps is held between changes.
HELD_SHARE = 0.3
# A readout that flickers changes by one digit; a set point's changes are this share of its range.
LEAST_CHANGE = 0.1
# One that also changes on this share of its steps comes from a controller that acts at the samples.
CLOCKED_SHARE = 0.18
# Its jumps are then timed, and keep only this share of the doubt. Windows are this many times as
# wide, since a staircase is well averaged only over several of its steps.
CLOCKED_DOUBT, CLOCKED_GRAIN = 0.1, 2.0
# An input whose apparent noise is this share of its spread is a random drive.
RANDOM_SHARE = 0.5
# A state bends sharply within this many points of a jump in its input.
CORNER_REACH = 2


def is_held(values: Floats) -> bool:
    steps = np.abs(np.diff(values[np.isfinite(values)]))
    changes = steps[steps > 0]
    if not len(changes) or len(changes) > (1 - HELD_SHARE) * len(steps):
        return False
    return bool(np.median(changes) > LEAST_CHANGE * (np.nanmax(values) - np.nanmin(values)))


def is_set(values: Floats, noise: float) -> bool:
    """Whether the series of an input, whose differences suggest this `noise`, is exact."""
    return is_held(values) or noise > RANDOM_SHARE * float(np.nanstd(values))


def is_clocked(values: Floats) -> bool:
    """Whether an input's jumps fall on the samples. Of any other, the time is in doubt."""
    return is_held(values) and bool(np.mean(np.diff(values) != 0) >= CLOCKED_SHARE)


def centred(axis: Axis, values: Floats) -> Floats:
    """A clocked input holds each value until the next sample; at a sample it is halfway."""
    earlier = np.roll(values, 1)
    earlier[axis.bounds[:-1]] = values[axis.bounds[:-1]]
    return (earlier + values) / 2


def near_switches(inputs: list[Floats], size: int) -> Bools:
    """The points of a series around which a held input changes."""
    switches = np.zeros(size, dtype=np.bool_)
    for values in filter(is_held, inputs):
        switches[1:] |= np.abs(np.diff(values)) > 0
    return np.asarray(binary_dilation(switches, iterations=CORNER_REACH))
