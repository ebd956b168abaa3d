"""Splits dates and clock times into their fields, a whole column at a time.

Cells that differ only in their digits share a layout. Each layout is matched once, and its
fields are then cut from all of its cells at once, several times faster than `strptime`.
"""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.table.parsing.stamp_patterns import MAX_STAMP_LENGTH, MONTHS, ZONES, match_stamp

HOUR = 3_600.0
DAY = 86_400.0
# The orders that the fields of 01/02/03 may be in.
DATE_ORDERS = ("dmy", "mdy", "ymd")
# Rows cut at a time, so that the work stays in the processor's cache.
BLOCK_ROWS = 1 << 14
# Stands in for a year that is not written, since it has every day.
LEAP_YEAR = 2000


@dataclass(frozen=True)
class StampFields:
    """Arrays with one entry per cell; NaN where the cell has no such field, or is no stamp."""

    days: dict[str, Floats]
    """Days since 1970 under each of the `DATE_ORDERS`."""
    clock: Floats
    """Seconds since midnight."""
    east: Floats
    """The zone, in seconds ahead of UTC."""
    two_part: Bools
    """As 12:30, which `clock` takes for hours and minutes but may be minutes and seconds."""
    in_minutes: Bools
    """As 12:30.5, which can only be minutes and seconds."""
    lone: Bools
    """As Jan-01, whose number is a year under `ymd` and else a day, counted in `LEAP_YEAR`."""


def split_stamps(cells: NDArray[Any]) -> StampFields:
    """The fields of each cell of an array of datetimes, timedeltas or objects."""
    table = np.full((8, len(cells)), np.nan)
    days, clock, east, flags = table[:3], table[3], table[4], table[5:]
    if cells.dtype.kind in "Mm":
        midnights = cells.astype(f"{cells.dtype.kind}8[D]")
        clock[:] = (cells - midnights) / np.timedelta64(1, "s")
        days[:] = np.where(np.isnan(clock), np.nan, midnights.astype(np.int64))
    else:
        cells = cells.astype(object, copy=False)
        for start in range(0, len(cells), BLOCK_ROWS):
            _split_block(cells[start : start + BLOCK_ROWS], table[:, start : start + BLOCK_ROWS])
    return StampFields(dict(zip(DATE_ORDERS, days, strict=True)), clock, east, *(flags == 1))


def _split_block(cells: NDArray[Any], table: Floats) -> None:
    """Fill the columns of `table`, which has a row for each array of `StampFields`."""
    form = f"S{MAX_STAMP_LENGTH}"
    try:
        texts = cells.astype(form)
    except UnicodeEncodeError:
        texts = np.array([str(cell).encode("ascii", "replace") for cell in cells], form)
    texts = texts.astype(f"S{max(1, np.strings.str_len(texts).max())}")
    letters = texts.view(np.uint8).reshape(len(texts), -1)
    digits = letters - np.uint8(ord("0"))
    layouts = (letters - digits * (digits < 10)).view(texts.dtype).ravel()
    changes = np.flatnonzero(np.concatenate([[True], layouts[1:] != layouts[:-1]]))
    distinct, which = np.unique(layouts[changes], return_inverse=True)
    which = np.repeat(which, np.diff(changes, append=len(texts)))
    for index, layout in enumerate(distinct):
        if match := match_stamp(layout.decode("ascii", "replace")):
            rows = np.flatnonzero(which == index) if len(distinct) > 1 else slice(None)
            for place, field in enumerate(_Layout(match, digits[rows]).fields()):
                table[place, rows] = field


@dataclass(frozen=True)
class _Layout:
    """Cells that are laid out alike. Each result is an array over them, or one shared number."""

    match: re.Match[str]
    digits: NDArray[np.uint8]
    """Cells by characters: the value of each character as a digit."""

    @cached_property
    def texts(self) -> dict[str, str]:
        """The groups of the pattern that these cells have."""
        return {name: text.lower() for name, text in self.match.groupdict().items() if text}

    def number(self, name: str, absent: int = 0) -> Any:
        if name not in self.texts:
            return absent
        start, stop = self.match.span(name)
        powers = 10.0 ** np.arange(stop - start)[::-1]
        return sum(self.digits[:, place] * power for place, power in enumerate(powers, start))

    def days(self) -> list[Any]:
        """Days since 1970 under each of the `DATE_ORDERS`."""
        texts, number = self.texts, self.number
        short_year = len(texts.get("year", "")) == 2
        year = full_year(number("year")) if short_year else number("year")
        month = MONTHS.index(texts["name"][:3]) + 1 if "name" in texts else number("month")
        if "quarter" in texts:
            month = 3 * number("quarter") - 2
        year_first: Any = np.nan
        if "first" in texts:
            first, middle = number("first"), number("middle")
            if short_year:
                year_first = day_number(full_year(first), middle, number("year"))
            return [day_number(year, middle, first), day_number(year, first, middle), year_first]
        if "lone" in texts:
            lone = number("lone")
            as_day = day_number(np.full_like(lone, LEAP_YEAR), month, lone)
            if "hour" not in texts and len(texts["lone"]) == 2:
                year_first = day_number(full_year(lone), month, 1)
            return [as_day, as_day, year_first]
        return [day_number(year, month, number("day", absent=1)) if "year" in texts else np.nan] * 3

    def east(self) -> Any:
        if "sign" in self.texts:
            offset = HOUR * self.number("east") + 60 * self.number("east_minute")
            return -offset if self.texts["sign"] == "-" else offset
        return HOUR * ZONES[self.texts["zone"]] if "zone" in self.texts else np.nan

    def fields(self) -> tuple[Any, ...]:
        """In the order of `StampFields`."""
        texts, number, days = self.texts, self.number, self.days()
        hour, minute, second = number("hour"), number("minute"), number("second")
        fraction = number("fraction") / 10.0 ** len(texts.get("fraction", ""))
        fraction += number("milli") / 1e3
        valid = (minute < 60) & (second <= 60) & ((hour <= 24) | ("year" not in texts))
        if "year" in texts or "lone" in texts:
            valid &= ~np.isnan(np.fmax(np.fmax(days[0], days[1]), days[2]))
        in_minutes = "fraction" in texts and "second" not in texts and "half" not in texts
        if in_minutes:
            hour, minute, second = 0, hour, minute
        elif "half" in texts:
            valid &= hour <= 12
            hour = hour % 12 + (12 if texts["half"] == "p" else 0)
        clock = ((number("days") * 24 + hour) * 60 + minute) * 60 + second + fraction
        clock = np.where(valid, clock, np.nan)
        two_part = texts.keys() == {"hour", "minute"}
        return (*days, clock, self.east(), two_part, in_minutes, "lone" in texts)


def full_year(short: Any) -> Any:
    """As POSIX has it: 69 is 1969 and 68 is 2068."""
    return short + np.where(short < 69, 2000, 1900)


def day_number(year: Any, month: Any, day: Any) -> Floats:
    """Days since 1970, or NaN for a date that does not exist. The arguments broadcast."""
    months = ((year - 1970) * 12 + month - 1).astype(np.int64)
    calendar = np.arange(months.min(), months.max() + 2).astype("M8[M]").astype("M8[D]")
    firsts = calendar.astype(np.int64)
    place = months - months.min()
    number = firsts[place] + day - 1
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (number < firsts[place + 1])
    return np.where(valid, number, np.nan)
