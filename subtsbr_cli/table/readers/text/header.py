"""Finds the header among the lines above the data, and the line where the data begins."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from subtsbr_cli.config.data import Data
from subtsbr_cli.errors import InputError
from subtsbr_cli.table.cells import ONE_DIGIT, VALUES, Kind, kind
from subtsbr_cli.table.readers.text.dialect import Shape
from subtsbr_cli.table.readers.text.lines import SPACES, Lines, split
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


@dataclass(frozen=True)
class _Candidate:
    line: int
    names: list[str]
    hits: int
    """How many of the names the config asks for."""
    plain: bool
    """It names every column of numbers, and holds no number itself."""


def find_header(
    lines: Lines, start: int, shape: Shape, data: Data, wanted: Collection[str]
) -> Header:
    """`wanted` are the headers that the config may use; the line that holds them is preferred."""
    keys = {folded(name) for name in wanted}
    if data.header is False and data.skip_rows is not None:
        return Header(None, [], start)
    if data.header is not False and (data.header or data.skip_rows is not None):
        first = next(index for index in range(start, len(lines)) if lines[index].strip())
        given = _candidate(lines, first, shape, keys)
        if data.header and (data.skip_rows is not None or shape.is_row(lines[first])):
            return _below(lines, shape, given, [])
        if data.skip_rows is not None and given.plain and not shape.is_comment(lines[first]):
            return _below(lines, shape, given, [])

    best: _Candidate | None = None
    rows: list[int] = []
    first_row = start
    for above, row in _blocks(lines, start, shape):
        if not rows:
            first_row = _reach_back(lines, shape, start, row)
        candidate = _best(lines, above, shape, keys) if above and data.header is not False else None
        if candidate and (not rows or _supersedes(candidate, best, lines, len(rows))):
            best = candidate
        rows.append(row)
        # A config that names a header is worth a longer search for it.
        settled = best is not None and best.hits >= min(2, len(keys))
        if (settled and keys) or (len(rows) > MAX_PREAMBLE_ROWS and (settled or not keys)):
            break
    if not rows:
        raise InputError(
            f"found no rows of numbers in the first {MAX_PREAMBLE_LINES:,} lines. Set "
            "data.skip_rows to the number of lines above the header."
        )
    if best is None:
        return Header(None, [], first_row)
    return _below(lines, shape, best, [] if best.hits else [r for r in rows if r < best.line])


def _blocks(lines: Lines, start: int, shape: Shape) -> Iterator[tuple[range, int]]:
    """Each row near the top, with the lines between it and the row before."""
    known: dict[bytes, bool] = {}
    previous = start
    for index in range(start, min(len(lines), start + MAX_PREAMBLE_LINES)):
        form = lines.raw(index).translate(ONE_DIGIT)
        if form not in known:
            known[form] = shape.is_row(lines[index])
        if known[form]:
            yield range(previous, index), index
            previous = index + 1


def _reach_back(lines: Lines, shape: Shape, start: int, row: int) -> int:
    """The first row of a file without a header, which may itself have an unreadable cell."""
    for index in range(row - 1, start - 1, -1):
        cells = split(lines[index], shape.delimiter)
        if len(cells) != len(shape.kinds) or not shape.has_values(cells):
            return index + 1
    return start


def _candidate(lines: Lines, index: int, shape: Shape, keys: set[str]) -> _Candidate:
    names = _names(lines[index], shape)
    worded = not any(kind(name) in VALUES for name in names)
    hits = len({name for name in names if folded(name) in keys})
    plain = worded and len(names) > shape.value_columns[-1]
    # "T,21" is a setting, and a comment may use a name in a sentence.
    trusted = plain if shape.is_comment(lines[index]) else hits > 1 or plain
    if shape.delimiter == SPACES and len(names) > len(shape.kinds):
        plain, trusted = False, hits > 1 and not shape.is_comment(lines[index])
    return _Candidate(index, names, hits if trusted else 0, plain)


def _names(line: str, shape: Shape) -> list[str]:
    names = shape.cells(line)
    if shape.delimiter == SPACES and len(names) > len(shape.kinds):
        text = " ".join(names)
        for spaced in (
            re.split(r"\s{2,}|\t", line.lstrip("#%/ \t").rstrip()),
            re.findall(r"\S+(?: [(\[][^)\]]*[)\]]| / \S+)?", text),
            names[1:] if names[0].endswith(":") else [],
        ):
            if len(spaced) == len(shape.kinds):
                return spaced
    return names


def _best(lines: Lines, above: range, shape: Shape, keys: set[str]) -> _Candidate | None:
    ranked: list[tuple[tuple[int, ...], _Candidate]] = []
    distance = 0
    for index in reversed(above):
        candidate = _candidate(lines, index, shape, keys)
        names, comment = candidate.names, shape.is_comment(lines[index])
        if not any(re.search(r"[^\W\d_]", name) and kind(name) is Kind.TEXT for name in names):
            continue
        # "t,450,500" is a header, but "0,ERR" is a row.
        if not candidate.hits and (
            any(held in VALUES for held in shape.value_kinds(names)[:1])
            or (shape.has_values(names) and (comment or len(names) != len(shape.kinds)))
        ):
            continue
        near = distance < MAX_HEADER_LINES
        distance += not (comment or shape.has_values(names))
        titled = sum(map(bool, names)) >= min(2, len(shape.value_columns)) or (
            len(names) == len(shape.kinds) and not names[0]
        )
        fits = candidate.plain or not (comment or shape.delimiter == SPACES)
        if candidate.hits or (near and titled and fits):
            rank = (
                candidate.hits,
                candidate.plain,
                not comment,
                any(map(is_time_header, names)),
                not looks_like_units(names),
                index,
            )
            ranked.append((rank, candidate))
    return max(ranked, key=lambda pair: pair[0])[1] if ranked else None


def _supersedes(later: _Candidate, best: _Candidate | None, lines: Lines, rows: int) -> bool:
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
    timed, was_timed = (any(map(is_time_header, one.names)) for one in (later, best))
    return timed > was_timed or (timed == was_timed and not lines[later.line - 1].strip(",;| \t"))


def _below(lines: Lines, shape: Shape, header: _Candidate, doubtful: list[int]) -> Header:
    """Step over the rows of units and rules under the header."""
    names, shift = _aligned(lines, shape, header)
    units_line, first_row = None, header.line + 1
    for index in range(first_row, min(len(lines), first_row + MAX_HEADER_LINES)):
        cells = shape.cells(lines[index])
        # Among units, 1 stands for none.
        worded = looks_like_units(cells) and Kind.TEXT in shape.value_kinds(cells)
        if shape.has_values(["" if worded and cell == "1" else cell for cell in cells]):
            break
        fits = len(cells) > shape.value_columns[-1] and not shift and cells != header.names
        if fits and units_line is None and any(kind(cell) is Kind.TEXT for cell in cells):
            units_line = index
        first_row = index + 1
    units = [] if units_line is None else shape.cells(lines[units_line])
    return Header(header.line, names, first_row, units_line, units, doubtful)


def _aligned(lines: Lines, shape: Shape, header: _Candidate) -> tuple[list[str], bool]:
    """The names, each over its column, and whether any had to move."""
    names, needed = header.names, shape.value_columns[-1] + 1
    if shape.delimiter == SPACES and len(names) < len(shape.kinds):
        # One name covers a date and its clock time, which a space has parted.
        for column, pair in enumerate(zip(shape.kinds, shape.kinds[1:], strict=False)):
            if pair == (Kind.STAMP, Kind.STAMP):
                half = [cell for cell in shape.sample[0][column + 2 :][:1] if cell in ("AM", "PM")]
                names = [*names[: column + 1], *[""] * (1 + len(half)), *names[column + 1 :]]
                break
    if len(names) == len(shape.kinds) - 1 < needed and _has_row_names(lines, shape, header.line):
        names = ["", *names]
    if len(names) < needed or (shape.delimiter == SPACES and len(names) > len(shape.kinds)):
        raise InputError(
            f"the header on line {header.line + 1} has {len(names)} cells, but the rows have "
            f"{len(shape.kinds)}. Name every column, quote cells that hold the delimiter (as a "
            f"decimal comma does), or set data.delimiter. To ignore that line, set data.header: "
            f"false and data.skip_rows: {header.line + 1}, and give positions in variables.columns."
        )
    return names, names != header.names


def _has_row_names(lines: Lines, shape: Shape, header: int) -> bool:
    """Whether rows start with R's row names or pandas' index, which have no header."""
    if header + 1 >= len(lines):
        return False
    row = lines[header + 1]
    indented = shape.delimiter == SPACES and lines[header].startswith("  ") and row[:1].isdigit()
    return row.startswith('"1"') or (indented and row.split()[0] == "0")
