"""One file's bytes to a `Sheet`."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.config.data import Data
from subtsbr_cli.errors import InputError, shown
from subtsbr_cli.notices import Notice, data_notice
from subtsbr_cli.table.cells import VALUES, Kind, kind, read_number
from subtsbr_cli.table.decimal_mark import leaps_at_marks
from subtsbr_cli.table.readers.text.blocks import find_blocks
from subtsbr_cli.table.readers.text.bulk import SEPARATOR, parse_rows
from subtsbr_cli.table.readers.text.decode import decode
from subtsbr_cli.table.readers.text.dialect import (
    DELIMITERS,
    Shape,
    check_width,
    find_marks,
    find_shape,
)
from subtsbr_cli.table.readers.text.header import Header, find_header
from subtsbr_cli.table.readers.text.lines import SPACES, Lines, records, split
from subtsbr_cli.table.readers.text.named_values import as_table, holds_named_values
from subtsbr_cli.table.readers.text.row_screening import Screen
from subtsbr_cli.table.sheet import (
    Cells,
    Marks,
    NoTableError,
    Request,
    Sheet,
    Tables,
    counted,
    line_list,
    source_name,
)
from subtsbr_cli.table.table import Source

_DELIMITER_WORDS = {
    **{word: mark for mark, word in DELIMITERS.items()},
    **{"\\t": "\t", "pipe": "|", "space": SPACES, "whitespace": SPACES, "\\s+": SPACES},
}
_SEP_LINE = re.compile(rb'"?sep=([ -~\t])"?[,;\t ]*\n', re.IGNORECASE)
_NO_ROWS = "there are no rows of data below the header. Check the file and data.skip_rows."


def tables(content: bytes, request: Request) -> Tables:
    return {"": lambda: read_sheet(request.path, content, request.data, request.wanted)}


def read_sheet(path: str, raw: bytes, data: Data, wanted: Collection[str] = ()) -> Sheet:
    """Read the text called `path`. `wanted` are headers to expect, which help to find them."""
    content, dialect = decode(raw, data.encoding, wanted)
    if content.isspace():
        raise NoTableError("the file is empty. Export the data again.")
    declared = _SEP_LINE.match(content)
    delimiter = declared[1].decode() if declared and data.delimiter is None else data.delimiter
    if delimiter is not None:
        content, delimiter = _one_byte_delimiter(content, delimiter)
    lines = records(content)
    start = max(data.skip_rows or 0, bool(declared))
    if start >= len(lines):
        raise NoTableError(
            f"the file has only {counted(len(lines), 'line')}. Check data.skip_rows."
        )
    if delimiter is None and data.header is None and holds_named_values(lines, start):
        return _log_sheet(path, lines, start, data, dialect)

    shape, header = _layout(lines, start, delimiter, data, wanted)
    screen = Screen(lines, shape, header)
    rows = range(header.first_row, screen.footer_start())
    if not rows:
        raise NoTableError(_NO_ROWS)
    marks = find_marks(shape, data)
    # Where semicolons part the cells, 1,234 is a fraction unless another cell shows otherwise.
    decimal = marks.decimal or ("," if shape.delimiter == ";" else ".")
    width = max(len(shape.kinds), len(header.names))
    check_width(width)
    unsettled = _unsettled(shape, marks)
    columns, counts = parse_rows(lines, rows, shape, width, decimal, unsettled)
    if leaping := _leaping(columns, shape, marks) - unsettled:
        columns, counts = parse_rows(lines, rows, shape, width, decimal, unsettled | leaping)
    keep, dropped = screen.sort_out(rows, columns, counts)
    if not keep.any():
        raise NoTableError(_NO_ROWS)
    line = np.arange(rows.start + 1, rows.stop + 1)
    if not keep.all():
        columns, line = [column[keep] for column in columns], line[keep]

    names = [*header.names, *[""] * (width - len(header.names))]
    if blocks := find_blocks(screen, line - 1, columns):
        dropped = [index for index in dropped if index not in blocks.captions]
        names, columns = [*names, blocks.header], [*columns, blocks.labels]
        dialect["blocks"] = f"labelled in the column {shown(blocks.header)}"
    lost = [
        index + 1
        for index in (rows.start + np.flatnonzero(~keep)).tolist()
        if data.step and screen.held_a_row(index) and not (blocks and index in blocks.captions)
    ]
    footer = [index for index in range(rows.stop, len(lines)) if screen.is_content(index)]
    dropped += header.doubtful + [
        index
        for index in footer
        if any(kind(cell) in VALUES for cell in split(lines[index], shape.delimiter))
    ]
    dialect["delimiter"] = DELIMITERS.get(shape.delimiter, data.delimiter or shape.delimiter)
    dialect["decimal"] = "comma" if decimal == "," else "point"
    dialect["header"] = "none" if header.line is None else f"line {header.line + 1}"
    if header.units_line is not None:
        dialect["units"] = f"line {header.units_line + 1}"
    dialect["data"] = f"lines {line[0]} to {line[-1]}"
    if footer:
        dialect["footer"] = f"from line {footer[0] + 1}"
    return Sheet(
        source=Source(path, "", dialect),
        headers=tuple(names),
        units=dict(enumerate(header.units)),
        cells=tuple(columns),
        line=line,
        marks=marks,
        notices=(_dropped_notice(path, lines, sorted(dropped)),) if dropped else (),
        blocks=width if blocks else None,
        lost=np.array(lost, np.int64),
    )


def _log_sheet(path: str, lines: Lines, start: int, data: Data, dialect: dict[str, str]) -> Sheet:
    text, numbers = as_table(lines, start)
    plain = {"delimiter": "\t", "encoding": "utf-8", "skip_rows": 0, "header": True}
    sheet = read_sheet(path, text, data.model_copy(update=plain))
    line = numbers[sheet.line - 1]
    dialect |= {"layout": "name=value", "data": f"lines {line[0]} to {line[-1]}"}
    dropped = (np.setdiff1d(numbers[1:], line) - 1).tolist()
    notices = (_dropped_notice(path, lines, dropped),) if dropped else ()
    return replace(sheet, source=Source(path, "", dialect), line=line, notices=notices)


def _unsettled(shape: Shape, marks: Marks) -> set[int]:
    """Columns with numbers such as 1.234, where nothing shows whether the mark is decimal."""
    if marks.decimal or shape.delimiter == "," or marks.thousands == "":
        return set()
    readings = ((at, read_number(row[at])) for row in shape.sample for at in shape.value_columns)
    return {column for column, reading in readings if reading and reading.torn}


def _leaping(columns: list[Cells], shape: Shape, marks: Marks) -> set[int]:
    """Columns whose own values cast doubt on the mark, whatever the sampled lines showed."""
    if marks.given or marks.delimiter == "," or marks.thousands == "":
        return set()
    numbers = {
        at: _parsed(columns[at]) for at in shape.value_columns if shape.kinds[at] is Kind.NUMBER
    }
    return {at for at, values in numbers.items() if leaps_at_marks(values)}


def _parsed(cells: Cells) -> Floats:
    """The cells that are numbers already."""
    return np.asarray(
        [cell for cell in cells if isinstance(cell, float)] if cells.dtype == object else cells,
        float,
    )


def _one_byte_delimiter(content: bytes, given: str) -> tuple[bytes, str]:
    delimiter = _DELIMITER_WORDS.get(given.lower(), given)
    delimiter = delimiter.strip(" ") or delimiter[:1]
    if not re.fullmatch(r'[^\w\n\r\0".+\-\ud800-\udfff]+', delimiter):
        raise InputError(
            f"{given!r} cannot part cells. Set data.delimiter to a mark such as ';', or to tab "
            "or spaces."
        )
    if len(delimiter.encode()) == 1:
        return content, delimiter
    return content.replace(delimiter.encode(), SEPARATOR.encode()), SEPARATOR


def _layout(
    lines: Lines, start: int, delimiter: str | None, data: Data, wanted: Collection[str]
) -> tuple[Shape, Header]:
    shape = find_shape(lines, start, delimiter)
    # Tabs that merely align the cells leave a column that is empty throughout.
    padded = delimiter is None and shape.delimiter == "\t"
    padded = padded and any(not any(column) for column in zip(*shape.sample, strict=True))
    try:
        return shape, find_header(lines, start, shape, data, wanted)
    except InputError:
        if not padded:
            raise
    shape = find_shape(lines, start, SPACES)
    return shape, find_header(lines, start, shape, data, wanted)


def _dropped_notice(path: str, lines: Lines, dropped: list[int]) -> Notice:
    return data_notice(
        "malformed_lines",
        f"{source_name(path)}: dropped {counted(len(dropped), 'line')} that did not fit the "
        f"table ({line_list([index + 1 for index in dropped])}), such as "
        f"{shown(lines[dropped[0]])}. Mend any that hold measurements.",
    )
