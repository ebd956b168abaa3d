"""What one cell holds: a number, a date or clock time, a missing value or text."""

import re
from collections.abc import Iterable
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

# No number or date is longer, and the patterns below stay quick on what is shorter.
MAX_VALUE_LENGTH = 400

SPREADSHEET_ERRORS = (
    *("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"),
    *("#ERROR!", "#NA", "#NV", "#WERT!", "#ZAHL!", "#BEZUG!", "#VALEUR!", "#NOMBRE!", "#N/D"),
)
_MISSING_WORDS = (
    *("", "NA", "N/A", "n.a.", "<NA>", "NaT", "null", "None", "nil", "missing", "undefined"),
    *("n.d.", "\\N"),
    *SPREADSHEET_ERRORS,
)
_MISSING = re.compile(
    "|".join(map(re.escape, _MISSING_WORDS))
    + r"|[-+−]?(?:inf|infinity|∞|nan(?:\(\w*\))?|\d[.,]#(?:inf|ind|qnan|snan)\d*)"
    + r"|[-–—.?]+|[#*]{3,}|err:\d{3}|#div/\d!",
    re.IGNORECASE,
)
_PLAIN_FORMS = str.maketrans("−–－＋．，’\u00a0\u202f\u2009", "---+.,'   ")
# Short words with small powers, joined as in mg/L, m/s², kg·m^2 and m s-1.
_POWER = r"(?:\^-?\d|⁻?[¹²³⁴])"
_FACTOR = rf"[°º]?[^\W\d_¹²³⁴]{{1,4}}{_POWER}?"
_LATER = rf"(?:[/·*]{_FACTOR}(?:-?\d)?|[ ][^\W\d_]{{1,4}}(?:-\d|{_POWER}))"
_UNIT = rf"(?:[%‰°$€£¥₹℃℉]|{_FACTOR}|(?=/)|(?<=[ ])[kcm]?m[23]){_LATER}{{0,3}}"
_REAL = r"(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?"
_COMPLEX = re.compile(rf"\(?(?:[-+]?{_REAL} ?(?=[-+]))?(?:\+ ?-|[-+])? ?{_REAL}[ij]\)?")
_NUMBER = re.compile(
    r"""(?P<open>\()?(?P<sign>[-+]?)[ ]?(?:(?P<money>[$€£¥₹])[ ]?(?P<late_sign>-)?)?
        (?P<digits>[.,]?\d(?:[\d.,]|[ '](?=\d{3}))*+)
        (?:[eEdD](?P<exponent>[-+]?\d+))?
        (?(open)\)|(?P<minus>-)?)
        [ ]?(?P<unit>UNIT)??
        (?:\s+\#.*)?""".replace("UNIT", _UNIT),
    re.VERBOSE,
)
# Groups of three, or India's groups of two before the last.
_WHOLE = r"(?:\d*|(?!0)\d{1,3}(?:[G]\d{3})+|(?!0)\d{1,2}(?:[G]\d\d)+[G]\d{3})"
_WITH_POINT = re.compile(_WHOLE.replace("G", ", '") + r"(?:\.\d*)?")
_WITH_COMMA = re.compile(_WHOLE.replace("G", ". '") + r"(?:,\d+)?")
_FROM_POINT = str.maketrans("", "", ", '")
_FROM_COMMA = str.maketrans(",", ".", ". '")

# A stamp is a date, a clock time, or both.
# This holds a weekday, a month's full name, nanoseconds and a zone.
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


class Kind(Enum):
    MISSING = "missing"
    NUMBER = "number"
    STAMP = "date or time"
    TEXT = "text"


VALUES = (Kind.NUMBER, Kind.STAMP)


class WrittenNumber(NamedTuple):
    """A cell's value if the decimal mark is a point and if it is a comma; None if it is none."""

    point: float | None
    comma: float | None
    unit: str

    @property
    def mark(self) -> str | None:
        """The decimal mark, if the cell can be read in only one way."""
        if self.comma is None:
            return "."
        return "," if self.point is None else None

    @property
    def ambiguous(self) -> bool:
        """1,234 and 1.234 are each a fraction under one convention and whole under the other."""
        return self.mark is None and self.point != self.comma


def read_number(cell: str) -> WrittenNumber | None:
    """Read 1.5e3, 1,234.5, 1.234,5, 1 234, 1.5D+03, (1.5), 1.5-, $1.50 and 1.5 mg/L."""
    if len(cell) > MAX_VALUE_LENGTH:
        return None
    match = _NUMBER.fullmatch(cell if cell.isascii() else cell.translate(_PLAIN_FORMS))
    if not match:
        return None
    bracket, sign, money, late_sign, digits, exponent, minus, unit = match.groups("")
    sign += late_sign + ("-" if bracket else minus)
    is_date = unit[:3].lower() in MONTHS and match_stamp(cell)
    if len(sign) > 1 or is_date:
        return None
    point, comma = _both_values(sign, digits, exponent)
    return None if point is None and comma is None else WrittenNumber(point, comma, money + unit)


def _both_values(sign: str, digits: str, exponent: str) -> tuple[float | None, float | None]:
    """The value if the decimal mark is a point, and if it is a comma."""
    form = f"{sign}%se{exponent or 0}"
    point = float(form % digits.translate(_FROM_POINT)) if _WITH_POINT.fullmatch(digits) else None
    comma = float(form % digits.translate(_FROM_COMMA)) if _WITH_COMMA.fullmatch(digits) else None
    if exponent and point is not None and comma is not None:
        # Nobody groups thousands before an exponent.
        return (None if "," in digits else point), (None if "." in digits else comma)
    return point, comma


def match_stamp(cell: str) -> re.Match[str] | None:
    if len(cell) >= MAX_STAMP_LENGTH or not re.search(r"\d", cell):
        return None
    text = cell.encode("ascii", "replace").decode()
    matches = (re.fullmatch(rf"\s*{form}\s*", text, re.VERBOSE | re.I) for form in _PATTERNS)
    return next(filter(None, matches), None)


def read_complex(cell: str) -> complex | None:
    """Read 1+2j, (1+2j) and 1 - 2i."""
    if len(cell) > MAX_VALUE_LENGTH or not _COMPLEX.fullmatch(cell.strip()):
        return None
    return complex(re.sub(r"[\s()]", "", cell).replace("+-", "-").replace("i", "j"))


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell.strip()) is not None


ONE_DIGIT = bytes.maketrans(b"0123456789", b"1" * 10)
"""Cells that differ only in their digits are of one kind, so one of them is examined."""


def kind(cell: str) -> Kind:
    if len(cell) > MAX_VALUE_LENGTH:
        return Kind.TEXT
    return _kind(cell.encode(errors="replace").translate(ONE_DIGIT))


@lru_cache(maxsize=4096)
def _kind(shape: bytes) -> Kind:
    cell = shape.decode()
    if is_missing(cell):
        return Kind.MISSING
    if read_number(cell) or read_complex(cell) is not None:
        return Kind.NUMBER
    return Kind.STAMP if match_stamp(cell) else Kind.TEXT


def holds_value(cells: Iterable[str]) -> bool:
    """Whether any is a number or a time."""
    return any(kind(cell) in VALUES for cell in cells)
