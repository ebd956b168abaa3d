"""Runs pandas' fast parser over the lines of data, so that each line gives exactly one row.

Quotes and runs of spaces are resolved first, with array operations. pandas then only splits at
one character, and no stray quote can join lines or shift a line number.
"""

import csv
import io
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from subtsbr_cli.arrays import Ints
from subtsbr_cli.table.cells import MISSING, Kind
from subtsbr_cli.table.decode import PROBE_BYTES
from subtsbr_cli.table.lines import NEWLINE, QUOTE, SPACES, Lines
from subtsbr_cli.table.shape import Shape
from subtsbr_cli.table.sheet import Cells

# Text parsed at a time. One word among numbers sends only its block down the slow path.
BLOCK_BYTES = 1 << 22
SEPARATOR = "\x1f"
"""ASCII's unit separator, which stands in for a delimiter that pandas cannot split at."""

_SPACE, _TAB = ord(" "), ord("\t")


def parse_rows(
    lines: Lines, rows: range, shape: Shape, width: int, decimal: str
) -> tuple[list[Cells], Ints]:
    """The first `width` cells of each line in `rows`, by column, and how many each line has."""
    offsets = np.arange(lines.starts[rows.start], lines.starts[rows.stop], BLOCK_BYTES)
    edges = sorted({*np.searchsorted(lines.starts, offsets).tolist(), rows.stop})
    # In a column of labels, NA and None are labels.
    missing = {
        str(column): MISSING if shape.kinds[column : column + 1] == (Kind.NUMBER,) else ("",)
        for column in range(width)
    }
    blocks, counts = [], []
    for first, stop in pairwise(edges):
        starts = lines.starts[first : stop + 1] - lines.starts[first]
        text = lines.span(first, stop)
        if shape.delimiter == SPACES or b'"' in text:
            text, count = _simplify(text, starts, shape.delimiter)
            columns = _parse(text, SEPARATOR, width, decimal, missing)
        else:
            columns = _parse(text, shape.delimiter, width, decimal, missing)
            count = _count_cells(text, starts, shape.delimiter, columns)
        blocks.append(columns)
        counts.append(count)
    return [_join(parts) for parts in zip(*blocks, strict=True)], np.concatenate(counts)


def _count_cells(text: bytes, starts: Ints, delimiter: str, columns: list[Cells]) -> Ints:
    cuts = np.frombuffer(text, np.uint8) == ord(delimiter)
    last = columns[-1]
    # With the last column full no line is short, so with the right total none is long.
    if np.count_nonzero(cuts) == len(last) * (len(columns) - 1) and (last == last).all():
        return np.full(len(last), len(columns))
    return np.diff(np.searchsorted(np.flatnonzero(cuts), starts)) + 1


def _simplify(text: bytes, starts: Ints, delimiter: str) -> tuple[bytes, Ints]:
    """`text` without quoting and with `SEPARATOR` between cells, and how many each line has."""
    letters = np.frombuffer(text, np.uint8).copy()
    if delimiter == SPACES:
        gaps = (letters == _SPACE) | (letters == _TAB)
        cuts = np.flatnonzero(gaps[:-1] & ~gaps[1:] & (letters[1:] != NEWLINE))
        indents = np.searchsorted(cuts, starts[:-1][gaps[starts[:-1]]])
        within = indents < len(cuts)
        within[within] = cuts[indents[within]] < starts[1:][gaps[starts[:-1]]][within]
        cuts = np.delete(cuts, indents[within])
    else:
        cuts = np.flatnonzero(letters == ord(delimiter))
    quotes = _paired_quotes(letters, starts, delimiter)
    cuts = cuts[np.searchsorted(quotes, cuts) % 2 == 0]
    letters[letters == ord(SEPARATOR)] = _SPACE
    letters[cuts] = ord(SEPARATOR)
    # A quote that reopens at once is a doubled one, and stands for itself.
    literal = np.flatnonzero(quotes[2::2] == quotes[1:-1:2] + 1) * 2 + 2
    letters[np.delete(quotes, literal)] = 0
    return letters.tobytes().replace(b"\0", b""), np.diff(np.searchsorted(cuts, starts)) + 1


def _paired_quotes(letters: NDArray[np.uint8], starts: Ints, delimiter: str) -> Ints:
    """Where quotes open and close, by turns. An unpaired one, or an inch mark, is plain text."""
    quotes = np.flatnonzero(letters == QUOTE)
    per_line = np.diff(np.searchsorted(quotes, starts))
    pairs = quotes[np.repeat(per_line % 2 == 0, per_line)].reshape(-1, 2)
    opens = np.isin(letters[pairs[:, 0] - 1], [ord(delimiter), NEWLINE, QUOTE, _SPACE, _TAB])
    return np.compress(opens, pairs, axis=0).ravel()


def _parse(
    text: bytes, delimiter: str, width: int, decimal: str, missing: Mapping[str, Sequence[str]]
) -> list[Cells]:
    header = delimiter.join(map(str, range(width))).encode() + b"\n"

    # Skipping spaces slows pandas by half, so it is asked for only where a cell begins with one.
    padded = text.startswith(b" ") or f"{delimiter} ".encode() in text[:PROBE_BYTES]

    def read(dtype: type[object] | None = None) -> list[Cells]:
        frame = pd.read_csv(
            io.BytesIO(header + text),
            sep=delimiter,
            usecols=range(width),
            index_col=False,
            quoting=csv.QUOTE_NONE,
            decimal="." if decimal == delimiter else decimal,
            skipinitialspace=padded,
            skip_blank_lines=False,
            keep_default_na=False,
            na_values=missing,
            low_memory=False,
            dtype=dtype,
        )
        return [np.asarray(column.array) for _, column in frame.items()]

    try:
        return read()
    except OverflowError:
        # A whole number too long for a float.
        return read(dtype=object)


def _join(parts: tuple[Cells, ...]) -> Cells:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
