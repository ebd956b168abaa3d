"""Dates and clock times that look like numbers: 20240317, 202403171030, 103000 and 2024.03."""

import re

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.table.dates.stamp_fields import DAY, day_number, full_year

DATE_HEADER = "(?i)date|datum|timestamp|month"
# Digits that would make an earlier year are an ordinary number.
FIRST_YEAR = 1800
# So are those that would make a later one.
LAST_YEAR = 2099
# Steps within this share of the usual one are even; months differ by 11%.
EVEN_WITHIN = 0.12
# Short forms could be ordinary numbers, so this share of their steps must come out even.
MIN_EVEN_SHARE = 0.9
# Digits that are tried first on this many cells, so that ordinary numbers cost nothing.
PROBE_CELLS = 64
# More digits than any form has, and few enough for an integer.
TOO_LONG = 1e18

# Y is a year of four digits and y one of two; then month, day, hour, minute, second, and
# thousandths. A point stands where the number has one. The first forms cannot pass for numbers.
_EVIDENT = ("YmdHMSf", "YmdHMS", "YmdHM", "Ymd")
_SHORT = ("YmdH", "ymdHMS", "ymdHM", "Ym", "Y.m", "ymd", "HMS", "HM")
_WIDTHS = {"Y": 4, "f": 3}


def _seconds(values: Floats, form: str) -> Floats | None:
    """`values` read in `form`, if every one can be."""
    fraction, whole = np.modf(np.round(values * 100, 6) if "." in form else values)
    fields, rest = {}, np.minimum(whole, TOO_LONG).astype(np.int64)
    for field in reversed(form.replace(".", "")):
        rest, fields[field] = np.divmod(rest, 10 ** _WIDTHS.get(field, 2))
    hour, minute, second, milli = (fields.get(field, np.int64(0)) for field in "HMSf")
    left_over = rest.any() or (fraction.any() and not form.endswith("S"))
    if left_over or hour.max() > 24 or np.maximum(minute, second).max() >= 60:
        return None
    seconds: Floats = (hour * 60 + minute) * 60 + second + milli / 1e3 + fraction
    if "m" not in fields:
        # A clock carries on past midnight.
        return seconds + DAY * np.cumsum(np.diff(seconds, prepend=seconds[0]) < -DAY / 2)
    year = fields["Y"] if "Y" in fields else full_year(fields["y"])
    # With a short year of 00, any small number would pass for a date.
    if year.min() < FIRST_YEAR or year.max() > LAST_YEAR or not np.all(fields.get("y", 1)):
        return None
    days = day_number(year, fields["m"], fields.get("d", 1))
    return None if np.isnan(days).any() else days * DAY + seconds


def _uneven(values: Floats) -> tuple[int, int]:
    """How many steps between the distinct `values` are unusual, and how many there are."""
    steps = np.diff(np.unique(values))
    if not len(steps):
        return 0, 0
    return int(np.sum(np.abs(steps / np.median(steps) - 1) > EVEN_WITHIN)), len(steps)


def _is_meant(form: str, values: Floats, seconds: Floats, header: str) -> bool:
    """Whether `values`, which can be read in `form` as `seconds`, are more likely so meant."""
    dated = re.match(DATE_HEADER, header) is not None
    if form in _EVIDENT:
        # Within one month, only the header tells days from a counter.
        return form != "Ymd" or dated or bool(np.ptp(values // 100))
    uneven_numbers, steps = _uneven(values)
    uneven_times, _ = _uneven(seconds)
    if dated and form.startswith("Y"):
        return uneven_times <= uneven_numbers
    # Small numbers that jump just once, as from 50 to 100, are a change of pace.
    needed = 1 if values.min() >= FIRST_YEAR else 2
    evened = uneven_numbers - uneven_times
    return evened >= needed and uneven_times <= (1 - MIN_EVEN_SHARE) * steps


def digit_seconds(values: Floats, header: str) -> tuple[Floats, str] | None:
    """Seconds since 1970 or midnight and the form, if `values` are dates or times in digits."""
    known = ~np.isnan(values)
    digits = values[known]
    if not len(digits) or digits.min() < 0:
        return None
    probe = digits[:: max(1, len(digits) // PROBE_CELLS)]
    for form in (*_EVIDENT, *_SHORT):
        if (form == "HMS" and digits.max() < 10_000) or _seconds(probe, form) is None:
            continue
        seconds = _seconds(digits, form)
        if seconds is not None and _is_meant(form, digits, seconds, header):
            column = np.full(len(values), np.nan)
            column[known] = seconds
            return column, form
    return None
