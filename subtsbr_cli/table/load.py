"""A config's files, or data held in memory, to a `Table`."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from subtsbr_cli.arrays import Bools, Floats, Ints
from subtsbr_cli.config.schema import TableSettings
from subtsbr_cli.errors import InputError, shown
from subtsbr_cli.notices import Notice, data_notice
from subtsbr_cli.table.labels import find_runs, stepped_times
from subtsbr_cli.table.matching import claimed_headers, missing_column
from subtsbr_cli.table.readers.in_memory import memory_sheets
from subtsbr_cli.table.readers.read import read_sheets
from subtsbr_cli.table.row_filter import RowFilter
from subtsbr_cli.table.sheet import Places, Sheet, counted, joined, line_list, lone_column
from subtsbr_cli.table.side_by_side import SheetPart, split_parts
from subtsbr_cli.table.sources import read_contents
from subtsbr_cli.table.table import Source, Table
from subtsbr_cli.table.values import variable_values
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
    return reduced_table(_sheets(settings, frame, contents), settings, workers)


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
    columns, notices = _read_columns(places, settings)
    runs, labels = find_runs(parts, settings)
    run = joined(runs)
    if settings.data.step:
        _refuse_two_times(sheets, settings)
        positions = {axis: columns[axis] for axis in settings.variables.space if axis in columns}
        times = stepped_times(parts, run, positions, settings.data.step)
        columns = {settings.variables.time: times, **columns}
        places[settings.variables.time] = [lone_column(sheets[0], "data.step", times)]

    row_filter = RowFilter([part.sheet for part in parts], places, columns, settings)
    wanted = _within_runs(parts, columns, settings)
    if settings.data.where:
        wanted = _meeting(settings.data.where, wanted, row_filter)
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
    sources, source = _row_sources(parts)
    return Table(
        columns={name: values[rows] for name, values in columns.items()},
        headers={name: _title(places[name]) for name in columns},
        masks={text: row_filter.rows(text, "where")[rows] for text in settings.conditions},
        run=run,
        run_labels=tuple(labels),
        source=source[rows],
        line=joined([part.sheet.line for part in parts])[rows],
        sources=sources,
        notices=_all_notices(sheets, notices),
    )


def _read_columns(
    places: Mapping[str, Places], settings: TableSettings
) -> tuple[dict[str, Floats], list[Notice]]:
    notices: list[Notice] = []
    columns = {name: variable_values(name, places[name], settings, notices) for name in places}
    for name in places:
        if np.isnan(columns[name]).all():
            _refuse_empty(name, places[name], settings)
            del columns[name]
    return columns, notices


def _meeting(where: str, rows: Bools, row_filter: RowFilter) -> Bools:
    """Those of `rows` that meet `data.where`, as all do that were reduced from a large field."""
    sheets = row_filter.sheets
    reduced = joined([np.full(len(sheet.line), sheet.reduced) for sheet in sheets])
    meeting: Bools = rows & (reduced | row_filter.rows(where, "data.where"))
    if not meeting.any():
        raise InputError(
            f"data.where: none of the {counted(len(rows), 'row')} meets '{where}'. Loosen the "
            "condition."
        )
    return meeting


def _row_sources(parts: Sequence[SheetPart]) -> tuple[tuple[Source, ...], Ints]:
    """Each file once, and each row's index into them."""
    sources = {part.sheet.source.path: part.sheet.source for part in parts}
    lengths = [len(part.sheet.line) for part in parts]
    if len(sources) == 1:
        # Zeros take no memory until they are written to.
        return tuple(sources.values()), np.zeros(sum(lengths), np.int64)
    index = {path: number for number, path in enumerate(sources)}
    owners = [index[part.sheet.source.path] for part in parts]
    return tuple(sources.values()), np.repeat(owners, lengths)


def _part_rows(parts: Sequence[SheetPart]) -> Iterator[tuple[SheetPart, slice]]:
    """Each part, and where its rows lie among those of all."""
    start = 0
    for part in parts:
        stop = start + len(part.sheet.line)
        yield part, slice(start, stop)
        start = stop


def _sheets(
    settings: TableSettings, frame: object, contents: Mapping[str, bytes] | None
) -> list[Sheet]:
    wanted = claimed_headers(settings.variables)
    if frame is not None:
        return memory_sheets(frame, settings, wanted)
    contents = read_contents(settings) if contents is None else contents
    if not contents:
        raise InputError("data.path is missing. Name the file, as in data: measurements.csv.")
    files = (read_sheets(path, raw, settings.data, wanted) for path, raw in contents.items())
    return [sheet for sheets in files for sheet in sheets]


def _all_notices(sheets: Sequence[Sheet], later: list[Notice]) -> tuple[Notice, ...]:
    """Each warning once. Past `MAX_NOTICES`, one example stands for all that share its reason."""
    notices = [notice for sheet in sheets for notice in sheet.notices]
    notices = list(dict.fromkeys(notices + later))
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


def _refuse_two_times(sheets: Sequence[Sheet], settings: TableSettings) -> None:
    time = settings.variables.time
    if time in settings.variables.columns or any(time in sheet.headers for sheet in sheets):
        raise InputError(
            f"data.step is for a file with no time column, but '{time}' has one. Remove "
            "data.step or, to ignore that column, give variables.time another name."
        )


def _within_runs(
    parts: Sequence[SheetPart], columns: Mapping[str, Floats], settings: TableSettings
) -> Bools:
    """All rows but the empty cells above and below a run that is shorter than those beside it."""
    within = np.ones(sum(len(part.sheet.line) for part in parts), bool)
    for part, rows in _part_rows(parts):
        states = [columns[name][rows] for name in part.listed if name in settings.variables.states]
        if states and not settings.variables.space:
            held = np.asarray(~np.isnan(states).all(axis=0))
            if settings.data.across != settings.variables.time:
                held = np.maximum.accumulate(held) & np.maximum.accumulate(held[::-1])[::-1]
            within[rows] = held
    return within


def _variable_places(parts: Sequence[SheetPart], settings: TableSettings) -> dict[str, Places]:
    names = settings.variables.names
    present = dict.fromkeys(name for part in parts for name in part.places)
    places: dict[str, Places] = {}
    for name in dict.fromkeys([*names.axes, *names.measured, *present]):
        if name in present:
            for part in parts:
                if name not in part.places:
                    fix = "Other files or sheets have one. Give them all the same columns."
                    raise missing_column(part.sheet, name, name, fix)
            places[name] = [part.places[name] for part in parts]
    return places


def _refuse_empty(name: str, places: Places, settings: TableSettings) -> None:
    """Only a derivative that the config never asked for may have an empty column."""
    variables = settings.variables
    if name in (*variables.names.declared, *map(variables.names.canonical, variables.columns)):
        sheet, column = places[0]
        raise InputError(
            f"{sheet.name}: the column {shown(sheet.title(column))} holds no numbers. Leave "
            f"'{name}' out, or map it to another column in variables.columns."
        )


def _unlabelled_notices(parts: Sequence[SheetPart], unlabelled: Bools) -> Iterator[Notice]:
    for part, rows in _part_rows(parts):
        sheet, lines = part.sheet, part.sheet.line[unlabelled[rows]]
        if len(lines):
            yield data_notice(
                "unlabelled_rows",
                f"{sheet.name}: dropped {counted(len(lines), 'row')} with no label under data.run "
                f"({line_list(lines, sheet.line_word)}). Fill in the labels to use them.",
            )
