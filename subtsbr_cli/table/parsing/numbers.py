"""A column of cells to numbers, with the mark in 1,234 or 1.234 judged over the whole column."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from subtsbr_cli.arrays import Bools, Floats, Ints
from subtsbr_cli.notices import Notice, data_notice
from subtsbr_cli.table.parsing.cells import WrittenNumber, is_missing, read_number
from subtsbr_cli.table.sheet import Cells, Marks, Sheet, counted, line_list, text_rows

_SWITCHES = {"true": "1", "false": "0", "on": "1", "off": "0"}

# Steps between marked numbers that show how fast the column changes.
MIN_STEPS = 3
# An unmarked number fits in if it lies within this many large steps of its neighbour.
FITS_WITHIN = 3.0
# The factor between the two readings of 1.234.
GROUP = 1000

_OTHER = {".": ",", ",": "."}


@dataclass(frozen=True)
class NumberColumn:
    values: Floats
    """NaN where a cell is missing, infinite or unreadable."""
    unreadable: Ints
    unit: str = ""
    """The unit that the cells carry, as in 1.5 V."""
    notices: tuple[Notice, ...] = ()

    @property
    def mostly_text(self) -> bool:
        count = len(self.unreadable)
        return count > 0 and count >= int(np.count_nonzero(~np.isnan(self.values)))


def read_numbers(sheet: Sheet, column: int) -> NumberColumn:
    """Read what the fast parser left as text. Refuses a number that has two readings."""
    cells = sheet.cells[column]
    if cells.dtype.kind in "Mm":
        return NumberColumn(np.full(len(cells), np.nan), np.flatnonzero(~np.isnat(cells)))
    rows = text_rows(cells)
    if not len(rows):
        return NumberColumn(_finite(cells), rows)
    codes, distinct = pd.factorize(cells[rows])
    numbers = [_read_cell(text.strip(), sheet.marks) for text in distinct]
    unit = _usual_unit(numbers, codes, int(np.count_nonzero(cells == cells)) - len(rows))
    pairs = [number[:2] if number and number.unit == unit else (None, None) for number in numbers]
    readings = dict(zip(".,", np.array(pairs, float)[codes].T, strict=True))
    mark, notices = _settle_mark(sheet, column, rows, readings)
    read = readings[mark]
    if not sheet.marks.given:
        # A cell that proves its own decimal mark is read by it.
        read = np.where(np.isnan(read), readings[_OTHER[mark]], read)
    values = cells.copy()
    values[rows] = read
    missing = [code for code in np.unique(codes[np.isnan(read)]) if is_missing(distinct[code])]
    unreadable = rows[np.isnan(read) & ~np.isin(codes, missing)]
    return NumberColumn(_finite(values), unreadable, unit, notices)


def _read_cell(text: str, marks: Marks) -> WrittenNumber | None:
    if marks.thousands and marks.thousands not in (".", ","):
        text = text.replace(marks.thousands, "'")
    return read_number(_SWITCHES.get(text.lower(), text))


def _usual_unit(numbers: list[WrittenNumber | None], codes: Ints, already_parsed: int) -> str:
    """The unit that most cells carry. Those that the fast parser could read have none."""
    units = Counter({"": already_parsed})
    for number, count in zip(numbers, np.bincount(codes).tolist(), strict=True):
        if number:
            units[number.unit] += count
    return units.most_common(1)[0][0]


def _finite(cells: Floats) -> Floats:
    try:
        values = np.asarray(cells, dtype=float)
    except OverflowError:
        values = np.array([float(str(cell)) for cell in cells])
    infinite = np.isinf(values)
    return np.where(infinite, np.nan, values) if infinite.any() else values


def leaps_at_marks(cells: Cells) -> bool:
    """Whether a fraction, as 5.002 beside 975, would be nearer its neighbour if it were whole."""
    parsed = [cell for cell in cells if isinstance(cell, float)] if cells.dtype == object else cells
    values = np.asarray(parsed, float)
    values = values[np.isfinite(values) & (values != 0)]
    whole = values == np.rint(values)
    edges = np.flatnonzero(whole[1:] != whole[:-1])
    ratios = values[edges + whole[edges + 1]] / values[edges + whole[edges]]
    if not (ratios > GROUP**0.5).any():
        return False
    # Where digits are grouped, no number passes 999 without a mark, and each mark has three.
    sizes = np.abs(values)
    return bool(sizes.min() >= 1 and sizes.max() < GROUP and (sizes.round(3) == sizes).all())


def _fits(values: Floats, marked: Bools) -> bool:
    """Whether the numbers without a mark carry on from their neighbours that have one."""
    steps = np.abs(np.diff(values))
    among, across = steps[marked[1:] & marked[:-1]], steps[marked[1:] != marked[:-1]]
    if len(among) < MIN_STEPS or not len(across):
        return False
    return bool(np.median(across) <= FITS_WITHIN * np.quantile(among, 0.9))


def _by_neighbours(values: dict[str, Floats], written: str) -> str | None:
    """In 1.050, 975, 904 the point sets off thousands; in 5.002, 5, 4.998 it does not."""
    known = ~np.isnan(values["."]) & (values["."] != 0)
    marked = (values["."] != values[","])[known]
    marks = (written, _OTHER[written])
    return next((mark for mark in marks if _fits(values[mark][known], marked)), None)


def _choose(marks: Marks, written: str, values: dict[str, Floats]) -> tuple[str | None, bool]:
    """The decimal mark of a column in which no cell proves one, and whether it is in doubt.

    The cells hold the mark `written`. `values` are their numbers under each decimal mark, and
    `marks` what the file shows. None leaves the choice to the user.
    """
    if (marks.delimiter, written) == (",", marks.decimal or "."):
        return written, False
    # Beside 1.050, a bare 975 suggests thousands: a fixed format would have written 975.000.
    bare = bool(((values["."] == values[","]) & (values["."] != 0)).any())
    if marks.decimal == written:
        # Other columns have this mark for decimals, but columns may come from different sources.
        if bare and leaps_at_marks(values[written]):
            return _by_neighbours(values, written) or written, True
        return written, False
    if marks.decimal:
        return marks.decimal if bare or marks.delimiter == written else None, False
    if mark := _by_neighbours(values, written):
        return mark, False
    if marks.delimiter == ";":
        # Semicolons go with decimal commas.
        return written if written == "," or not bare else None, True
    return written if written == "." else None, bare


def _settle_mark(
    sheet: Sheet, column: int, rows: Ints, values: dict[str, Floats]
) -> tuple[str, tuple[Notice, ...]]:
    """The decimal mark of a column whose cells in `rows` read as `values` under each mark."""
    ambiguous = (values["."] < values[","]) | (values["."] > values[","])
    if sheet.marks.given or not ambiguous.any():
        return sheet.marks.decimal or ".", ()
    unreadable = {mark: np.isnan(numbers) for mark, numbers in values.items()}
    proven = [mark for mark in values if (unreadable[_OTHER[mark]] & ~unreadable[mark]).any()]
    if len(proven) == 1:
        return proven[0], ()
    row = int(rows[np.argmax(ambiguous)])
    written = "," if "," in sheet.cells[column][row] else "."
    doubt = (
        f"may have a decimal mark or a thousands mark. Set data.decimal to '{written}' if it is "
        f"a fraction, or to '{_OTHER[written]}' if it is whole."
    )
    ungrouped = sheet.marks.thousands == ""
    mark, doubtful = (written, False) if ungrouped else _choose(sheet.marks, written, values)
    if proven or mark is None:
        raise sheet.error(column, row, doubt)
    meaning = "a fraction" if mark == written else "whole"
    message = f"{sheet.place(column, row)} was read as {meaning}, but {doubt}"
    return mark, (data_notice("number_format", message),) if doubtful else ()


def unreadable_notice(sheet: Sheet, column: int, rows: Ints, expected: str) -> Notice:
    return data_notice(
        "unreadable_cells",
        f"{sheet.place(column, rows[0])} is not {expected}. Treated "
        f"{counted(len(rows), 'such cell')} as missing "
        f"({line_list(sheet.line[rows], sheet.line_word)}).",
    )
