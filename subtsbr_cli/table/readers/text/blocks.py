"""Lines of text among the rows, such as `Trial 2` or `# T = 300`, which label the rows below."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Ints
from subtsbr_cli.table.cells import Kind, kind
from subtsbr_cli.table.readers.text.lines import split
from subtsbr_cli.table.readers.text.row_screening import Screen
from subtsbr_cli.table.sheet import Cells

# Lines between two blocks: a caption, some settings, the header again and blanks.
MAX_CAPTION_LINES = 12
# Blocks hold at least this many rows on average; text between fewer is a logger's chatter.
MIN_BLOCK_ROWS = 3

_SETTING = re.compile(r"([^\W\d][^=:]{0,40}?) ?[=:] ?(\S.*)")


@dataclass(frozen=True)
class Blocks:
    header: str
    labels: Cells
    """One for each row."""
    captions: frozenset[int]
    """The lines that they were read from, counted from 0."""


def _captions(screen: Screen, after: int, before: int) -> dict[int, str]:
    found = {}
    for index in range(max(after + 1, before - MAX_CAPTION_LINES), before):
        line = screen.lines[index]
        cells = screen.shape.cells(line)
        if cells not in (screen.header.names, screen.header.units) and re.search(r"[^\W\d_]", line):
            text = " ".join(filter(None, split(line, screen.shape.delimiter)))
            found[index] = text.strip("#%/*=-[]<>: ")
    return found


def _restarts(column: Cells, starts: Ints) -> bool:
    """Whether `column` rises within every block and falls back at the start of each."""
    if column.dtype == object:
        firsts = {str(cell) for cell in column[[0, *starts]]}
        return len(firsts) == 1 and len({str(cell) for cell in column[:2]}) > 1
    return np.array_equal(np.flatnonzero(column[1:] < column[:-1]) + 1, starts)


def _form(text: str) -> str:
    return re.sub(r"[-+]?[\d.,]+(?:e[-+]?\d+)?|\b\w$", "0", text)


def find_blocks(screen: Screen, rows: Ints, columns: list[Cells]) -> Blocks | None:
    """`rows` are the lines of data, counted from 0, and `columns` hold their cells."""
    gaps = np.flatnonzero(np.diff(rows) > 1) + 1
    if not 0 < len(gaps) < len(rows) / MIN_BLOCK_ROWS:
        return None
    above = {row: _captions(screen, rows[row - 1], rows[row]) for row in gaps.tolist()}
    above = {row: texts for row, texts in above.items() if texts}
    if not above:
        return None
    starts = np.array(list(above))
    forms = {_form(text) for texts in above.values() for text in texts.values()}
    top = _captions(screen, -1, rows[0])
    first = {index: text for index, text in top.items() if _form(text) in forms}
    numbered = len(forms) == len(first) > 0 and not screen.shape.is_comment(
        screen.lines[min(first)]
    )
    if not (numbered or any(_restarts(columns[at], starts) for at in screen.shape.value_columns)):
        return None

    captions = [first or dict(list(top.items())[-1:]), *above.values()]
    uses = Counter(text for texts in captions for text in set(texts.values()))
    labels = [
        ", ".join(text for text in texts.values() if uses[text] < len(captions))
        for texts in captions
    ]
    header = "block"
    settings = [match for match in map(_SETTING.fullmatch, labels) if match]
    names = {match[1] for match in settings if kind(match[2]) is not Kind.TEXT}
    if len(set(labels)) < len(labels) or not all(labels):
        labels = [f"{label} ({at})" if label else str(at) for at, label in enumerate(labels, 1)]
    elif len(settings) == len(labels) and len(names) == 1 and not names & {*screen.header.names}:
        header, labels = names.pop(), [match[2] for match in settings]
    lengths = np.diff([0, *starts, len(rows)])
    lines = frozenset(index for texts in captions for index in texts)
    return Blocks(header, np.repeat(np.array(labels, dtype=object), lengths), lines)
