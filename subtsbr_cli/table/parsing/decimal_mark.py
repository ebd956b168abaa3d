"""Whether the mark in 1,234 or 1.234 sets off decimals or thousands."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from subtsbr_cli.arrays import Bools, Floats, Ints
from subtsbr_cli.notices import Notice, data_notice
from subtsbr_cli.table.cells import WrittenNumber
from subtsbr_cli.table.sheet import Marks, Sheet

# Steps between marked numbers that show how fast the column changes.
MIN_STEPS = 3
# An unmarked number fits in if it lies within this many large steps of its neighbour.
FITS_WITHIN = 3.0
# The factor between the two readings of 1.234.
GROUP = 1000


class MarkChoice(NamedTuple):
    mark: str | None
    """None if the user must choose."""
    doubtful: bool = False


def leaps_at_marks(values: Floats) -> bool:
    """Whether a fraction, as 5.002 beside 975, would be nearer its neighbour if it were whole."""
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
    marks = (written, _other(written))
    return next((mark for mark in marks if _fits(values[mark][known], marked)), None)


def _other(mark: str) -> str:
    return "," if mark == "." else "."


def _choose(marks: Marks, written: str, values: dict[str, Floats]) -> MarkChoice:
    """The decimal mark of a column in which no cell proves one, and some hold `written`.

    `values` are the column's numbers under each decimal mark, and `marks` what the file shows.
    """
    if marks.thousands == "":
        return MarkChoice(written)
    # Beside 1.050, a bare 975 suggests thousands: a fixed format would have written 975.000.
    bare = bool(((values["."] == values[","]) & (values["."] != 0)).any())
    if marks.decimal is None:
        return _choose_unaided(marks.delimiter, written, values, bare)
    if marks.decimal != written:
        return MarkChoice(marks.decimal if bare or marks.delimiter == written else None)
    # Other columns have this mark for decimals, but columns may come from different sources.
    if marks.delimiter != "," and bare and leaps_at_marks(values[written]):
        return MarkChoice(_by_neighbours(values, written) or written, doubtful=True)
    return MarkChoice(written)


def _choose_unaided(
    delimiter: str, written: str, values: dict[str, Floats], bare: bool
) -> MarkChoice:
    """As `_choose`, where no other column proves a mark either."""
    if delimiter == "," and written == ".":
        return MarkChoice(written)
    if mark := _by_neighbours(values, written):
        return MarkChoice(mark)
    if delimiter == ";":
        # Semicolons go with decimal commas.
        return MarkChoice(written if written == "," or not bare else None, doubtful=True)
    return MarkChoice(written if written == "." else None, doubtful=bare)


def settle_mark(
    sheet: Sheet, column: int, rows: Ints, codes: Ints, numbers: Sequence[WrittenNumber | None]
) -> tuple[str, tuple[Notice, ...]]:
    """The decimal mark of a column whose cell in `rows[i]` reads as `numbers[codes[i]]`."""
    proven = {number.mark for number in numbers if number and number.mark}
    if len(proven) == 1:
        return proven.pop(), ()
    ambiguous = np.array([number is not None and number.ambiguous for number in numbers])
    row = int(rows[np.argmax(ambiguous[codes])])
    written = "," if "," in sheet.cells[column][row] else "."
    doubt = (
        f"may have a decimal mark or a thousands mark. Set data.decimal to '{written}' if it is "
        f"a fraction, or to '{_other(written)}' if it is whole."
    )
    pairs = [(number.point, number.comma) if number else (None, None) for number in numbers]
    points, commas = np.array(pairs, float)[codes].T
    mark, doubtful = _choose(sheet.marks, written, {".": points, ",": commas})
    if proven or mark is None:
        raise sheet.error(column, row, doubt)
    if not doubtful:
        return mark, ()
    meaning = "a fraction" if mark == written else "whole"
    message = f"{sheet.place(column, row)} was read as {meaning}, but {doubt}"
    return mark, (data_notice("number_format", message),)
