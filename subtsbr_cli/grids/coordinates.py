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
GAP_CONTRAST = 6.0
# The steps around it are this many.
GAP_WINDOW = 15
# Their usual size is this quantile. It is above the median, so that times in close pairs, where
# every other step is long, have no gaps.
GAP_QUANTILE = 0.6
# Coordinates with more digits than this were not rounded enough to matter.
MAX_DIGITS = 10
# A number this close to a whole one is whole.
WHOLE = 1e-5
# Rounding moves a coordinate by half its last digit. The fitted line may be off by this share more.
FIT_SLACK = 0.05


def _last_digit(coordinates: Floats, step: float) -> Floats:
    """The value of each coordinate's last written digit, for fixed decimals or fixed digits."""
    magnitude = 10.0 ** np.floor(np.log10(np.maximum(np.abs(coordinates), step)))
    unit = np.zeros_like(coordinates)
    for leading in (magnitude, np.full_like(coordinates, magnitude.max())):
        for digits in range(MAX_DIGITS):
            scaled = coordinates / leading * 10.0**digits
            if np.abs(scaled - np.rint(scaled)).max() < WHOLE:
                unit = np.maximum(unit, leading / 10.0**digits)
                break
    return unit


def undo_rounding(coordinates: Floats) -> Floats:
    """Even steps, if rounding them would give these ascending `coordinates`."""
    if len(coordinates) < 3:
        return coordinates
    even = np.linspace(coordinates[0], coordinates[-1], len(coordinates))
    step, drift = even[1] - even[0], coordinates - even
    if np.abs(drift).max() <= NEGLIGIBLE_JITTER * step:
        return even
    if np.abs(drift).max() > step / 2:
        return coordinates
    # The ends are rounded too, so the least-squares line is closer to the truth.
    index = np.arange(len(even)) - (len(even) - 1) / 2
    fitted: Floats = even + drift.mean() + index * (index @ drift) / (index @ index)
    unit = _last_digit(coordinates, step)
    tolerance = (0.5 + FIT_SLACK) * unit + FIT_SLACK * unit.max()
    # Steps of one and two units are whole samples with some missing, not rounding.
    if unit.max() < step / 2 and (np.abs(coordinates - fitted) <= tolerance).all():
        return fitted
    return coordinates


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
        thickest = np.bincount(merged[1:], steps * (steps <= ordered[split])).max()
        if thickest < SAME_LINE * ordered[split + 1] and merged[-1] > 1:
            line = merged[line]
            distinct = np.bincount(line, values) / np.bincount(line)
    return undo_rounding(distinct), line


def gaps(coordinates: Floats) -> Bools:
    """Which steps of ascending `coordinates` are far longer than those around them."""
    steps = np.diff(coordinates)
    is_gap = np.zeros(len(steps), dtype=np.bool_)
    if len(steps) > 1:
        long = np.flatnonzero(steps > GAP_CONTRAST * steps.min())
        around = sliding_window_view(np.pad(steps, GAP_WINDOW // 2, mode="reflect"), GAP_WINDOW)
        is_gap[long] = steps[long] > GAP_CONTRAST * np.quantile(around[long], GAP_QUANTILE, axis=1)
    return is_gap
