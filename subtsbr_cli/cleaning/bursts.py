"""Spikes, bursts and dropouts in a series, found all at once so that none hides another.

Each point is either extrapolated from the last few good points, at a cost of the logarithm of
the error, or skipped, at a fixed cost. A beam search finds the cheapest choice for the whole
series. A sharp but real feature costs more when points are skipped, while one outlier spoils
several extrapolations in a row. Costs are minus log probabilities.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from subtsbr_cli.arrays import Bools, Floats, Ints
from subtsbr_cli.compiled import compiled
from subtsbr_cli.grids.axis import Axis, constant_stretches

# A cubic through this many good points predicts the next.
MEMORY = 4
# An error's density falls as its size to the power of -2 TAIL: slowly, for sharp features' sake.
TAIL = 0.75
# Minus the log prior odds that an outlier starts a burst.
START_COST = 3.5
# Minus the log prior odds that it continues one.
CONTINUE_COST = 0.7
# On even steps, a clean extrapolation has this many times the noise's variance.
EXTRAPOLATION_VARIANCE = 70.0
# Outliers range over at least this many times the noise.
MIN_OUTLIER_RANGE = 30.0
# A longer stretch may be real, unless the reading is stuck.
MAX_BURST = 12
# Histories followed at once.
BEAM_WIDTH = 24
# A history that costs this much more than the best will not catch up.
BEAM_MARGIN = 32.0
# A point's fate is settled this many points later, so that a history fits one 64-bit word.
LAG = 60
# A stuck reading is a dropout only while it fills less than this share of its run.
MAX_STUCK_SHARE = 0.3
# The series must jump into and out of it by this many times its steps nearby.
STUCK_CONTRAST = 6.0
# A burst needs jumps of this many times the steps nearby.
BURST_CONTRAST = 2.5
# The steps on each side that count as nearby.
NEARBY_STEPS = 6
# Fewer points than this are spikes, which their neighbours can confirm.
MIN_STRETCH = 3


class _Beam(NamedTuple):
    """Ways to have come as far as the current point."""

    costs: Floats
    histories: Ints
    """Bit k says that the point k before the current one was skipped."""
    outlooks: Ints
    """Equal for histories that agree on their last good points, and so have the same future."""


@compiled
def _last_good(history: int, point: int, recent: Ints) -> int:
    """Fill `recent` with the last points before `point` that were not skipped, and count them."""
    count = 0
    for back in range(min(point, LAG)):
        if not history >> back & 1:
            recent[count] = point - 1 - back
            count += 1
            if count == MEMORY:
                break
    return count


@compiled
def _keep_cost(times: Floats, values: Floats, variance: Floats, point: int, recent: Ints) -> float:
    """½ log v + TAIL log(1 + e² / v), for the error e, of variance v, of Lagrange's formula."""
    error, error_variance = values[point], variance[point]
    for j in recent:
        weight = 1.0
        for k in recent:
            if k != j:
                weight *= (times[point] - times[k]) / (times[j] - times[k])
        error -= weight * values[j]
        error_variance += weight * weight * variance[j]
    return 0.5 * math.log(error_variance) + TAIL * math.log1p(error**2 / error_variance)


@compiled
def _prune(offers: _Beam, offered: int, beam: _Beam) -> int:
    """Move the cheapest of each outlook to `beam`, cheapest first, and count them."""
    costs, outlooks = offers.costs, offers.outlooks
    for size in range(BEAM_WIDTH):
        best = 0
        for offer in range(offered):
            if costs[offer] < costs[best]:
                best = offer
        if size and costs[best] > beam.costs[0] + BEAM_MARGIN:
            return size
        beam.costs[size], beam.histories[size] = costs[best], offers.histories[best]
        for offer in range(offered):
            if outlooks[offer] == outlooks[best]:
                costs[offer] = math.inf
    return BEAM_WIDTH


