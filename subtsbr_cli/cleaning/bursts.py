"""Spikes, bursts and dropouts in a series, found all at once so that none hides another.

Each point is either extrapolated from the last few good points, at a cost of the logarithm of
the error, or skipped, at a fixed cost. A beam search finds the cheapest choice for the whole
series. A sharp but real feature costs more when points are skipped, while one outlier spoils
several extrapolations in a row.
"""

import math

import numpy as np

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.compiled import compiled
from subtsbr_cli.grids.axis import Axis

# A cubic through this many good points predicts the next.
MEMORY = 4
# An error's density falls as its size to the power of -2 TAIL: slowly, for sharp features' sake.
TAIL = 0.75
# Minus the log prior odds that an outlier starts a burst, and that it continues one.
START_COST, CONTINUE_COST = 3.5, 0.7
# On even steps, a clean extrapolation has this many times the noise's variance.
EXTRAPOLATION_VARIANCE = 70.0
# An outlier's spread is at least this many times the noise.
LEAST_SPREAD = 30.0
# A longer stretch may be real, unless the reading is stuck.
MAX_BURST = 12
# Histories followed at once, and how far behind the best one may fall.
BEAM, BEAM_MARGIN = 24, 32.0
# A point's fate is settled this many points later; the history is one 64-bit word.
LAG = 60
# A stuck reading is a dropout while it fills less than this share of its run, and the series
# jumps into and out of it by this many times its steps nearby.
MAX_STUCK_SHARE, STUCK_CONTRAST = 0.3, 6.0
# A burst needs jumps of this many times the steps nearby, of which this many a side count.
BURST_CONTRAST, NEARBY = 2.5, 6
# Fewer points than this are spikes, which their neighbours can confirm.
MIN_STRETCH = 3


@compiled
def _skip_search(
    times: Floats, values: Floats, variance: Floats, spread: float, skipped: Bools
) -> None:
    costs = np.zeros((2, 2 * BEAM))
    # Bit k of a history says that the point k + 1 before the current one was skipped.
    histories = np.zeros((2, 2 * BEAM), dtype=np.int64)
    futures = np.zeros(2 * BEAM, dtype=np.int64)
    recent = np.zeros(MEMORY, dtype=np.int64)
    alive = 1
    for i in range(len(values)):
        skip_cost = math.log(max(spread, LEAST_SPREAD * math.sqrt(variance[i])))
        # Within a burst, a reading is often close to the one before.
        step = (values[i] - values[i - 1]) ** 2 + EXTRAPOLATION_VARIANCE * variance[i]
        continue_cost = min(skip_cost, 0.5 * math.log(step) + CONTINUE_COST) + CONTINUE_COST
        for b in range(alive):
            history = histories[0, b]
            found = 0
            for back in range(min(i, LAG)):
                if not history >> back & 1:
                    recent[found] = i - 1 - back
                    found += 1
                    if found == MEMORY:
                        break
            error, error_variance = values[i], variance[i]
            for j in recent[:found]:
                weight = 1.0
                for k in recent[:found]:
                    if k != j:
                        weight *= (times[i] - times[k]) / (times[j] - times[k])
                error -= weight * values[j]
                error_variance += weight * weight * variance[j]
            cost = 0.5 * math.log(error_variance) + TAIL * math.log1p(error**2 / error_variance)
            cost = cost if found else skip_cost
            costs[1, 2 * b] = costs[0, b] + cost
            costs[1, 2 * b + 1] = costs[0, b] + (
                continue_cost if history & 1 else skip_cost + START_COST
            )
            if (history + 1) % (1 << MAX_BURST) == 0:
                costs[1, 2 * b + 1] = math.inf
            histories[1, 2 * b] = (history << 1) % (2 << LAG)
            histories[1, 2 * b + 1] = histories[1, 2 * b] + 1
            # Histories that agree on their last good points have the same future.
            reach = i - recent[found - 1] + 1 if found else 1
            for choice in range(2):
                needed = reach if choice or found < MEMORY else i - recent[found - 2] + 1
                futures[2 * b + choice] = histories[1, 2 * b + choice] % (1 << needed) + (
                    1 << needed
                )
        offered, alive = 2 * alive, 0
        while alive < BEAM:
            best = 0
            for b in range(offered):
                if costs[1, b] < costs[1, best]:
                    best = b
            if alive and costs[1, best] > costs[0, 0] + BEAM_MARGIN:
                break
            costs[0, alive], histories[0, alive] = costs[1, best], histories[1, best]
            alive += 1
            for b in range(offered):
                if futures[b] == futures[best]:
                    costs[1, b] = math.inf
        for back in range(0 if i == len(values) - 1 else LAG, min(i, LAG) + 1):
            skipped[i - back] = histories[0, 0] >> back & 1


