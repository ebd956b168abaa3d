"""Finds where a local clock changed to or from summer time, and takes the jump out."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from subtsbr_cli.arrays import Floats, Ints

HOUR = 3_600.0
# One zone for each rule by which many people's clocks change.
ZONES = (
    *("Europe/London", "Europe/Berlin", "Europe/Athens", "America/New_York", "America/Santiago"),
    *("America/Mexico_City", "America/Sao_Paulo", "Australia/Sydney", "Pacific/Auckland"),
    *("Asia/Jerusalem", "Africa/Cairo"),
)
# A step shows the change only if it is this near to an hour more or less than the usual one.
TOLERANCE = HOUR / 4
# Clocks change twice a year; with more such steps than this, they are the logger's own habit.
MAX_SUSPECTS = 5_000
# The years for which the zones' rules are known.
FIRST, LAST = -2e9, 4e9


def _changes(before: float, after: float, jump: float) -> bool:
    """Whether some zone's clocks moved by `jump` seconds between these two readings."""
    early, late = (datetime(1970, 1, 1) + timedelta(seconds=one) for one in (before, after))
    for name in ZONES:
        try:
            zone = ZoneInfo(name)
        except ZoneInfoNotFoundError:
            continue
        offsets = zone.utcoffset(early), zone.utcoffset(late.replace(fold=1))
        # In the hour that is skipped, the two folds are the other way round.
        exists = jump < 0 or all(
            zone.utcoffset(one) == zone.utcoffset(one.replace(fold=1)) for one in (early, late)
        )
        if exists and offsets[0] is not None and offsets[0] + timedelta(seconds=jump) == offsets[1]:
            return True
    return False


def clock_changes(local: Floats) -> tuple[Floats, Ints]:
    """What to subtract from `local`, seconds since 1970 in file order, and each jump's row."""
    rows = np.flatnonzero((local > FIRST) & (local < LAST))
    shift = np.zeros(len(local))
    if np.sum(np.sign(np.diff(local[rows]))) < 0:
        rows = rows[::-1]
    times = local[rows]
    steps = np.diff(times)
    if not (steps > 0).any():
        return shift, rows[:0]
    usual = np.median(steps[steps > 0])
    if np.median(np.abs(steps[steps > 0] - usual)) > TOLERANCE:
        return shift, rows[:0]
    suspect = (np.abs(np.abs(steps - usual) - HOUR) <= TOLERANCE) | ((steps < 0) & (steps > -HOUR))
    if np.mean(steps == 0) > 0.25:
        # Where rows share their times, as a field's do, a repeat is no sign.
        suspect &= steps != 0
    jumps = np.zeros(len(steps))
    for at in np.flatnonzero(suspect)[:MAX_SUSPECTS]:
        jump = HOUR if steps[at] > usual else -HOUR
        jumps[at] = jump * _changes(times[at], times[at + 1], jump)
    total = np.cumsum(jumps)
    # Where time starts again, so does the count.
    starts = np.where((steps < 0) & (jumps == 0), np.arange(len(steps)), -1)
    latest = np.maximum.accumulate(starts)
    shift[rows[1:]] = total - np.where(latest < 0, 0, total[latest])
    return shift, rows[1:][jumps != 0]
