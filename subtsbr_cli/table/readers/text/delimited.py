"""A text file's bytes to a `Sheet`. The other modules of this folder are its steps."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from subtsbr_cli.arrays import Ints
from subtsbr_cli.config.data import Data
from subtsbr_cli.errors import shown
from subtsbr_cli.table.parsing.cells import holds_value
from subtsbr_cli.table.readers.text.bulk import RowParser
from subtsbr_cli.table.readers.text.captions import find_blocks
from subtsbr_cli.table.readers.text.decode import decode
from subtsbr_cli.table.readers.text.dialect import DELIMITERS, find_marks, one_byte_delimiter
from subtsbr_cli.table.readers.text.header import Header, find_layout
from subtsbr_cli.table.readers.text.named_values import as_table, holds_named_values
from subtsbr_cli.table.readers.text.row_screening import RowScreen, dropped_notices
from subtsbr_cli.table.readers.text.text_lines import TextLines, records
from subtsbr_cli.table.sheet import Marks, NoTableError, ReadRequest, Sheet, Tables, counted
from subtsbr_cli.table.table import Source

Dialect = dict[str, str]
"""As `Source.dialect`."""
_SEP_LINE = re.compile(rb'"?sep=([ -~\t])"?[,;\t ]*\n', re.IGNORECASE)
_NO_ROWS = "there are no rows of data below the header. Check the file and data.skip_rows."


def tables(content: bytes, request: ReadRequest) -> Tables:
    return {"": lambda: read_sheet(request.path, content, request.data, request.wanted)}


def read_sheet(path: str, raw: bytes, data: Data, wanted: Collection[str] = ()) -> Sheet:
    """Read the text called `path`. `wanted` are headers to expect, which help to find them."""
    content, dialect = decode(raw, data.encoding, wanted)
    if content.isspace():
        raise NoTableError("the file is empty. Export the data again.")
    declared = _SEP_LINE.match(content)
    delimiter = declared[1].decode() if declared and data.delimiter is None else data.delimiter
    if delimiter is not None:
        content, delimiter = one_byte_delimiter(content, delimiter)
    lines = records(content)
    start = max(data.skip_rows or 0, bool(declared))
    if start >= len(lines):
        count = counted(len(lines), "line")
        raise NoTableError(f"the file has only {count}. Check data.skip_rows.")
    if delimiter is None and data.header is None and holds_named_values(lines, start):
        return _log_sheet(path, lines, start, data, dialect)
    shape, header = find_layout(lines, start, delimiter, data, wanted)
    return _table_sheet(path, RowScreen(lines, shape, header), data, dialect)


def _table_sheet(path: str, screen: RowScreen, data: Data, dialect: Dialect) -> Sheet:
    lines, shape, header = screen.lines, screen.shape, screen.header
    rows = range(header.first_row, screen.footer_start())
    if not rows:
        raise NoTableError(_NO_ROWS)
    marks = find_marks(shape, data)
    columns, counts = RowParser(lines, shape, screen.width, marks).parse(rows)
    keep, dropped = screen.sort_out(rows, columns, counts)
    line = np.flatnonzero(keep) + (rows.start + 1)
    if not len(line):
        raise NoTableError(_NO_ROWS)
    if not keep.all():
        columns = [column[keep] for column in columns]

    names = header.names + [""] * (len(columns) - len(header.names))
    blocks = find_blocks(screen, line - 1, columns)
    captions = blocks.captions if blocks else frozenset()
    if blocks:
        names, columns = [*names, blocks.header], [*columns, blocks.labels]
        dialect = dialect | {"blocks": f"labelled in the column {shown(blocks.header)}"}
    left_out = set((rows.start + np.flatnonzero(~keep)).tolist()) - captions if data.step else ()
    footer = list(filter(screen.is_content, range(rows.stop, len(lines))))
    dropped = [*set(dropped) - captions, *header.doubtful]
    dropped += [index for index in footer if holds_value(screen.cells(index))]
    return Sheet(
        source=Source(path, "", dialect | _described(marks, header, data, line, footer)),
        headers=tuple(names),
        units=dict(enumerate(header.units)),
        cells=tuple(columns),
        line=line,
        marks=marks,
        notices=dropped_notices(path, lines, sorted(dropped)),
        blocks=len(columns) - 1 if blocks else None,
        lost=np.array(sorted(filter(screen.held_a_row, left_out)), np.int64) + 1,
    )


def _described(marks: Marks, header: Header, data: Data, line: Ints, footer: list[int]) -> Dialect:
    """The entries of `Source.dialect` that say how the table was written, and where it lay."""
    dialect = {
        "delimiter": DELIMITERS.get(marks.delimiter, data.delimiter or marks.delimiter),
        "decimal": "comma" if marks.likely_decimal == "," else "point",
        "header": "none" if header.line is None else f"line {header.line + 1}",
        "units": f"line {header.units_line + 1}" if header.units_line else "",
        "data": f"lines {line[0]} to {line[-1]}",
        "footer": f"from line {footer[0] + 1}" if footer else "",
    }
    return {key: words for key, words in dialect.items() if words}


def _log_sheet(path: str, lines: TextLines, start: int, data: Data, dialect: Dialect) -> Sheet:
    text, numbers = as_table(lines, start)
    plain = {"delimiter": "\t", "encoding": "utf-8", "skip_rows": 0, "header": True}
    sheet = read_sheet(path, text, data.model_copy(update=plain))
    line = numbers[sheet.line - 1]
    dialect |= {"layout": "name=value", "data": f"lines {line[0]} to {line[-1]}"}
    dropped = (np.setdiff1d(numbers[1:], line) - 1).tolist()
    notices = dropped_notices(path, lines, dropped)
    return replace(sheet, source=Source(path, "", dialect), line=line, notices=notices)
