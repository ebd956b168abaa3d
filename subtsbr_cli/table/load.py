"""A config's files, or data held in memory, to a `Table`."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from subtsbr_cli.arrays import Bools, Floats, Ints
from subtsbr_cli.config.schema import TableSettings
from subtsbr_cli.errors import InputError, shown
from subtsbr_cli.notices import Notice, data_notice
from subtsbr_cli.table.matching import claimed_headers, missing_column
from subtsbr_cli.table.readers.in_memory import memory_sheets
from subtsbr_cli.table.readers.read import read_sheets
from subtsbr_cli.table.row_filter import RowFilter
from subtsbr_cli.table.runs import find_runs, stepped_times
from subtsbr_cli.table.sheet import Places, Sheet, counted, line_list, lone_column
from subtsbr_cli.table.side_by_side import Part, split_parts
from subtsbr_cli.table.sources import read_contents
from subtsbr_cli.table.table import Table
from subtsbr_cli.table.values import joined, variable_values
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
    notices = [notice for sheet in sheets for notice in sheet.notices]
    parts = [part for sheet in sheets for part in split_parts(sheet, settings)]
    places = _variable_places(parts, settings)
    columns = {
        name: variable_values(name, place, settings, notices) for name, place in places.items()
    }
    for name, values in list(columns.items()):
        if np.isnan(values).all():
            _refuse_empty(name, places[name], settings)
            del columns[name]
    runs, labels = find_runs(parts, settings)
    run = joined(runs)
    if settings.data.step:
        variables = settings.variables
        _refuse_two_times(sheets, settings)
        positions = {axis: columns[axis] for axis in variables.space if axis in columns}
        times = stepped_times(parts, run, positions, settings.data.step)
        columns = {variables.time: times, **columns}
        places[variables.time] = [lone_column(sheets[0], "data.step", times)]

    meets = RowFilter([part.sheet for part in parts], places, columns, settings).rows
    chosen = _within_runs(parts, columns, settings)
    lengths = [len(part.sheet.line) for part in parts]
    if settings.data.where:
        reduced = np.repeat([part.sheet.reduced for part in parts], lengths)
        chosen &= reduced | meets(settings.data.where, "data.where")
        if not chosen.any():
            raise InputError(
                f"data.where: none of the {counted(len(run), 'row')} meets "
                f"'{settings.data.where}'. Loosen the condition."
            )
    sources = {sheet.source.path: sheet.source for sheet in sheets}
    numbers = {path: number for number, path in enumerate(sources)}
    owners = [numbers[part.sheet.source.path] for part in parts]
    source = np.repeat(owners, lengths) if any(owners) else np.zeros(len(run), np.int64)
    line = joined([part.sheet.line for part in parts])
    keep = run >= 0
    if (unlabelled := chosen & ~keep).any():
        owner = np.repeat(np.arange(len(parts)), lengths)[unlabelled]
        notices += _unlabelled_notices([part.sheet for part in parts], owner, line[unlabelled])
    keep &= chosen
    if not keep.any():
        raise InputError("data.run: no row has a label in these columns. Name other columns.")
    rows: Bools | slice = slice(None)
    if not keep.all():
        rows = keep
        run, used = pd.factorize(run[keep])
        labels = [labels[index] for index in used]
    return Table(
        columns={name: values[rows] for name, values in columns.items()},
        headers={name: _title(places[name]) for name in columns},
        masks={text: meets(text, "where")[rows] for text in settings.conditions},
        run=run,
        run_labels=tuple(labels),
        source=source[rows],
        line=line[rows],
        sources=tuple(sources.values()),
        notices=_capped(list(dict.fromkeys(notices))),
    )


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


def _capped(notices: list[Notice]) -> tuple[Notice, ...]:
    rest = notices[MAX_NOTICES:]
    return (
        *notices[:MAX_NOTICES],
        *(
            data_notice(
                reason, f"Other columns or files gave more such warnings, such as: {message}"
            )
            for reason, message in {one.reason: one.message for one in reversed(rest)}.items()
        ),
    )


def _title(places: Places) -> str:
    (sheet, column), others = places[0], {at for one, at in places if one is places[0][0]}
    return sheet.title(column) + f" and {len(others) - 1} more" * (len(others) > 1)


def _refuse_two_times(sheets: Sequence[Sheet], settings: TableSettings) -> None:
    time = settings.variables.time
    if time in settings.variables.columns or any(time in sheet.headers for sheet in sheets):
        raise InputError(
            f"data.step is for a file with no time column, but '{time}' has one. Remove "
            "data.step or, to ignore that column, give variables.time another name."
        )


def _within_runs(
    parts: Sequence[Part], columns: Mapping[str, Floats], settings: TableSettings
) -> Bools:
    """All rows but the empty cells above and below a run that is shorter than those beside it."""
    within = np.ones(sum(len(part.sheet.line) for part in parts), bool)
    start = 0
    for part in parts:
        rows = slice(start, start := start + len(part.sheet.line))
        own = [columns[name][rows] for name in part.listed if name in settings.variables.states]
        if own and not settings.variables.space:
            held = np.asarray(~np.isnan(own).all(axis=0))
            if settings.data.across != settings.variables.time:
                held = np.maximum.accumulate(held) & np.maximum.accumulate(held[::-1])[::-1]
            within[rows] = held
    return within


def _variable_places(parts: Sequence[Part], settings: TableSettings) -> dict[str, Places]:
    names = settings.variables.names
    found = dict.fromkeys(name for part in parts for name in part.places)
    places: dict[str, Places] = {}
    for name in dict.fromkeys([*names.axes, *names.measured, *found]):
        if name in found:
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


def _unlabelled_notices(sheets: list[Sheet], source: Ints, line: Ints) -> list[Notice]:
    return [
        data_notice(
            "unlabelled_rows",
            f"{sheet.name}: dropped {counted(len(lines), 'row')} with no label under data.run "
            f"({line_list(lines, sheet.line_word)}). Fill in the labels to use them.",
        )
        for index, sheet in enumerate(sheets)
        if len(lines := line[source == index])
    ]
