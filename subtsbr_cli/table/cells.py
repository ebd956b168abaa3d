"""What one cell holds: a number, a date or clock time, a missing value or text."""

import math
import re
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

from subtsbr_cli.table.parsing.stamp_patterns import MONTHS, match_stamp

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

    def value(self, mark: str | None) -> float:
        """With `mark` as the decimal mark; NaN if it cannot be read so."""
        value = self.comma if mark == "," else self.point
        return math.nan if value is None else value


def read_number(cell: str) -> WrittenNumber | None:
    """Read 1.5e3, 1,234.5, 1.234,5, 1 234, 1.5D+03, (1.5), 1.5-, $1.50 and 1.5 mg/L."""
    if len(cell) > MAX_VALUE_LENGTH:
        return None
    match = _NUMBER.fullmatch(cell if cell.isascii() else cell.translate(_PLAIN_FORMS))
    if not match:
        return None
    bracket, sign, money, late_sign, digits, exponent, minus, unit = match.groups("")
    sign += late_sign
    if bracket or minus:
        sign += "-"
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


def read_complex(cell: str) -> complex | None:
    """Read 1+2j, (1+2j) and 1 - 2i."""
    if len(cell) > MAX_VALUE_LENGTH or not _COMPLEX.fullmatch(cell.strip()):
        return None
    return complex(re.sub(r"[\s()]", "", cell).replace("+-", "-").replace("i", "j"))


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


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
