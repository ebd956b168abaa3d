"""Finds the header among the lines above the data, and the line where the data begins."""

import re
from bisect import bisect
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from subtsbr_cli.config.data import Data
from subtsbr_cli.errors import InputError
from subtsbr_cli.table.parsing.cells import VALUES, Kind, holds_value, kind
from subtsbr_cli.table.readers.text.dialect import RowShape, find_shape
from subtsbr_cli.table.readers.text.text_lines import SPACES, TextLines, split
from subtsbr_cli.table.vocabulary import folded, is_time_header, looks_like_units

# Instruments write up to a few hundred lines of settings. Past this, data.skip_rows is needed.
MAX_PREAMBLE_LINES = 5_000
# Rows of numbers above a header that the config does not name: more are the data itself.
MAX_PREAMBLE_ROWS = 50
# A header sits this close to the data, above rows of units, channel numbers and rules.
MAX_HEADER_LINES = 6


@dataclass(frozen=True)
class Header:
    """Lines are counted from 0."""

    line: int | None
    names: list[str]
    first_row: int
    units_line: int | None = None
    units: list[str] = field(default_factory=list)
    doubtful: list[int] = field(default_factory=list)
    """Lines above the header that could be rows."""


class _Candidate(NamedTuple):
    """A line that may be the header. The greatest is, so the fields are in order of importance."""

    hits: int
    """How many of the names the config asks for."""
    plain: bool
    """It names every column of numbers, and holds no number itself."""
    no_comment: bool
    names_time: bool
    no_units: bool
    line: int
    names: list[str]


def find_layout(
    lines: TextLines, start: int, delimiter: str | None, data: Data, wanted: Collection[str]
) -> tuple[RowShape, Header]:
    """`wanted` are the headers that the config may use; the line that holds them is preferred."""
    shape = find_shape(lines, start, delimiter)
    try:
        return shape, _header(lines, start, shape, data, set(map(folded, wanted)))
    except InputError:
        # Tabs that merely align the cells leave a column that is empty throughout.
        if delimiter or shape.delimiter != "\t" or all(map(any, zip(*shape.sample, strict=True))):
            raise
    return find_layout(lines, start, SPACES, data, wanted)


def _header(lines: TextLines, start: int, shape: RowShape, data: Data, keys: set[str]) -> Header:
    skipped = data.skip_rows is not None
    if data.header is False:
        return Header(None, [], start) if skipped else _headless(lines, shape, start)
    if data.header or skipped:
        # These keys point to the first line that is not blank, unless that is a title.
        filled = (index for index in range(start, len(lines)) if lines[index].strip())
        first = _candidate(lines, next(filled, start), shape, keys)
        if data.header and (skipped or shape.is_row(lines[first.line])):
            return _below(lines, shape, first, [])
        if skipped and first.plain and first.no_comment:
            return _below(lines, shape, first, [])
    return _search(lines, start, shape, keys)


def _search(lines: TextLines, start: int, shape: RowShape, keys: set[str]) -> Header:
    """For the best header above any of the first rows."""
    best: _Candidate | None = None
    rows: list[int] = []
    for row in _first_rows(lines, start, shape):
        candidate = _best(lines, range(rows[-1] + 1 if rows else start, row), shape, keys)
        if candidate and (not rows or _supersedes(candidate, best, lines, len(rows))):
            best = candidate
        rows.append(row)
        # A config that names a header is worth a longer search for it.
        hits = best.hits if best else 0
        if hits >= min(2, len(keys)) and (keys or len(rows) > MAX_PREAMBLE_ROWS):
            break
    if best is None:
        return _headless(lines, shape, start)
    return _below(lines, shape, best, [] if best.hits else rows[: bisect(rows, best.line)])


def _first_rows(lines: TextLines, start: int, shape: RowShape) -> Iterator[int]:
    """The lines near the top that are rows of data."""
    is_row = cache(shape.is_row)
    top = range(start, min(len(lines), start + MAX_PREAMBLE_LINES))
    return (index for index in top if is_row(lines.form(index)))


def _headless(lines: TextLines, shape: RowShape, start: int) -> Header:
    """The data begins at the first row, or above it where rows have an unreadable cell."""
    row = next(_first_rows(lines, start, shape), None)
    if row is None:
        raise InputError(
            f"found no rows of numbers in the first {MAX_PREAMBLE_LINES:,} lines. Set "
            "data.skip_rows to the number of lines above the header."
        )
    for index in reversed(range(start, row)):
        cells = split(lines[index], shape.delimiter)
        if len(cells) != len(shape.kinds) or not shape.has_values(cells):
            return Header(None, [], index + 1)
    return Header(None, [], start)


def _candidate(lines: TextLines, index: int, shape: RowShape, keys: set[str]) -> _Candidate:
    names, comment = _names(lines[index], shape), shape.is_comment(lines[index])
    hits = len({name for name in names if folded(name) in keys})
    prose = shape.delimiter == SPACES and len(names) > len(shape.kinds)
    plain = not prose and not holds_value(names) and len(names) > shape.value_columns[-1]
    # "T,21" is a setting, and a comment may use a name in a sentence.
    trusted = plain or (hits > 1 and not comment)
    timed, units = any(map(is_time_header, names)), looks_like_units(names)
    return _Candidate(hits if trusted else 0, plain, not comment, timed, not units, index, names)