@compiled
def _beam_search(
    times: Floats, values: Floats, variance: Floats, usual_range: float, skipped: Bools
) -> None:
    """Fill `skipped`. Every history in the beam makes two offers: to keep a point, or skip it."""
    room = 2 * BEAM_WIDTH
    beam = _Beam(np.zeros(room), np.zeros(room, np.int64), np.zeros(room, np.int64))
    offers = _Beam(np.zeros(room), np.zeros(room, np.int64), np.zeros(room, np.int64))
    recent, size = np.zeros(MEMORY, np.int64), 1
    for point in range(len(values)):
        unrelated = math.log(max(usual_range, MIN_OUTLIER_RANGE * math.sqrt(variance[point])))
        # Within a burst, a reading is often close to the one before.
        step = (values[point] - values[point - 1]) ** 2 + EXTRAPOLATION_VARIANCE * variance[point]
        continuing = min(unrelated, 0.5 * math.log(step) + CONTINUE_COST) + CONTINUE_COST
        for member in range(size):
            history, keep, skip = beam.histories[member], 2 * member, 2 * member + 1
            count = _last_good(history, point, recent)
            keep_cost, reach = unrelated, 1
            if count:
                keep_cost = _keep_cost(times, values, variance, point, recent[:count])
                reach = point - recent[count - 1] + 1
            skip_cost = continuing if history & 1 else unrelated + START_COST
            if (history + 1) % (1 << MAX_BURST) == 0:
                skip_cost = math.inf
            offers.costs[keep] = beam.costs[member] + keep_cost
            offers.costs[skip] = beam.costs[member] + skip_cost
            shifted = (history << 1) % (2 << LAG)
            offers.histories[keep], offers.histories[skip] = shifted, shifted + 1
            # An outlook is the bits back to the oldest point in memory, under a leading 1.
            offers.outlooks[skip] = (shifted + 1) % (1 << reach) + (1 << reach)
            if count == MEMORY:
                reach = point - recent[count - 2] + 1
            offers.outlooks[keep] = shifted % (1 << reach) + (1 << reach)
        size = _prune(offers, 2 * size, beam)
        for back in range(0 if point == len(values) - 1 else LAG, min(point, LAG) + 1):
            skipped[point - back] = beam.histories[0] >> back & 1


def _set_apart(steps: Floats, start: int, stop: int, floor: float, contrast: float) -> bool:
    """Whether a series jumps into and out of a stretch by `contrast` times its `steps` nearby.

    Those count as at least `floor`.
    """
    jumps = [steps[step] for step in (start - 1, stop - 1) if 0 <= step < len(steps)]
    before = steps[max(start - 1 - NEARBY_STEPS, 0) : max(start - 1, 0)]
    nearby = [*before, *steps[stop : stop + NEARBY_STEPS]]
    usual = float(np.median(nearby)) if nearby else 0.0
    # Beside other flat stretches, this is one level of a staircase.
    return usual > 0 and bool(min(jumps) > contrast * max(usual, floor))


def _is_slope(values: Floats, start: int, stop: int) -> bool:
    """Whether a stretch runs one way into the points beside it, with no jump at its ends."""
    steps = np.diff(values[max(start - 1, 0) : stop + 1])
    sizes = np.abs(steps)
    jumps_in = start > 0 and sizes[0] >= BURST_CONTRAST * sizes[1]
    jumps_out = stop < len(values) and sizes[-1] >= BURST_CONTRAST * sizes[-2]
    return not (jumps_in or jumps_out) and bool((steps > 0).all() or (steps < 0).all())


def _long_stretches(marks: Floats | Bools) -> list[tuple[int, int]]:
    """The start and stop of each stretch where `marks` stays the same for several points."""
    starts, lengths = constant_stretches(marks)
    long = lengths >= MIN_STRETCH
    return list(zip(starts[long].tolist(), (starts + lengths)[long].tolist(), strict=True))


def _stuck(values: Floats, variance: Floats) -> Bools:
    """Stretches of one repeated reading that the series jumps into and out of."""
    steps, noise = np.abs(np.diff(values)), float(variance.min()) ** 0.5
    stuck = np.zeros(len(values), dtype=np.bool_)
    for start, stop in _long_stretches(values):
        if stop - start < MAX_STUCK_SHARE * len(values):
            stuck[start:stop] = _set_apart(steps, start, stop, noise, STUCK_CONTRAST)
    return stuck


def find_bursts(
    axis: Axis, values: Floats, variance: Floats, usual_range: float
) -> tuple[Bools, Bools]:
    """The cells of a series that look like faults, and those of them that are in bursts."""
    suspect, in_burst = np.zeros((2, len(values)), dtype=np.bool_)
    for start, stop in pairwise(axis.bounds):
        cells = start + np.flatnonzero(np.isfinite(values[start:stop]))
        if len(cells) > MAX_BURST:
            suspect[cells] = in_burst[cells] = _stuck(values[cells], variance[cells])
            cells = cells[~suspect[cells]]
        if len(cells) <= MEMORY + 1:
            continue
        readings, skipped = values[cells], np.zeros(len(cells), dtype=np.bool_)
        _beam_search(axis.coordinates[cells], readings, variance[cells], usual_range, skipped)
        # A series too coarse to extrapolate is cheap to skip anywhere, so a burst needs jumps.
        steps = np.abs(np.diff(readings))
        for first, end in _long_stretches(skipped):
            if _is_slope(readings, first, end):
                skipped[first:end] = False
            elif skipped[first]:
                in_burst[cells[first:end]] = _set_apart(steps, first, end, 0.0, BURST_CONTRAST)
        suspect[cells] = skipped
    return suspect, in_burst