def _set_apart(steps: Floats, start: int, stop: int, least: float, contrast: float) -> bool:
    """Whether a series jumps into and out of a stretch by `contrast` times its `steps` nearby."""
    jumps = [steps[at] for at in (start - 1, stop - 1) if 0 <= at < len(steps)]
    before, after = (
        steps[max(start - 1 - NEARBY, 0) : max(start - 1, 0)],
        steps[stop : stop + NEARBY],
    )
    usual = float(np.median([*before, *after])) if len(before) + len(after) else 0.0
    # Beside other flat stretches, this is one level of a staircase.
    return usual > 0 and bool(min(jumps) > contrast * max(usual, least))


def _is_slope(values: Floats, start: int, stop: int) -> bool:
    """Whether a stretch runs one way into the points beside it, with no jump at its ends."""
    steps = np.diff(values[max(start - 1, 0) : stop + 1])
    sizes = np.abs(steps)
    joined = (not start or sizes[0] < BURST_CONTRAST * sizes[1]) and (
        stop == len(values) or sizes[-1] < BURST_CONTRAST * sizes[-2]
    )
    return bool(joined and ((steps > 0).all() or (steps < 0).all()))


def _stretches(marks: Floats | Bools) -> list[tuple[int, int]]:
    """Where `marks` stays the same for several points."""
    edges = np.concatenate([[0], np.flatnonzero(marks[1:] != marks[:-1]) + 1, [len(marks)]])
    long = np.flatnonzero(np.diff(edges) >= MIN_STRETCH)
    return list(zip(edges[long].tolist(), edges[long + 1].tolist(), strict=True))


def _stuck(values: Floats, variance: Floats) -> Bools:
    """Stretches of one repeated reading that the series jumps into and out of."""
    steps, noise = np.abs(np.diff(values)), float(variance.min()) ** 0.5
    stuck = np.zeros(len(values), dtype=np.bool_)
    for start, stop in _stretches(values):
        if stop - start < MAX_STUCK_SHARE * len(values):
            stuck[start:stop] = _set_apart(steps, start, stop, noise, STUCK_CONTRAST)
    return stuck


def _skipped(times: Floats, values: Floats, variance: Floats, spread: float) -> tuple[Bools, Bools]:
    skipped, bursts = np.zeros((2, len(values)), dtype=np.bool_)
    _skip_search(times, values, variance, spread, skipped)
    # A series that is too coarse to extrapolate is cheap to skip anywhere, so a burst needs jumps.
    steps = np.abs(np.diff(values))
    for start, stop in _stretches(skipped):
        skipped[start:stop] &= not _is_slope(values, start, stop)
        bursts[start:stop] = skipped[start] and _set_apart(steps, start, stop, 0.0, BURST_CONTRAST)
    return skipped, bursts


def find_bursts(axis: Axis, values: Floats, variance: Floats, spread: float) -> tuple[Bools, Bools]:
    """The cells of a series that look like faults, and those of them that are in bursts.

    `spread` is the series's usual range.
    """
    faulty, bursts = np.zeros((2, len(values)), dtype=np.bool_)
    for start, stop in zip(axis.bounds[:-1], axis.bounds[1:], strict=True):
        cells = start + np.flatnonzero(np.isfinite(values[start:stop]))
        if len(cells) > MAX_BURST:
            faulty[cells] = bursts[cells] = _stuck(values[cells], variance[cells])
            cells = cells[~faulty[cells]]
        if len(cells) > MEMORY + 1:
            faulty[cells], bursts[cells] = _skipped(
                axis.coordinates[cells], values[cells], variance[cells], spread
            )
    return faulty, bursts