def _names(line: str, shape: RowShape) -> list[str]:
    names = shape.cells(line)
    if shape.delimiter == SPACES and len(names) > len(shape.kinds):
        for spaced in (
            re.split(r"\s{2,}|\t", line.lstrip("#%/ \t").rstrip()),
            re.findall(r"\S+(?: [(\[][^)\]]*[)\]]| / \S+)?", " ".join(names)),
            names[1:] if names[0].endswith(":") else [],
        ):
            if len(spaced) == len(shape.kinds):
                return spaced
    return names


def _best(lines: TextLines, above: range, shape: RowShape, keys: set[str]) -> _Candidate | None:
    """The likeliest header among the lines `above` a row."""
    eligible = []
    distance = 0
    for index in reversed(above):
        candidate = _candidate(lines, index, shape, keys)
        if not any(map(_is_word, candidate.names)):
            continue
        if candidate.hits or (distance < MAX_HEADER_LINES and _could_head(candidate, shape)):
            eligible.append(candidate)
        if candidate.no_comment and not shape.has_values(candidate.names):
            distance += 1
    return max(eligible, default=None)


def _is_word(cell: str) -> bool:
    return re.search(r"[^\W\d_]", cell) is not None and kind(cell) is Kind.TEXT


def _could_head(candidate: _Candidate, shape: RowShape) -> bool:
    """Whether a line that holds no name from the config has the cells that a header would."""
    names = candidate.names
    if not (candidate.plain or (candidate.no_comment and shape.delimiter != SPACES)):
        return False
    # "t,450,500" is a header, but "0,ERR" is a row.
    if shape.has_values(names) and (
        shape.value_kinds(names)[0] in VALUES or len(names) != len(shape.kinds)
    ):
        return False
    over_index = len(names) == len(shape.kinds) and not names[0]
    return over_index or sum(map(bool, names)) >= min(2, len(shape.value_columns))


def _supersedes(later: _Candidate, best: _Candidate | None, lines: TextLines, rows: int) -> bool:
    """Whether the `rows` rows above `later` belong to a preamble."""
    if best and (later.names == best.names or later.hits < best.hits):
        return False
    if later.hits > (best.hits if best else 0):
        return True
    if not later.plain or rows > min(MAX_PREAMBLE_ROWS, (len(lines) - later.line) / 2):
        return False
    if lines[later.line].lstrip().startswith(("#", "%", "//")):
        return False
    if best is None or not best.plain:
        return True
    if later.names_time != best.names_time:
        return later.names_time
    # Of two tables that look alike, the later is the data if a blank line sets it off.
    return not lines[later.line - 1].strip(",;| \t")


def _below(lines: TextLines, shape: RowShape, header: _Candidate, doubtful: list[int]) -> Header:
    """Step over the rows of units and rules under the header."""
    names, shifted = _aligned(lines, shape, header)
    units, units_line, first_row = [], None, header.line + 1
    for index in range(first_row, min(len(lines), first_row + MAX_HEADER_LINES)):
        cells = shape.cells(lines[index])
        # Among units, 1 stands for none.
        worded = looks_like_units(cells) and Kind.TEXT in shape.value_kinds(cells)
        if shape.has_values(["" if worded and cell == "1" else cell for cell in cells]):
            break
        fits = len(cells) > shape.value_columns[-1] and not shifted and cells != header.names
        if fits and units_line is None and any(kind(cell) is Kind.TEXT for cell in cells):
            units, units_line = cells, index
        first_row = index + 1
    return Header(header.line, names, first_row, units_line, units, doubtful)


def _aligned(lines: TextLines, shape: RowShape, header: _Candidate) -> tuple[list[str], bool]:
    """The names, each over its column, and whether any had to move."""
    names, needed = header.names, shape.value_columns[-1] + 1
    if shape.delimiter == SPACES and len(names) < len(shape.kinds):
        # One name covers a date and its clock time, which a space has parted.
        for column, pair in enumerate(zip(shape.kinds, shape.kinds[1:], strict=False)):
            if pair == (Kind.STAMP, Kind.STAMP):
                has_half = shape.sample[0][column + 2 : column + 3] in (["AM"], ["PM"])
                blanks = ["", ""] if has_half else [""]
                names = [*names[: column + 1], *blanks, *names[column + 1 :]]
                break
    if len(names) == len(shape.kinds) - 1 < needed and _has_row_names(lines, header.line):
        names = ["", *names]
    if len(names) < needed or (shape.delimiter == SPACES and len(names) > len(shape.kinds)):
        raise InputError(
            f"the header on line {header.line + 1} has {len(names)} cells, but the rows have "
            f"{len(shape.kinds)}. Name every column, quote cells that hold the delimiter (as a "
            f"decimal comma does), or set data.delimiter. To ignore that line, set data.header: "
            f"false and data.skip_rows: {header.line + 1}, and give positions in variables.columns."
        )
    return names, names != header.names


def _has_row_names(lines: TextLines, header: int) -> bool:
    """Whether rows start with R's row names or pandas' index, which have no header."""
    row = lines[min(header + 1, len(lines) - 1)]
    return row.startswith('"1"') or (lines[header].startswith("  ") and row.split()[:1] == ["0"])
