"""A text's lines by index, with each record on one line."""

import csv
import re
from itertools import pairwise

import numpy as np

from subtsbr_cli.arrays import Ints
from subtsbr_cli.limits import MAX_COLUMNS
from subtsbr_cli.table.parsing.cells import ONE_DIGIT

NEWLINE = ord("\n")
QUOTE = ord('"')
SPACES = " "
"""The delimiter that stands for any run of spaces and tabs."""
SEPARATOR = "\x1f"
"""ASCII's unit separator, which stands in for a delimiter that pandas cannot split at."""
# A quote that stays open for longer than this is a stray one.
MAX_LINES_IN_CELL = 100
# Text searched at a time, so that the work stays in the processor's cache.
SCAN_BYTES = 1 << 18

_CLOSED = rb'(?:[^"]|"")*+"'
_OPENS = re.compile(rb'(?:[^"]*+"' + _CLOSED + rb')*+(?:[^"]*[,;|\t ])?"')
_CLOSES = re.compile(_CLOSED + rb"(?:[,;|\t ]|$)")
_LEADING_NUMBER = re.compile(rb"\s*[-+]?[0-9][-+0-9.:/eET]*([,;|\t ])")


class TextLines:
    """Line `index`, counted from 0, is `content[starts[index] : starts[index + 1] - 1]`."""

    def __init__(self, content: bytes) -> None:
        self.content = content
        letters = np.frombuffer(content, np.uint8)
        starts = [
            np.flatnonzero(letters[start : start + SCAN_BYTES] == NEWLINE) + (start + 1)
            for start in range(0, len(content), SCAN_BYTES)
        ]
        self.starts: Ints = np.concatenate([[0], *starts])

    def __len__(self) -> int:
        return len(self.starts) - 1

    def span(self, first: int, stop: int) -> bytes:
        return self.content[self.starts[first] : self.starts[stop]]

    def raw(self, index: int) -> bytes:
        return self.span(index, index + 1)[:-1]

    def __getitem__(self, index: int) -> str:
        return self.raw(index).decode()

    def form(self, index: int) -> str:
        """One spelling for all the lines that differ only in their digits."""
        return self.raw(index).translate(ONE_DIGIT).decode()


def records(content: bytes) -> TextLines:
    """Join the lines of each quoted cell. Empty lines take their place, so numbering holds."""
    lines = TextLines(content)
    if b'"' not in content:
        return lines
    quotes = np.flatnonzero(np.frombuffer(content, np.uint8) == QUOTE)
    unpaired = np.flatnonzero(np.diff(np.searchsorted(quotes, lines.starts)) % 2).tolist()
    pieces, done = [], 0
    for first, last in pairwise(unpaired):
        if first >= done and last - first <= MAX_LINES_IN_CELL and _one_record(lines, first, last):
            record = lines.span(first, last + 1)[:-1].replace(b"\n", b" ")
            pieces += [lines.span(done, first), record, b"\n" * (last + 1 - first)]
            done = last + 1
    return TextLines(b"".join([*pieces, lines.span(done, len(lines))])) if pieces else lines


def _one_record(lines: TextLines, first: int, last: int) -> bool:
    opening, following = lines.raw(first), lines.raw(first + 1)
    if not (_OPENS.match(opening) and _CLOSES.match(lines.raw(last))):
        return False
    # Two stray quotes must not swallow the rows between them.
    row = _LEADING_NUMBER.match(following)
    return not (row and following.count(row[1]) == opening.count(row[1]))


def split(line: str, delimiter: str) -> list[str]:
    """The cells of one line, without their quotes and padding."""
    if '"' in line and line.count('"') % 2 == 0 and len(line) < csv.field_size_limit():
        text = line.replace("\t", " ").strip() if delimiter == SPACES else line
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    elif delimiter == SPACES:
        cells = re.split("[ \t]+", line.strip(" \t"), maxsplit=MAX_COLUMNS)
    else:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]
