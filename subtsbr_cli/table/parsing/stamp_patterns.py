"""The spellings of a stamp: a date, a clock time, or both."""

import re

# Holds a weekday, a month's full name, nanoseconds and a zone.
MAX_STAMP_LENGTH = 64

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = f"(?:{'|'.join(MONTHS)})(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?"
# Hours east of UTC, for the zones whose names change within a log when the clocks do.
ZONES = {
    **{"z": 0, "utc": 0, "gmt": 0, "bst": 1, "wet": 0, "west": 1, "cet": 1, "cest": 2},
    **{"mez": 1, "mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5},
    **{"mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
    **{"jst": 9, "kst": 9, "ist": 5.5, "msk": 3, "sgt": 8, "hkt": 8},
}
_CLOCK = rf"""(?P<hour>\d{{1,4}}):(?P<minute>\d\d?(?=:)|\d\d)(?::(?P<second>\d\d?))?
    (?:[.,](?P<fraction>\d+)|:(?P<milli>\d{{3}}))?[ ?]?(?:(?P<half>[ap])\.?m\.?)?
    [ ]?(?P<zone>{"|".join(ZONES)})?(?:(?P<sign>[-+])(?P<east>\d\d?):?(?P<east_minute>\d\d)?)?"""
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?[ ])?"
_THEN_CLOCK = rf"(?:(?:[T_-]|,?[ ]+){_CLOCK})?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_NAME = rf"(?P<name>{_MONTH})\.?"
# `first` and `middle` are a day and a month in either order; `lone` is a day or a year.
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


def match_stamp(cell: str) -> re.Match[str] | None:
    if len(cell) >= MAX_STAMP_LENGTH or not re.search(r"\d", cell):
        return None
    text = cell.encode("ascii", "replace").decode()
    matches = (re.fullmatch(rf"\s*{form}\s*", text, re.VERBOSE | re.I) for form in _PATTERNS)
    return next(filter(None, matches), None)
