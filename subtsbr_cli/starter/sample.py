"""The files given to `init`, or enough of them, as one set of columns."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.config.data import Data
from subtsbr_cli.errors import InputError, listing, shown
from subtsbr_cli.limits import MAX_DATA_BYTES
from subtsbr_cli.notices import Notice, data_notice
from subtsbr_cli.starter.columns import Column, read_columns, stacked
from subtsbr_cli.starter.placing import MIN_NAMED_POINTS
from subtsbr_cli.starter.wide_tables import MIN_POSITIONS, WELL, WideLayout, find_layout, long_form
from subtsbr_cli.table.cells import Kind, kind
from subtsbr_cli.table.digit_stamps import EVEN_WITHIN
from subtsbr_cli.table.readers.compression import decompress
from subtsbr_cli.table.readers.formats import is_binary_format
from subtsbr_cli.table.readers.read import read_sheets
from subtsbr_cli.table.readers.text.header import MAX_HEADER_LINES
from subtsbr_cli.table.sheet import Sheet, source_name
from subtsbr_cli.table.side_by_side import header_number
from subtsbr_cli.table.vocabulary import folded, is_time_header

# Text read from all the files together. It takes about a second.
HEAD_BYTES = 16 << 20
# Cells of other formats, which take as long.
HEAD_CELLS = 3_000_000
# Lines that a head has at least, however long they are.
MIN_HEAD_LINES = 40
# Files that are read, and sheets that are stacked. More would not change a guess.
MAX_FILES = 24


@dataclass(frozen=True)
class Sample:
    paths: list[str]
    """Of all the files, read or not."""
    sheets: Sequence[Sheet]
    columns: Sequence[Column]
    """Those that every sheet has, with the sheets and any entries one below another."""
    outer: Ints
    """For each row, the run that its file, sheet and entry make."""
    layout: WideLayout | None
    options: Mapping[str, Any]
    """The keys under `data` that it takes to read the files so."""
    cut: bool
    """Whether rows or files were left unread."""
    uncommon: Sequence[Column]
    """The columns that some sheet lacks."""
    notices: Sequence[Notice]


class _Sheets(NamedTuple):
    sheets: list[Sheet]
    options: dict[str, Any]
    notices: list[Notice]


def _head(path: str, raw: bytes, size: int) -> bytes | None:
    """The first lines of a text that is longer than `size`."""
    try:
        content = decompress(raw, 2 * size)[0]
    except InputError as error:
        raise InputError(f"{source_name(path)}: {error}") from None
    if len(content) <= size or is_binary_format(content):
        return None
    end = content.rfind(b"\n", 0, size) + 1
    # In UTF-16 and UTF-32, zero bytes complete the line feed.
    if content.startswith(b"\0", end):
        width = 4 if content.startswith(b"\0\0\0", end) else 2
        end += -end % width
    return content[:end] if content.count(b"\n", 0, end) >= MIN_HEAD_LINES else None


def _largest_family(sheets: Sequence[Sheet]) -> list[Sheet]:
    """The sheets with the same headers that together hold the most cells."""
    forms = [tuple(map(folded, filter(None, sheet.headers))) for sheet in sheets]
    cells: Counter[tuple[str, ...]] = Counter()
    for form, sheet in zip(forms, sheets, strict=True):
        cells[form] += len(sheet.line) * len(sheet.cells)
    best = cells.most_common(1)[0][0]
    return [sheet for form, sheet in zip(forms, sheets, strict=True) if form == best]


def _header_steps(sheet: Sheet, row: int) -> Floats:
    """Between the first few cells of `row`, read as the headers of a wide table."""
    texts = [str(cells[row]).strip() for cells in sheet.cells[1 : MIN_POSITIONS + 1]]
    if all(kind(text) is Kind.STAMP for text in texts):
        return np.ones(MIN_POSITIONS - 1)
    return np.diff(np.array([header_number(text) for text in texts], dtype=float))


def _only_wells(header: str, labels: Sequence[str]) -> dict[str, str]:
    """A plate reader logs its temperature in a row among the wells, which `where` leaves out."""
    others = [label for label in labels if not WELL.fullmatch(label)]
    quotable = not re.search(r"['`\\]", "".join([header, *others]))
    if 0 < len(others) <= min(MAX_HEADER_LINES, len(labels) / 2) and quotable:
        return {"where": " and ".join(f"`{header}` != '{label}'" for label in others)}
    return {}


def _numbers_as_header(sheet: Sheet) -> dict[str, Any]:
    """The keys that make a header of a row of times or positions, if one was taken for data."""
    is_text_file = "header" in sheet.source.dialect
    if any(sheet.headers) or len(sheet.cells) <= MIN_POSITIONS or not is_text_file:
        return {}
    first = sheet.cells[0]
    timed = [is_time_header(str(cell).strip()) for cell in first[:MAX_HEADER_LINES]]
    row = int(np.argmax(timed))
    steps = _header_steps(sheet, row)
    if not (steps > 0).all():
        return {}
    even = np.allclose(steps, steps[0], rtol=EVEN_WITHIN, atol=0)
    if first.dtype != object:
        # The corner of a matrix of numbers is empty, or a zero that fills its place.
        return {"header": True} if np.isnan(first[0]) or (even and first[0] == 0) else {}
    if not (any(timed) or even or "well" in str(first[0]).lower()):
        return {}
    header, *labels = (str(cell).strip() for cell in first[row:])
    return {"header": True, "skip_rows": int(sheet.line[row]) - 1, **_only_wells(header, labels)}


def _chosen_sheets(sheets: Sequence[Sheet], options: dict[str, Any]) -> _Sheets:
    """Of workbooks for which no sheet was asked."""
    family = _largest_family(sheets)
    names = list(dict.fromkeys(sheet.part for sheet in family))
    choice = names if len(names) > 1 else names[0]
    options = options | {"sheet": "*" if len(family) == len(sheets) else choice}
    notices = []
    if others := [shown(sheet.part) for sheet in sheets if sheet.part not in names]:
        message = f"Left out the sheets {listing(others)}, whose columns differ. To use one, "
        notices.append(data_notice("sheets_left_out", message + "name it in data.sheet."))
    return _Sheets([sheet for sheet in sheets if sheet.part in names], options, notices)


def _read(contents: Mapping[str, bytes], options: dict[str, Any], cells: int) -> _Sheets:
    data = Data(**options)
    files = [read_sheets(path, raw, data, sample=cells) for path, raw in contents.items()]
    sheets = [sheet for file in files for sheet in file]
    if data.header is None and (keys := _numbers_as_header(sheets[0])):
        return _read(contents, options | keys, cells)
    if data.sheet is None and any(len(file) > 1 for file in files):
        return _chosen_sheets(sheets, options)
    return _Sheets(sheets, options, [])


def _stacked_tables(
    tables: Sequence[Sequence[Column]], first_name: str
) -> tuple[Sequence[Column], list[Column]]:
    """The columns that all `tables` have, each stacked, and the other columns."""
    if len(tables) == 1:
        return tables[0], []
    by_key = [{repr(column.key): column for column in table} for table in tables]
    common = [key for key in by_key[0] if all(key in table for table in by_key)]
    if not common:
        raise InputError(
            f"{first_name} and the other files have no columns in common, so they are not "
            "runs of one experiment. Name one file at a time."
        )
    uncommon = {key: table[key] for table in by_key for key in table if key not in common}
    return [stacked([table[key] for table in by_key]) for key in common], list(uncommon.values())


def _sample(paths: list[str], read: _Sheets, cut: bool) -> Sample:
    sheets, options, notices = read
    data = Data(**options)
    tables, outer = [], []
    first_layout = None
    runs = 0
    for sheet in sheets[:MAX_FILES]:
        columns = read_columns(sheet, data)
        if sheet is sheets[0]:
            layout = first_layout = find_layout(columns)
        else:
            layout = find_layout(columns) if first_layout else None
        run_of_entry = np.zeros(1, np.int64)
        if layout:
            columns, count = long_form(columns, layout)
            run_of_entry = np.zeros(count, np.int64) if layout.across else np.arange(count)
        tables.append(columns)
        outer.append(runs + np.repeat(run_of_entry, len(sheet.line)))
        runs += run_of_entry[-1] + 1
    common, uncommon = _stacked_tables(tables, sheets[0].name)
    cut = cut or any(sheet.cut for sheet in sheets)
    return Sample(
        paths, sheets, common, np.concatenate(outer), first_layout, options, cut, uncommon, notices
    )


def _is_slice_of_field(sample: Sample) -> bool:
    """The head of a large field may hold just one instant, or one line of its grid."""
    axes = [column for column in sample.columns if column.names_time or column.names_space]
    gridded = len(axes) > 1 and any(axis.names_space for axis in axes)
    return gridded and min(axis.distinct for axis in axes) < MIN_NAMED_POINTS


def take_sample(contents: Mapping[str, bytes], options: Mapping[str, Any]) -> Sample:
    """`options` are keys under `data`."""
    paths = list(contents)
    files = {path: contents[path] for path in paths[:MAX_FILES]}
    files_left = len(files) < len(paths)
    heads = {path: _head(path, raw, HEAD_BYTES // len(files)) for path, raw in files.items()}
    short = {path: heads[path] or raw for path, raw in files.items()}
    read = _read(short, dict(options), HEAD_CELLS // len(files))
    sample = _sample(paths, read, files_left or any(heads.values()))
    if sample.cut and not sample.sheets[0].grid and _is_slice_of_field(sample):
        return _sample(paths, _read(files, dict(options), MAX_DATA_BYTES), files_left)
    return sample
