"""A config's files, or data held in memory, to a `Table`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import accumulate, product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.config.schema import TableSettings
from subtsbr_cli.errors import InputError, shown
from subtsbr_cli.notices import Notice, data_notice
from subtsbr_cli.table.layouts.matching import claimed_headers, missing_column
from subtsbr_cli.table.layouts.run_labels import find_runs, stepped_times
from subtsbr_cli.table.layouts.side_by_side import SheetPart, split_parts
from subtsbr_cli.table.layouts.variable_values import RowFilter, variable_values
from subtsbr_cli.table.readers.read import memory_sheets, read_sheets
from subtsbr_cli.table.readers.sources import read_contents
from subtsbr_cli.table.sheet import Places, Sheet, counted, joined, line_list, lone_column
from subtsbr_cli.table.table import Table
from subtsbr_cli.workers import Serial, Workers

# A fault that every column of a wide file shares is reported for this many of them.
MAX_NOTICES = 12


def load_table(
    settings: TableSettings,
    frame: object = None,
    contents: Mapping[str, bytes] | None = None,
    workers: Workers | None = None,
) -> Table:
    """Read the columns that `settings` declares.

    The data is `frame` if given, else `contents` as from `read_contents`, else the config's files.
    `workers` read the chunks of a large field.
    """
    wanted = claimed_headers(settings.variables)
    if frame is not None:
        return table_of(memory_sheets(frame, settings, wanted), settings)
    contents = read_contents(settings) if contents is None else contents
    if not contents:
        raise InputError("data.path is missing. Name the file, as in data: measurements.csv.")
    files = (read_sheets(path, raw, settings.data, wanted) for path, raw in contents.items())
    return reduced_table([sheet for sheets in files for sheet in sheets], settings, workers)


def reduced_table(
    sheets: Sequence[Sheet], settings: TableSettings, workers: Workers | None = None
) -> Table:
    """As `table_of`, with each large field reduced first."""
    if any(sheet.grid for sheet in sheets):
        from subtsbr_cli.table.large.reduction import reduced_sheets

        sheets = reduced_sheets(sheets, settings, workers or Serial())
    return table_of(sheets, settings)


def table_of(sheets: Sequence[Sheet], settings: TableSettings) -> Table:
    """The declared variables of `sheets` as numbers, in the rows that are wanted."""
    parts = [part for sheet in sheets for part in split_parts(sheet, settings)]
    places = _variable_places(parts, settings)
    notices = [notice for sheet in sheets for notice in sheet.notices]
    columns = dict(_read_columns(places, settings, notices))
    run, labels = find_runs(parts, settings)
    if settings.data.step:
        times = stepped_times(parts, run, columns, settings)
        columns = {settings.variables.time: times, **columns}
        places[settings.variables.time] = [lone_column(sheets[0], "data.step", times)]

    row_filter = RowFilter([part.sheet for part in parts], places, settings)
    wanted = _wanted_rows(parts, columns, row_filter)
    notices += _unlabelled_notices(parts, wanted & (run < 0))
    keep = wanted & (run >= 0)
    if not keep.any():
        raise InputError("data.run: no row has a label in these columns. Name other columns.")
    # A slice copies nothing.
    rows: Bools | slice = slice(None)
    if not keep.all():
        rows = keep
        run, used = pd.factorize(run[keep])
        labels = [labels[index] for index in used]
    sources = {sheet.source.path: sheet.source for sheet in sheets}
    return Table(
        columns={name: values[rows] for name, values in columns.items()},
        headers={name: _title(places[name]) for name in columns},
        masks={text: row_filter.rows(text, "where", columns)[rows] for text in settings.conditions},
        run=run,
        run_labels=tuple(labels),
        source=_by_row(parts, lambda sheet: list(sources).index(sheet.source.path))[rows],
        line=joined([part.sheet.line for part in parts])[rows],
        sources=tuple(sources.values()),
        notices=_abridged(notices),
    )


def _read_columns(
    places: Mapping[str, Places], settings: TableSettings, notices: list[Notice]
) -> Iterator[tuple[str, Floats]]:
    """Only a derivative that the config never asked for may be empty, and is then left out."""
    names = settings.variables.names
    for name in places:
        values = variable_values(name, places[name], settings, notices)
        if not np.isnan(values).all():
            yield name, values
        elif name in (*names.declared, *map(names.canonical, settings.variables.columns)):
            sheet, column = places[name][0]
            raise InputError(
                f"{sheet.name}: the column {shown(sheet.title(column))} holds no numbers. Leave "
                f"'{name}' out, or map it to another column in variables.columns."
            )


def _by_row(parts: Sequence[SheetPart], value: Callable[[Sheet], Any]) -> NDArray[Any]:
    """The `value` of each row's sheet. That of a lone part takes no memory."""
    return joined([np.broadcast_to(value(part.sheet), len(part.sheet.line)) for part in parts])


