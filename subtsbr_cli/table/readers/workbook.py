"""Excel and OpenDocument workbooks. Each sheet is written out as text and read like any other."""

import io
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial

from python_calamine import CalamineWorkbook, SheetTypeEnum

from subtsbr_cli.errors import InputError
from subtsbr_cli.limits import MAX_SHEET_CELLS
from subtsbr_cli.table.readers.text.delimited import read_sheet
from subtsbr_cli.table.sheet import ReadRequest, Sheet, Tables

# A sample has this many times fewer cells than of text, since each passes through Python.
SAMPLE_DIVISOR = 8
# Rows added to a sample, so that it reaches below a preamble however wide the sheet is.
EXTRA_ROWS = 100
_TEXT_ONLY = ("encoding", "delimiter", "decimal")


def _text(cell: object) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        # A fourth decimal shows that the point is no thousands mark.
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(cell, timedelta):
        return f"{cell.days} days {(datetime.min + cell % timedelta(1)).time()}"
    text = " ".join(str(cell).split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def _sheet(book: CalamineWorkbook, name: str, request: ReadRequest) -> Sheet:
    cells = book.get_sheet_by_name(name)
    last_row, last_column = cells.end or (0, 0)
    if (last_row + 1) * (last_column + 1) > MAX_SHEET_CELLS:
        raise InputError(
            f"the sheet spans over {MAX_SHEET_CELLS:,} cells. Delete any stray cells far from "
            "the table, or export it as CSV."
        )
    enough = request.enough
    max_rows = enough // (SAMPLE_DIVISOR * (last_column + 1)) + EXTRA_ROWS if enough else None
    rows = cells.to_python(skip_empty_area=False, nrows=max_rows)
    text = "".join("\t".join(map(_text, row)) + "\n" for row in rows)
    data = request.data.model_copy(update={"delimiter": "\t", "encoding": "utf-8"})
    sheet = read_sheet(f"{request.path}, sheet {name}", text.encode(), data, request.wanted)
    entries = sheet.source.dialect.items()
    dialect = {key: value.replace("line", "row") for key, value in entries if key not in _TEXT_ONLY}
    source = replace(sheet.source, dialect=dialect)
    return replace(sheet, source=source, line_word="row", cut=len(rows) <= last_row)


def tables(content: bytes, request: ReadRequest) -> Tables:
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    names = [tab.name for tab in book.sheets_metadata if tab.typ == SheetTypeEnum.WorkSheet]
    return {name: partial(_sheet, book, name, request) for name in names}
