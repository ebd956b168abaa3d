"""Guesses a config for a data file, from its headers and its values."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from subtsbr_cli.config.load import load_config
from subtsbr_cli.config.schema import Basis, Data
from subtsbr_cli.errors import InputError, Notice
from subtsbr_cli.pipeline.starter_axes import (
    MIN_GROUP_ROWS,
    Column,
    Placing,
    count_groups,
    find_placing,
    groups,
    named_time,
    unnamed_time,
)
from subtsbr_cli.pipeline.starter_names import derivative_of, fresh_name, known_unit, split_header
from subtsbr_cli.result.starter import Starter
from subtsbr_cli.table.labels import read_labels
from subtsbr_cli.table.load import load_table
from subtsbr_cli.table.numbers import read_numbers
from subtsbr_cli.table.read import read_sheet
from subtsbr_cli.table.sheet import MAX_CELL_SHOWN, Sheet
from subtsbr_cli.table.times import holds_stamps, read_seconds, stamp_columns

# With more variables than this, the user must choose among them.
MAX_VARIABLES = 20
# A first run should be quick: the degree is lowered until the basis is this small.
MAX_STARTER_TERMS = 150
# A column with this few levels is a switch, not a state.
MAX_SWITCH_LEVELS = 3
# A column that ends within this share of the rows is a block of settings beside the data.
SIDE_BLOCK = 0.25
# This many headers that are rising numbers, as in 0.5 or x=0.5 mm, suggest a field as a matrix.
MIN_MATRIX_COLUMNS = 8

_POSITION = re.compile(r"(?:[xyzr] ?[=_] ?)?(-?\d+(?:\.\d*)?) ?[a-zµ]{0,2}", re.I)
_INPUT = re.compile(r"(?:\w+[ _])?(?:input|forc(?:e|ing)|set[ _]?point|control|drive)\d*", re.I)


def guess_config(path: str, raw: bytes, options: Mapping[str, Any]) -> Starter:
    """A config for `raw`, the content of the file `path`. `options` are keys under `data`."""
    data = Data(**options)
    sheet = read_sheet(path, raw, data)
    # Values near the largest float overflow when subtracted, and no guess depends on them.
    with np.errstate(over="ignore", invalid="ignore"):
        columns = _columns(sheet, data)
        time = named_time(columns)
        derivatives = _derivatives(columns, time)
        if time is None and not any("t" in axes for _, axes in derivatives.values()):
            time = unnamed_time([column for column in columns if column not in derivatives])
        placing = find_placing([column for column in columns if column not in derivatives], time)
    names = _names(columns, time, placing)
    axes = [names[column] for column in (time, *placing.space) if column]
    # Beside a state called x, v_x is a component and no derivative.
    derivatives = {
        column: (of, along)
        for column, (of, along) in derivatives.items()
        if all(axis == "t" or axis in axes or axis not in names.values() for axis in along)
    }
    states, inputs, left_out = _roles(sheet, columns, time, placing, derivatives)
    derivatives = {key: pair for key, pair in derivatives.items() if pair[0] in states + inputs}
    names |= {column: f"{names[of]}_{along}" for column, (of, along) in derivatives.items()}

    time_name = names[time] if time else "t"
    spelt = sorted({axis for _, along in derivatives.values() for axis in along} - {"t", *axes})
    orders = {of: 0 for of, _ in derivatives.values()}
    for of, along in derivatives.values():
        orders[of] = max(orders[of], len(along) if set(along) == {time_name} else 0)
    targets = [f"{names[one]}_{time_name * max(1, orders.get(one, 1))}" for one in states]
    if time is None:
        # Without a time axis, a state needs its derivative; failing that, the law is algebraic.
        rated = [column for column in states if orders.get(column)]
        targets = [targets[states.index(column)] for column in rated] or [names[states[-1]]]
        inputs += [column for column in states if column not in (rated or states[-1:])]
        states = rated or states[-1:]

    used = [one for one in (time, *placing.space, *states, *inputs, *derivatives) if one]
    variables = {
        "time": names[time] if time else None,
        "space": [*(names[column] for column in placing.space), *spelt][:3],
        "states": [names[column] for column in states],
        "inputs": [names[column] for column in inputs],
        "columns": {names[one]: _key(sheet, one) for one in used if _key(sheet, one) != names[one]},
        "units": {names[one]: one.unit for one in used if one.unit and one not in derivatives},
    }
    runs = {
        "run": [_key(sheet, one) for one in placing.run],
        "split_restarts": placing.split_restarts,
    }
    config = {
        "data": {"path": path, **{key: value for key, value in runs.items() if value}, **options},
        "variables": {key: value for key, value in variables.items() if value},
        "targets": targets,
        "basis": {"degree": _degree(len(states) + len(inputs), len(sheet.line))},
    }
    # Reading the file as the config says proves the guess, and finds what the user should hear.
    table = load_table(load_config(config), contents={path: raw})
    dialect = table.sources[0].dialect
    notices = (*table.notices, *_doubts(columns, time, algebraic=targets == [names[states[-1]]]))
    return Starter(config, len(table), len(table.run_labels), dialect, left_out, notices)


def _doubts(columns: list[Column], time: Column | None, *, algebraic: bool) -> Iterator[Notice]:
    """Layouts for which the config runs, but is seldom what was meant."""
    if algebraic:
        yield Notice(
            "ambiguous",
            "No column looks like time, so the target is an algebraic law. For a differential "
            "equation, name the time in variables.time, or add a column for it.",
        )
    matches = (_POSITION.fullmatch(one.header) for one in columns if one is not time)
    places = [float(match[1]) for match in matches if match]
    if len(places) >= MIN_MATRIX_COLUMNS and (np.diff(places) > 0).all():
        yield Notice(
            "ambiguous",
            "The headers look like positions, yet each column became a state of its own. For a "
            "PDE, reshape the file to one row for each time and position, as pandas.melt does.",
        )


def _columns(sheet: Sheet, data: Data) -> list[Column]:
    columns = []
    stamps_used: set[int] = set()
    for position, (header, cells) in enumerate(zip(sheet.headers, sheet.cells, strict=True)):
        if position in stamps_used:
            continue
        stem, unit = split_header(header) if len(header) <= 2 * MAX_CELL_SHOWN else (header, None)
        stamped = holds_stamps(cells)
        if stamped:
            stamps_used.update(stamp_columns(sheet, position))
            values, unit = read_seconds([(sheet, position)], data.date_order)[0][0], "s"
        else:
            numbers = read_numbers(sheet, position)
            if numbers.mostly_text:
                columns.append(Column(position, header, header, None, None, read_labels(cells)[0]))
                continue
            written = sheet.units.get(position) or numbers.unit
            values, unit = numbers.values, unit or known_unit(written, stem)
        labels = pd.factorize(values)[0]
        columns.append(Column(position, header, stem, unit, values, labels, stamped))
    return columns


def _derivatives(columns: list[Column], time: Column | None) -> dict[Column, tuple[Column, str]]:
    """For each column that spells a derivative, its variable and axes."""
    stems = {one.stem: one for one in reversed(columns) if len(one.known) and one is not time}
    found = {column: derivative_of(stem, stems) for stem, column in stems.items()}
    return {
        column: (stems[parts[0]], parts[1])
        for column, parts in sorted(found.items(), key=lambda pair: pair[0].position)
        if parts and not found[stems[parts[0]]]
    }


def _names(columns: list[Column], time: Column | None, placing: Placing) -> dict[Column, str]:
    names: dict[Column, str] = {}
    if time:
        own = len(time.stem) == 1 and time.stem.isidentifier() and not time.names_time
        names[time] = time.stem if own else "t"
    stems = {column.stem for column in columns}
    for column in placing.space:
        letter = column.stem[-1:].lower()
        own = re.fullmatch(r"(?:.*[ _])?[xyzr]", column.stem, re.IGNORECASE) is not None
        free = [axis for axis in "xyzrsq" if axis not in {*stems, *names.values()}]
        choice = letter if own else free[0] if free else "x"
        names[column] = fresh_name(choice, "x", names.values())
    # A header that is a name already keeps it.
    for column in sorted(columns, key=lambda column: not column.header.isidentifier()):
        if column not in names and column.values is not None:
            taken = {"t", *names.values()}
            names[column] = fresh_name(column.stem, f"x{column.position + 1}", taken)
    return names


def _roles(
    sheet: Sheet,
    columns: list[Column],
    time: Column | None,
    placing: Placing,
    derivatives: Mapping[Column, tuple[Column, str]],
) -> tuple[list[Column], list[Column], dict[str, list[str]]]:
    """The states, the inputs, and the titles of the other columns by why they are left out."""
    rated = {of for of, _ in derivatives.values()}
    free = [one for one in columns if one not in (time, *placing.space) and one not in derivatives]
    stems = {column.stem for column in free}
    roles: dict[Column, str] = {}
    for column in free:
        if column in placing.run and (
            not len(column.known) or column.numbering or column.names_runs
        ):
            continue
        # By convention u drives x or y; beside v, or on a grid, it is a state.
        drives = column.stem == "u" and "v" not in stems and time is not None and not placing.space
        role = _role(column, placing, drives or _INPUT.fullmatch(column.stem) is not None)
        roles[column] = "state" if column in rated else role
    for fallback in ("input", "mostly empty", "row numbers", "constant"):
        if "state" not in roles.values():
            roles = {key: "state" if role == fallback else role for key, role in roles.items()}
    for column in [key for key, role in roles.items() if role in ("state", "input")][
        MAX_VARIABLES:
    ]:
        roles[column] = f"beyond the first {MAX_VARIABLES} variables"
    if "state" not in roles.values():
        raise InputError(
            f"{sheet.name}: found no column of measurements beside the time and the labels. "
            "If the file has one, set data.delimiter."
        )
    left_out: dict[str, list[str]] = {}
    for column, role in roles.items():
        if role not in ("state", "input") and (column.header or column.distinct):
            left_out.setdefault(role, []).append(sheet.title(column.position))
    states, inputs = ([key for key in roles if roles[key] == one] for one in ("state", "input"))
    return states, inputs, left_out


def _role(column: Column, placing: Placing, driver: bool) -> str:
    rows = len(column.labels)
    if column.values is None:
        return "text"
    if len(column.known) < min(MIN_GROUP_ROWS, rows):
        return "empty"
    if np.ptp(np.flatnonzero(column.labels >= 0)) < SIDE_BLOCK * (rows - 1):
        return "mostly empty"
    if column.names_time:
        return "another time"
    if column.distinct == 1:
        return "constant"
    if column.names_runs or (column.counts_rows and column.distinct > MAX_SWITCH_LEVELS):
        return "row numbers"
    keys = [*placing.run, *placing.space]
    known = column.labels >= 0
    pairs = groups([*keys, column], rows)[known]
    steady = len(np.unique(pairs)) <= count_groups(*keys)
    switch = column.distinct <= min(MAX_SWITCH_LEVELS, len(column.known) / MIN_GROUP_ROWS)
    return "input" if steady or switch or driver else "state"


def _key(sheet: Sheet, column: Column) -> str | int:
    """The header, or the position where the header would not do."""
    header = column.header
    plain = 0 < len(header) <= MAX_CELL_SHOWN and sheet.headers.count(header) == 1
    return header if plain else column.position + 1


def _degree(variables: int, rows: int) -> int:
    most = min(MAX_STARTER_TERMS, rows / 2)
    degrees = range(Basis().degree, 1, -1)
    return next((one for one in degrees if math.comb(variables + one, one) <= most), 1)
