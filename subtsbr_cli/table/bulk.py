"""Runs pandas' fast parser over the lines of data, so that each line gives exactly one row.

Quotes and runs of spaces are resolved first, with array operations. pandas then only splits at
one character, and no stray quote can join lines or shift a line number.
"""

import csv
import io
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from subtsbr_cli.arrays import Ints
from subtsbr_cli.table.cells import MISSING, Kind
from subtsbr_cli.table.lines import NEWLINE, QUOTE, SPACES, Lines
from subtsbr_cli.table.shape import Shape
from subtsbr_cli.table.sheet import Cells

# Text parsed at a time. One word among numbers sends only its block down the slow path.
BLOCK_BYTES = 1 << 20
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
        text, delimiter, count = _simplify(lines.span(first, stop), starts, shape.delimiter)
        blocks.append(_parse(text, delimiter, width, decimal, missing))
        counts.append(count)
    return [_join(parts) for parts in zip(*blocks, strict=True)], np.concatenate(counts)


def _simplify(text: bytes, starts: Ints, delimiter: str) -> tuple[bytes, str, Ints]:
    """`text` without quoting, the character that now parts its cells, and each line's cells."""
    letters = np.frombuffer(text, np.uint8)
    if delimiter == SPACES:
        gaps = (letters == _SPACE) | (letters == _TAB)
        cuts = np.flatnonzero(gaps[:-1] & ~gaps[1:] & (letters[1:] != NEWLINE))
        indents = np.searchsorted(cuts, starts[:-1][gaps[starts[:-1]]])
        within = indents < len(cuts)
        within[within] = cuts[indents[within]] < starts[1:][gaps[starts[:-1]]][within]
        cuts = np.delete(cuts, indents[within])
    else:
        cuts = np.flatnonzero(letters == ord(delimiter))
    if delimiter == SPACES or b'"' in text:
        quotes = _paired_quotes(letters, starts, delimiter)
        cuts = cuts[np.searchsorted(quotes, cuts) % 2 == 0]
        letters = letters.copy()
        letters[letters == ord(SEPARATOR)] = _SPACE
        letters[cuts] = ord(SEPARATOR)
        # A quote that reopens at once is a doubled one, and stands for itself.
        literal = np.flatnonzero(quotes[2::2] == quotes[1:-1:2] + 1) * 2 + 2
        letters[np.delete(quotes, literal)] = 0
        text, delimiter = letters.tobytes().replace(b"\0", b""), SEPARATOR
    return text, delimiter, np.diff(np.searchsorted(cuts, starts)) + 1


def _paired_quotes(letters: NDArray[np.uint8], starts: Ints, delimiter: str) -> Ints:
    """Where quotes open and close, by turns. An unpaired one, or an inch mark, is plain text."""
    quotes = np.flatnonzero(letters == QUOTE)
    per_line = np.diff(np.searchsorted(quotes, starts))
    pairs = quotes[np.repeat(per_line % 2 == 0, per_line)].reshape(-1, 2)
    opens = np.isin(letters[pairs[:, 0] - 1], [ord(delimiter), NEWLINE, QUOTE, _SPACE, _TAB])
    return np.compress(opens, pairs, axis=0).ravel()


def _parse(
    text: bytes, delimiter: str, width: int, decimal: str, missing: dict[str, tuple[str, ...]]
) -> list[Cells]:
    header = delimiter.join(map(str, range(width))).encode() + b"\n"

    def read(dtype: type[object] | None = None) -> list[Cells]:
        frame = pd.read_csv(
            io.BytesIO(header + text),
            sep=delimiter,
            usecols=range(width),
            index_col=False,
            quoting=csv.QUOTE_NONE,
            decimal="." if decimal == delimiter else decimal,
            skipinitialspace=True,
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
