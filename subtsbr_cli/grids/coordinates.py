"""Coordinates as files hold them: rounded, jittered, with gaps."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from subtsbr_cli.arrays import Bools, Floats, Ints

# Coordinates closer than this share of a step are one grid line, written with rounding noise.
SAME_LINE = 0.02
# Jitter under this share of a step is rounding, whatever its digits.
NEGLIGIBLE_JITTER = 1e-5
# A step this many times those around it is a gap; no window spans one.
GAP, GAP_WINDOW = 6.0, 15


def _last_digit(coordinates: Floats, step: float) -> Floats:
    """The value of each coordinate's last written digit, for fixed decimals or fixed digits."""
    magnitude = 10.0 ** np.floor(np.log10(np.maximum(np.abs(coordinates), step)))
    unit = np.zeros_like(coordinates)
    for leading in (magnitude, np.full_like(coordinates, magnitude.max())):
        for digits in range(10):
            scaled = coordinates / leading * 10.0**digits
            if np.abs(scaled - np.rint(scaled)).max() < 1e-5:
                unit = np.maximum(unit, leading / 10.0**digits)
                break
    return unit


def undo_rounding(coordinates: Floats) -> Floats:
    """Even steps, if rounding them would give these ascending `coordinates`."""
    if len(coordinates) < 3:
        return coordinates
    ends = np.linspace(coordinates[0], coordinates[-1], len(coordinates))
    step = ends[1] - ends[0]
    drift = np.abs(coordinates - ends).max()
    if drift <= NEGLIGIBLE_JITTER * step:
        return ends
    if drift > step / 2:
        return coordinates
    index = np.arange(len(ends)) - (len(ends) - 1) / 2
    fitted = (
        ends
        + (coordinates - ends).mean()
        + index * (index @ (coordinates - ends)) / (index @ index)
    )
    unit = _last_digit(coordinates, step)
    # Steps of one and two units are whole samples with some missing, not rounding.
    rounded = (
        unit.max() < step / 2
        and (np.abs(coordinates - fitted) <= 0.55 * unit + 0.05 * unit.max()).all()
    )
    return fitted if rounded else coordinates


def grid_lines(values: Floats) -> tuple[Floats, Ints]:
    """The distinct coordinates among `values`, and the line that each value lies on."""
    line, distinct = pd.factorize(values, sort=True)
    steps = np.diff(distinct)
    if len(steps) > 1:
        # Noise and true steps form two groups, far apart in size.
        ordered = np.sort(steps)
        split = int(np.argmin(ordered[:-1] / ordered[1:]))
        merged = np.concatenate([[0], np.cumsum(steps > ordered[split])])
        # Merging is right only if it leaves lines of like size; a wide gap is no such split.
        narrow = np.bincount(merged[1:], steps * (steps <= ordered[split])).max()
        if narrow < SAME_LINE * ordered[split + 1] and merged[-1] > 1:
            line = merged[line]
            distinct = np.bincount(line, values) / np.bincount(line)
    return undo_rounding(distinct), line


def gaps(coordinates: Floats) -> Bools:
    """Which steps of ascending `coordinates` are far longer than those around them."""
    steps = np.diff(coordinates)
    found = np.zeros(len(steps), dtype=np.bool_)
    if len(steps) > 1:
        long = np.flatnonzero(steps > GAP * steps.min())
        around = sliding_window_view(np.pad(steps, GAP_WINDOW // 2, mode="reflect"), GAP_WINDOW)
        found[long] = steps[long] > GAP * np.quantile(around[long], 0.6, axis=1)
    return found
