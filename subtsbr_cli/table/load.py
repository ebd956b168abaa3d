"""A config's files, or a DataFrame, to a `Table`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from subtsbr_cli.arrays import Bools, Floats, Ints
from subtsbr_cli.config.schema import Config
from subtsbr_cli.errors import InputError, Notice
from subtsbr_cli.table.choosing import Chooser
from subtsbr_cli.table.frame import frame_sheet
from subtsbr_cli.table.labels import file_labels, split_runs
from subtsbr_cli.table.matching import (
    claimed_headers,
    match_variables,
    missing_column,
    other_places,
)
from subtsbr_cli.table.numbers import read_numbers, unreadable_notice
from subtsbr_cli.table.read import read_sheet
from subtsbr_cli.table.sheet import Places, Sheet, counted, line_list
from subtsbr_cli.table.sources import data_paths, read_contents
from subtsbr_cli.table.table import Table
from subtsbr_cli.table.times import (
    compact_dates,
    holds_stamps,
    read_seconds,
    serial_date_notices,
    time_unit,
)

__all__ = ["data_paths", "load_table", "read_contents"]


def load_table(
    config: Config, frame: pd.DataFrame | None = None, contents: Mapping[str, bytes] | None = None
) -> Table:
    """Read the columns that `config` declares.

    The data is `frame` if given, else `contents` as from `read_contents`, else the config's files.
    """
    sheets = _sheets(config, frame, contents)
    notices = [notice for sheet in sheets for notice in sheet.notices]
    places = _variable_places(sheets, config)
    columns = {name: _values(name, place, config, notices) for name, place in places.items()}
    for name, values in list(columns.items()):
        if np.isnan(values).all():
            _refuse_empty(name, places[name], config)
            del columns[name]

    meets = Chooser(sheets, places, columns, config).rows
    run, labels = _runs(sheets, config, places)
    keep = run >= 0
    chosen = np.ones(len(run), bool)
    if config.data.where:
        chosen = meets(config.data.where, "data.where")
        if not chosen.any():
            raise InputError(
                f"data.where: none of the {counted(len(run), 'row')} meets '{config.data.where}'. "
                "Loosen the condition."
            )
    source = np.repeat(np.arange(len(sheets)), [len(sheet.line) for sheet in sheets])
    line = _joined([sheet.line for sheet in sheets])
    if (unlabelled := chosen & ~keep).any():
        notices += _unlabelled_notices(sheets, source[unlabelled], line[unlabelled])
    keep &= chosen
    if not keep.any():
        raise InputError("data.run: no row has a label in these columns. Name other columns.")
    rows: Bools | slice = slice(None)
    if not keep.all():
        rows = keep
        run, used = pd.factorize(run[keep])
        labels = [labels[index] for index in used]
    wheres = dict.fromkeys(target.where for target in config.resolved_targets() if target.where)
    return Table(
        columns={name: values[rows] for name, values in columns.items()},
        headers={name: places[name][0][0].title(places[name][0][1]) for name in columns},
        masks={text: meets(text, "where")[rows] for text in wheres},
        run=run,
        run_labels=tuple(labels),
        source=source[rows],
        line=line[rows],
        sources=tuple(sheet.source for sheet in sheets),
        notices=tuple(notices),
    )


def _sheets(
    config: Config, frame: pd.DataFrame | None, contents: Mapping[str, bytes] | None
) -> list[Sheet]:
    if frame is not None:
        return [frame_sheet(frame, config.data, config.variables.time)]
    contents = read_contents(config) if contents is None else contents
    if not contents:
        raise InputError("data.path is missing. Name the file, as in data: measurements.csv.")
    wanted = claimed_headers(config.variables)
    return [read_sheet(path, raw, config.data, wanted) for path, raw in contents.items()]


def _joined(parts: Sequence[NDArray[Any]]) -> NDArray[Any]:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _variable_places(sheets: list[Sheet], config: Config) -> dict[str, Places]:
    matches = [match_variables(sheet, config) for sheet in sheets]
    names = config.variables.names
    found = dict.fromkeys(name for match in matches for name in match)
    places: dict[str, Places] = {}
    for name in dict.fromkeys([*names.axes, *names.measured, *found]):
        if name in found:
            for sheet, match in zip(sheets, matches, strict=True):
                if name not in match:
                    fix = "Other files have one. Give every file the same columns."
                    raise missing_column(sheet, name, name, fix)
            places[name] = [(one, match[name]) for one, match in zip(sheets, matches, strict=True)]
    return places


def _values(name: str, places: Places, config: Config, notices: list[Notice]) -> Floats:
    timed = name == config.variables.time
    if timed and any(holds_stamps(sheet.cells[column]) for sheet, column in places):
        parts, raised = read_seconds(places, config.data.date_order)
        notices += raised
        return np.asarray(_joined(parts) / time_unit(config))
    parts = []
    for sheet, column in places:
        numbers = read_numbers(sheet, column)
        if numbers.mostly_text:
            raise sheet.error(
                column,
                numbers.unreadable[0],
                f"is not a number{', date or clock time' if timed else ''}, nor is most of the "
                f"column. Map '{name}' to another column in variables.columns, or check "
                "data.decimal and data.delimiter.",
            )
        if len(numbers.unreadable):
            notices.append(unreadable_notice(sheet, column, numbers.unreadable, "a number"))
        if timed:
            notices += serial_date_notices(sheet, column, numbers.values)
        parts.append(numbers.values)
    values = _joined(parts)
    seconds = compact_dates(values, places[0][0].headers[places[0][1]]) if timed else values
    return values if seconds is values else seconds / time_unit(config)


def _refuse_empty(name: str, places: Places, config: Config) -> None:
    """Only a derivative that the config never asked for may have an empty column."""
    variables = config.variables
    if name in (*variables.names.declared, *map(variables.names.canonical, variables.columns)):
        sheet, column = places[0]
        raise InputError(
            f"{sheet.name}: the column '{sheet.title(column)}' holds no numbers. Leave '{name}' "
            "out, or map it to another column in variables.columns."
        )


def _runs(
    sheets: list[Sheet], config: Config, variables: Mapping[str, Places]
) -> tuple[Ints, list[str]]:
    keys = [
        variables.get(str(key)) or other_places(sheets, key, "data.run", config)
        for key in config.data.run
    ]
    runs: list[Ints] = []
    labels: list[str] = []
    for index, (sheet, file) in enumerate(zip(sheets, file_labels(sheets), strict=True)):
        run, names = split_runs(sheet, [places[index][1] for places in keys])
        runs.append(np.where(run < 0, run, run + len(labels)) if labels else run)
        prefix = f"{file}, " if len(sheets) > 1 else ""
        labels += [prefix + name if name else file for name in names]
    return _joined(runs), labels


def _unlabelled_notices(sheets: list[Sheet], source: Ints, line: Ints) -> list[Notice]:
    return [
        Notice(
            "rows_dropped",
            f"{sheet.name}: dropped {counted(len(lines), 'row')} with no label under data.run "
            f"({line_list(lines, sheet.line_word)}). Fill in the labels to use them.",
        )
        for index, sheet in enumerate(sheets)
        if len(lines := line[source == index])
    ]
