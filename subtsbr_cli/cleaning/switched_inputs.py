"""Inputs that are switched or set, so that their jumps are real and not noise."""

import numpy as np
from scipy.ndimage import binary_dilation, median_filter

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.cleaning.bursts import MAX_BURST
from subtsbr_cli.cleaning.noise import Noise, estimate_noise
from subtsbr_cli.grids.axis import Axis

# An input that repeats exactly on this share of its steps is held between changes.
HELD_SHARE = 0.3
# A readout that flickers changes by one digit; a set point's changes are this share of its range.
MIN_CHANGE = 0.1
# One that also changes on this share of its steps comes from a controller that acts at the samples.
CLOCKED_SHARE = 0.18
# An input whose apparent noise is this share of its standard deviation is a random drive.
RANDOM_SHARE = 0.5
# A state bends sharply within this many points of a jump in its input.
CORNER_REACH = 2
# A measured input jumps where it moves by this many times its usual step.
JUMP_CONTRAST = 6.0
# The usual step is the median of this many.
NEARBY_STEPS = 25
# Levels that last this many points are real, if their jumps explain most of the input. Otherwise
# they must outlast any burst of outliers.
MIN_HOLD = 3
# They do if they leave under this share of its variance.
UNSWITCHED_SHARE = 0.25


def is_held(values: Floats) -> bool:
    """Whether a series stays exactly level between sizeable changes."""
    steps = np.abs(np.diff(values[np.isfinite(values)]))
    changes = steps[steps > 0]
    if not len(changes) or len(changes) > (1 - HELD_SHARE) * len(steps):
        return False
    return bool(np.median(changes) > MIN_CHANGE * (np.nanmax(values) - np.nanmin(values)))


def is_set(values: Floats, noise: float) -> bool:
    """Whether the series of an input, whose differences suggest this `noise`, is exact."""
    return is_held(values) or noise > RANDOM_SHARE * float(np.nanstd(values))


def _halfway(axis: Axis, values: Floats) -> Floats:
    """A clocked input holds each value until the next sample; at a sample it is halfway."""
    earlier = np.roll(values, 1)
    earlier[axis.bounds[:-1]] = np.nan
    return (np.where(np.isnan(earlier), values, earlier) + values) / 2


def staircase(values: Floats) -> Floats:
    """The sum so far of an input's lasting jumps."""
    known = np.flatnonzero(np.isfinite(values))
    readings = values[known]
    steps = np.diff(readings, prepend=readings[:1])
    usual = np.maximum(median_filter(np.abs(steps), NEARBY_STEPS), np.median(np.abs(steps)))
    large = np.abs(steps) > JUMP_CONTRAST * usual
    for hold in (MIN_HOLD, MAX_BURST + 1):
        # A running median keeps edges and removes pulses of under half its width.
        levels = median_filter(readings, 2 * hold - 1, mode="mirror")
        lasting = np.abs(np.diff(levels, prepend=levels[:1])) > np.abs(steps) / 2
        stairs = np.cumsum(np.where(large & lasting, steps, 0.0))
        if np.var(readings - stairs) < UNSWITCHED_SHARE * np.var(readings):
            break
    return np.asarray(np.interp(np.arange(len(values)), known, stairs))


def split_input(
    axis: Axis, values: Floats, noise: Noise
) -> tuple[Floats, Floats | float, Noise, bool]:
    """An input as a part to repair and smooth, its jumps, that part's noise, and if it is clocked.

    Repairing or smoothing across a jump would invent levels that the input never had. A clocked
    input changes only at the samples; the time of any other jump is in doubt. `noise` is that of
    `values` as they stand.
    """
    if is_set(values, noise.scale):
        clocked = is_held(values) and bool(np.mean(np.diff(values) != 0) >= CLOCKED_SHARE)
        exact = Noise(noise.floor, noise.floor)
        return _halfway(axis, values) if clocked else values, 0.0, exact, clocked
    jumps = staircase(values)
    if jumps.any():
        noise = estimate_noise([axis], values - jumps, floor=noise.floor)
    return values - jumps, jumps, noise, False


def near_switches(inputs: list[Floats], size: int) -> Bools:
    """The points of a series around which an input jumps."""
    switches = np.zeros(size, dtype=np.bool_)
    for values in inputs:
        switches[1:] |= np.abs(np.diff(values if is_held(values) else staircase(values))) > 0
    return np.asarray(binary_dilation(switches, iterations=CORNER_REACH))