def _part_rows(parts: Sequence[SheetPart]) -> Iterator[tuple[SheetPart, slice]]:
    """Each part, and where its rows lie among those of all."""
    edges = [0, *accumulate(len(part.sheet.line) for part in parts)]
    return zip(parts, map(slice, edges, edges[1:]), strict=True)


def _abridged(notices: list[Notice]) -> tuple[Notice, ...]:
    """Each warning once. Past `MAX_NOTICES`, one example stands for all that share its reason."""
    notices = list(dict.fromkeys(notices))
    examples = {notice.reason: notice.message for notice in reversed(notices[MAX_NOTICES:])}
    summaries = [
        data_notice(reason, f"Other columns or files gave more such warnings, such as: {message}")
        for reason, message in examples.items()
    ]
    return (*notices[:MAX_NOTICES], *summaries)


def _title(places: Places) -> str:
    first_sheet, first_column = places[0]
    others = {column for sheet, column in places if sheet is first_sheet} - {first_column}
    title = first_sheet.title(first_column)
    return f"{title} and {len(others)} more" if others else title


def _wanted_rows(
    parts: Sequence[SheetPart], columns: Mapping[str, Floats], row_filter: RowFilter
) -> Bools:
    """Those that meet `data.where`, but for the empty cells above and below a short run."""
    data, variables = row_filter.settings.data, row_filter.settings.variables
    wanted = np.ones(sum(len(part.sheet.line) for part in parts), bool)
    for part, rows in _part_rows(parts):
        states = [columns[name][rows] for name in part.listed if name in variables.states]
        if states and not variables.space:
            held = np.asarray(~np.isnan(states).all(axis=0))
            if data.across != variables.time:
                held = np.maximum.accumulate(held) & np.maximum.accumulate(held[::-1])[::-1]
            wanted[rows] = held
    if data.where:
        reduced = _by_row(parts, lambda sheet: sheet.reduced)
        wanted &= reduced | row_filter.rows(data.where, "data.where", columns)
        if not wanted.any():
            cause = f"none of the {counted(len(wanted), 'row')} meets '{data.where}'"
            raise InputError(f"data.where: {cause}. Loosen the condition.")
    return wanted


def _variable_places(parts: Sequence[SheetPart], settings: TableSettings) -> dict[str, Places]:
    """Of the variables that have a column: the declared ones in order, and then derivatives."""
    names = settings.variables.names
    present = dict.fromkeys(name for part in parts for name in part.places)
    ordered = [name for name in (*names.axes, *names.measured, *present) if name in present]
    for name, part in product(ordered, parts):
        if name not in part.places:
            fix = "Other files or sheets have one. Give them all the same columns."
            raise missing_column(part.sheet, name, name, fix)
    return {name: [part.places[name] for part in parts] for name in ordered}


def _unlabelled_notices(parts: Sequence[SheetPart], unlabelled: Bools) -> Iterator[Notice]:
    for part, rows in _part_rows(parts):
        sheet, lines = part.sheet, part.sheet.line[unlabelled[rows]]
        if len(lines):
            yield data_notice(
                "unlabelled_rows",
                f"{sheet.name}: dropped {counted(len(lines), 'row')} with no label under data.run "
                f"({line_list(lines, sheet.line_word)}). Fill in the labels to use them.",
            )
