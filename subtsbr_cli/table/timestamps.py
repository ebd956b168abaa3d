"""Splits dates and clock times into their fields, a whole column at a time.

Cells that differ only in their digits share a layout. Each layout is matched once, and its
fields are then cut from all of its cells at once, several times faster than `strptime`.
"""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subtsbr_cli.arrays import Floats

# Holds a weekday, a month's full name, nanoseconds and a zone.
MAX_STAMP_LENGTH = 64
# Rows cut at a time, so that the work stays in the processor's cache.
BLOCK_ROWS = 1 << 14
# Stands in for a year that is not written, since it has every day.
LEAP_YEAR = 2000

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = f"(?:{'|'.join(MONTHS)})(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?"
# Hours east of UTC, for the zones whose names change within a log when the clocks do.
_ZONES = {
    **{"z": 0, "utc": 0, "gmt": 0, "bst": 1, "wet": 0, "west": 1, "cet": 1, "cest": 2},
    **{"mez": 1, "mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5},
    **{"mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
    **{"jst": 9, "kst": 9, "ist": 5.5, "msk": 3, "sgt": 8, "hkt": 8},
}
_CLOCK = rf"""(?P<hour>\d{{1,4}}):(?P<minute>\d\d?(?=:)|\d\d)(?::(?P<second>\d\d?))?
    (?:[.,](?P<fraction>\d+)|:(?P<milli>\d{{3}}))?[ ?]?(?:(?P<half>[ap])\.?m\.?)?
    [ ]?(?P<zone>{"|".join(_ZONES)})?(?:(?P<sign>[-+])(?P<east>\d\d?):?(?P<east_minute>\d\d)?)?"""
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?[ ])?"
_THEN_CLOCK = rf"(?:(?:[T_-]|,?[ ]+){_CLOCK})?"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<year>\d{4}|\d\d)"
_NAME = rf"(?P<name>{_MONTH})\.?"
_PATTERNS = (
    rf"(?P<year>\d{{4}})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark){_DAY}{_THEN_CLOCK}",
    rf"(?P<first>\d\d?)(?P<mark>[-/.])(?P<middle>\d\d?)(?P=mark){_YEAR}{_THEN_CLOCK}",
    rf"(?:(?P<days>\d+)[ ]days?,?[ ])?{_CLOCK}",
    rf"{_WEEKDAY}{_DAY}\.?[-/ ]?{_NAME},?[-/ ]?{_YEAR}{_THEN_CLOCK}",
    rf"{_WEEKDAY}{_NAME}[-/ ]+{_DAY},?[-/ ]{_YEAR}{_THEN_CLOCK}",
    rf"{_WEEKDAY}{_NAME}[ ]+{_DAY}[ ]{_CLOCK}[ ](?P<year>\d{{4}})",
    rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}{_THEN_CLOCK}",
    rf"(?P<year>\d{{4}})(?:-(?P<month>\d\d)|[- ]{_NAME})",
    rf"{_NAME}[-/ ](?P<year>\d{{4}})",
    r"(?P<month>\d\d?)/(?P<year>\d{4})",
    r"(?P<year>\d{4})[- ]?q(?P<quarter>\d)",
    r"q(?P<quarter>\d)[- ](?P<year>\d{4})",
    rf"{_NAME}[-/ ]+'?(?P<lone>\d\d?){_THEN_CLOCK}",
    rf"(?P<lone>\d\d?)\.?[-/ ]{_NAME}{_THEN_CLOCK}",
    r"""(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)[T_ ](?P<hour>\d\d):?(?P<minute>\d\d):?
        (?P<second>\d\d)(?:\.(?P<fraction>\d+))?(?P<zone>z)?""",
)


@dataclass(frozen=True)
class Fields:
    """One entry per cell; NaN where the cell has no such field, or is not a stamp at all."""

    days: dict[str, Floats]
    """Days since 1970 under each order, `dmy`, `mdy` and `ymd`, that 01/02/03 may be in."""
    clock: Floats
    """Seconds since midnight."""
    east: Floats
    """The zone, in seconds ahead of UTC."""
    two_part: Floats
    """1 for 12:30, which may be hours or minutes; 0 for 12:30.5, which is minutes."""
    lone: Floats
    """1 for Jan-01, whose number is a year under `ymd` and else a day, counted in `LEAP_YEAR`."""


