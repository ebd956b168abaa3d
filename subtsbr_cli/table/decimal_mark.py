"""Whether the mark in 1,234 or 1.234 sets off decimals or thousands."""

from collections.abc import Sequence

import numpy as np

from subtsbr_cli.arrays import Bools, Floats, Ints
from subtsbr_cli.notices import Notice, data_notice
from subtsbr_cli.table.cells import Reading
from subtsbr_cli.table.sheet import Sheet

# Steps between marked numbers that show how fast the column changes.
MIN_STEPS = 3
# An unmarked number fits in if it lies within this many large steps of its neighbour.
FITS_WITHIN = 3.0
GROUP = 1000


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


def _by_neighbours(codes: Ints, readings: Sequence[Reading | None], written: str) -> str | None:
    """In 1.050, 975, 904 the point sets off thousands; in 5.002, 5, 4.998 it does not."""
    pairs = [(one.point, one.comma) if one else (None, None) for one in readings]
    points, commas = np.array(pairs, dtype=float)[codes].T
    known = ~np.isnan(points) & (points != 0)
    by_mark = {".": points[known], ",": commas[known]}
    marked = by_mark["."] != by_mark[","]
    marks = sorted(by_mark, key=lambda mark: mark != written)
    return next((mark for mark in marks if _fits(by_mark[mark], marked)), None)


def settle_mark(
    sheet: Sheet,
    column: int,
    rows: Ints,
    codes: Ints,
    readings: Sequence[Reading | None],
    notices: list[Notice],
) -> str:
    """The decimal mark of a column whose cell at each of `rows` reads as `readings[code]`."""
    marks = sheet.marks
    found = [reading for reading in readings if reading]
    proven = {reading.mark for reading in found if reading.mark}
    if len(proven) == 1:
        return proven.pop()
    torn = next(at for at, reading in enumerate(readings) if reading and reading.torn)
    row = int(rows[np.argmax(codes == torn)])
    written = "," if "," in sheet.cells[column][row] else "."
    other = "," if written == "." else "."
    # Beside 1.050, a bare 975 suggests thousands: a fixed format would have written 975.000.
    bare = any(reading.point == reading.comma != 0 for reading in found)
    doubt = (
        f"may have a decimal mark or a thousands mark. Set data.decimal to '{written}' if it is "
        f"a fraction, or to '{other}' if it is whole."
    )

    def read_as(mark: str) -> str:
        kind = "a fraction" if mark == written else "whole"
        notices.append(
            data_notice(
                "number_format", f"{sheet.place(column, row)} was read as {kind}, but {doubt}"
            )
        )
        return mark

    if proven:
        raise sheet.error(column, row, doubt)
    if marks.decimal == written and marks.delimiter != "," and marks.thousands != "":
        # Other columns have this mark for decimals, but columns may come from different sources.
        fractions = [one and (one.point if written == "." else one.comma) for one in readings]
        if bare and leaps_at_marks(np.array(fractions, dtype=float)[codes]):
            return read_as(_by_neighbours(codes, readings, written) or written)
    if marks.decimal == written or marks.thousands == "":
        return written
    if marks.decimal and (bare or marks.delimiter == written):
        return marks.decimal
    if marks.decimal is None:
        if marks.delimiter == "," == other:
            return written
        if mark := _by_neighbours(codes, readings, written):
            return mark
        usual = "," if marks.delimiter == ";" else "."
        if written == usual or (written == "." and not bare):
            return read_as(written) if bare or marks.delimiter == ";" else written
    raise sheet.error(column, row, doubt)
