"""Inputs that are switched or set, so that their jumps are real and not noise."""

import numpy as np
from scipy.ndimage import binary_dilation, median_filter

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.cleaning.bursts import MAX_BURST
from subtsbr_cli.grids.axis import Axis

# An input that repeats exactly on this share of its steps is held between changes.
HELD_SHARE = 0.3
# A readout that flickers changes by one digit; a set point's changes are this share of its range.
LEAST_CHANGE = 0.1
# One that also changes on this share of its steps comes from a controller that acts at the samples.
CLOCKED_SHARE = 0.18
# Its jumps are then timed, and keep only this share of the doubt. Windows are this many times as
# wide, since a staircase is well averaged only over several of its steps.
CLOCKED_DOUBT, CLOCKED_CORRELATION_LENGTH = 0.1, 2.0
# An input whose apparent noise is this share of its spread is a random drive.
RANDOM_SHARE = 0.5
# A state bends sharply within this many points of a jump in its input.
CORNER_REACH = 2
# A measured input jumps where it moves by this many times its usual step among this many.
JUMP_CONTRAST, NEARBY_STEPS = 6.0, 25
# Jumps that last this many points are real if they leave under this share of the input's variance.
# Otherwise they must outlast any burst of outliers.
LEAST_HOLD, UNSWITCHED_SHARE = 3, 0.25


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


def staircase(values: Floats) -> Floats:
    """The sum so far of an input's lasting jumps. What is left can be repaired and smoothed."""
    known = np.flatnonzero(np.isfinite(values))
    readings = values[known]
    steps = np.diff(readings, prepend=readings[:1])
    usual = np.maximum(median_filter(np.abs(steps), NEARBY_STEPS), np.median(np.abs(steps)))
    for hold in (LEAST_HOLD, MAX_BURST + 1):
        # A running median keeps edges and removes pulses of under half its width.
        levels = median_filter(readings, 2 * hold - 1, mode="mirror")
        lasting = np.abs(np.diff(levels, prepend=levels[:1])) > np.abs(steps) / 2
        stairs = np.cumsum(steps * (lasting & (np.abs(steps) > JUMP_CONTRAST * usual)))
        if np.var(readings - stairs) < UNSWITCHED_SHARE * np.var(readings):
            break
    return np.asarray(np.interp(np.arange(len(values)), known, stairs))


def near_switches(inputs: list[Floats], size: int) -> Bools:
    """The points of a series around which an input jumps."""
    switches = np.zeros(size, dtype=np.bool_)
    for values in inputs:
        switches[1:] |= np.abs(np.diff(values if is_held(values) else staircase(values))) > 0
    return np.asarray(binary_dilation(switches, iterations=CORNER_REACH))