def match_stamp(cell: str) -> re.Match[str] | None:
    if len(cell) >= MAX_STAMP_LENGTH or not re.search(r"\d", cell):
        return None
    text = cell.encode("ascii", "replace").decode()
    matches = (re.fullmatch(rf"\s*{form}\s*", text, re.VERBOSE | re.I) for form in _PATTERNS)
    return next(filter(None, matches), None)


def split_stamps(cells: NDArray[Any]) -> Fields:
    """The fields of each cell of an object array."""
    table = np.full((7, len(cells)), np.nan)
    for start in range(0, len(cells), BLOCK_ROWS):
        _split_block(cells[start : start + BLOCK_ROWS], table[:, start : start + BLOCK_ROWS])
    return Fields(dict(zip(("dmy", "mdy", "ymd"), table, strict=False)), *table[3:])


def _split_block(cells: NDArray[Any], table: Floats) -> None:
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
            for place, field in enumerate(_cut(match, digits[rows])):
                table[place, rows] = field


def _cut(match: re.Match[str], digits: NDArray[np.uint8]) -> tuple[Any, ...]:
    """The rows of the table in `split_stamps`, for cells laid out like `match`."""
    found = {name: text.lower() for name, text in match.groupdict().items() if text}

    def number(name: str, absent: int = 0) -> Any:
        if name not in found:
            return absent
        start, stop = match.span(name)
        return sum(digits[:, at] * np.float64(10.0 ** (stop - 1 - at)) for at in range(start, stop))

    days: list[Any] = [np.nan] * 3
    short_year = len(found.get("year", "")) == 2
    year = full_year(number("year")) if short_year else number("year")
    month = MONTHS.index(found["name"][:3]) + 1 if "name" in found else number("month")
    if "first" in found:
        first, middle = number("first"), number("middle")
        days[:2] = day_number(year, middle, first), day_number(year, first, middle)
        if short_year:
            days[2] = day_number(full_year(first), middle, number("year"))
    elif "lone" in found:
        lone = number("lone")
        days[:2] = [day_number(lone * 0 + LEAP_YEAR, month, lone)] * 2
        if "hour" not in found and len(found["lone"]) == 2:
            days[2] = day_number(full_year(lone), month, 1)
    elif "year" in found:
        month = 3 * number("quarter") - 2 if "quarter" in found else month
        days = [day_number(year, month, number("day", absent=1))] * 3

    hour, minute, second = number("hour"), number("minute"), number("second")
    fraction = number("fraction") / 10.0 ** len(found.get("fraction", "")) + number("milli") / 1e3
    valid = (minute < 60) & (second <= 60) & ((hour <= 24) | ("year" not in found))
    two_part = np.nan
    if "half" in found:
        valid &= hour <= 12
        hour = hour % 12 + 12 * (found["half"] == "p")
    elif "hour" in found and "second" not in found:
        if "fraction" in found:
            hour, minute, second, two_part = 0, hour, minute, 0
        elif found.keys() == {"hour", "minute"}:
            two_part = 1
    clock = ((number("days") * 24 + hour) * 60 + minute) * 60 + second + fraction

    east = 3600.0 * _ZONES[found["zone"]] if "zone" in found else np.nan
    if "sign" in found:
        east = (3600 * number("east") + 60 * number("east_minute")) * int(found["sign"] + "1")
    if "year" in found or "lone" in found:
        valid &= ~np.isnan(np.fmax(np.fmax(days[0], days[1]), days[2]))
    return (*days, np.where(valid, clock, np.nan), east, two_part, "lone" in found)


def full_year(short: Any) -> Any:
    """As POSIX has it: 69 is 1969 and 68 is 2068."""
    return short + np.where(short < 69, 2000, 1900)


def day_number(year: Any, month: Any, day: Any) -> Floats:
    months = ((year - 1970) * 12 + month - 1).astype(np.int64)
    calendar = np.arange(months.min(), months.max() + 2).astype("M8[M]").astype("M8[D]")
    firsts = calendar.astype(np.int64)
    place = months - months.min()
    number = firsts[place] + day - 1
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (number < firsts[place + 1])
    return np.where(valid, number, np.nan)
