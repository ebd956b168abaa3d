"""Guesses a config for data files, from their headers, their values and a few quick trials."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from subtsbr_cli.config.load import load_config
from subtsbr_cli.config.schema import Basis
from subtsbr_cli.errors import InputError, listing, shown
from subtsbr_cli.limits import MAX_SPACE_AXES
from subtsbr_cli.notices import Notice, data_notice
from subtsbr_cli.starter.axes import Placing, find_placing, named_time, run_numbers, unnamed_time
from subtsbr_cli.starter.columns import Column
from subtsbr_cli.starter.names import derivative_of, fresh_name
from subtsbr_cli.starter.roles import (
    INPUT,
    MAX_VARIABLES,
    STATE,
    TOO_MANY,
    Roles,
    roles_by_sight,
    try_field,
    try_series,
)
from subtsbr_cli.starter.sample import Sample, take_sample
from subtsbr_cli.starter.starter import Starter
from subtsbr_cli.starter.step import find_step, is_serial
from subtsbr_cli.table.load import reduced_table, table_of
from subtsbr_cli.table.table import Table

# A first run should be quick: the degree is lowered until the basis is this small.
MAX_STARTER_TERMS = 150
# Columns examined. Past these, there are more than enough variables.
MAX_EXAMINED = 3 * MAX_VARIABLES

Derivatives = dict[Column, tuple[Column, str]]
"""For each column that spells a derivative, its variable and axes."""


def guess_config(contents: Mapping[str, bytes], options: Mapping[str, Any]) -> Starter:
    """A config for the files in `contents`, by path. `options` are keys under `data`."""
    # Values near the largest float overflow when subtracted, and no guess depends on them.
    with np.errstate(all="ignore"):
        sample = take_sample(contents, options)
        starter = _guess(sample, list(contents))
        settings = load_config(starter.config).table
        if not (sample.sheets[0].grid and len(settings.variables.space) == 1):
            return starter
        # A thinned sample shows the columns, but not the derivatives that the orders rest on.
        return _guess(sample, list(contents), reduced_table(sample.sheets[:1], settings))


def _guess(sample: Sample, paths: list[str], field: Table | None = None) -> Starter:
    """`field` is a large one as it will be fitted, under the names that this guess gives."""
    columns, data = sample.columns[:MAX_EXAMINED], dict(sample.options)
    notices, comments = list(sample.notices), dict[str, str]()
    time, derivatives = _time(sample, data, notices, comments)
    plain = [column for column in columns if column not in derivatives]
    placing = find_placing(plain, time, sample.outer, sample.cut)
    names = _names(columns, time, placing)
    axes = [names[column] for column in (time, *placing.space) if column]
    # Beside a state called x, v_x is a component and no derivative.
    derivatives = {
        column: (of, along)
        for column, (of, along) in derivatives.items()
        if all(axis == "t" or axis in axes or axis not in names.values() for axis in along)
    }
    roles = _roles(sample, time, placing, derivatives, data.get("step"))
    states, inputs = roles.having(STATE), roles.having(INPUT)
    if field and time and not derivatives:
        times, places, *values = (
            field.columns[names[one]] for one in (time, *placing.space, *states)
        )
        try_field(roles, times, places, values, field.run)
    derivatives = {key: pair for key, pair in derivatives.items() if pair[0] in states + inputs}
    names |= {column: f"{names[of]}_{along}" for column, (of, along) in derivatives.items()}

    # A column called t that cannot be the time must not pass for it.
    spare = (
        fresh_name("tau", "tau", names.values())
        if "step" in data and any(one.header == "t" for one in sample.columns)
        else "t"
    )
    time_name = names[time] if time else spare
    spelt = sorted({axis for _, along in derivatives.values() for axis in along} - {"t", *axes})
    orders = dict.fromkeys(roles.second_order, 2)
    for of, along in derivatives.values():
        orders[of] = max(orders.get(of, 0), len(along) if set(along) == {time_name} else 0)
    targets = [f"{names[one]}_{time_name * max(1, orders.get(one, 1))}" for one in states]
    if time is None and "step" not in data:
        # Without a time axis, a state needs its derivative; failing that, the law is algebraic.
        rated = [column for column in states if orders.get(column)]
        targets = [targets[states.index(column)] for column in rated] or [names[states[-1]]]
        inputs += [column for column in states if column not in (rated or states[-1:])]
        states = rated or states[-1:]
        notices += [] if rated else [_ALGEBRAIC]

    used = [one for one in (time, *placing.space, *states, *inputs, *derivatives) if one]
    variables = {
        "time": time_name if time or spare != "t" else None,
        "space": [*(names[column] for column in placing.space), *spelt][:MAX_SPACE_AXES],
        "states": [names[column] for column in states],
        "inputs": [names[column] for column in inputs],
        "columns": {names[one]: one.key for one in used if one.key not in (names[one], "")},
        "units": {names[one]: one.unit for one in used if one.unit and one not in derivatives},
    }
    bounds = zip((">=", "<="), roles.ends, strict=True)
    found = {
        "run": [column.key for column in placing.run],
        "split_restarts": placing.split_restarts,
        "across": next((names[column] for column in used if column.key == ""), None),
        "where": " and ".join(f"{time_name} {sign} {end}" for sign, end in bounds if end),
    }
    factors = len(states) + len(inputs) + len(states) * bool(roles.second_order)
    basis = _basis(factors, len(sample.outer), roles.max_derivative)
    config = {
        "data": {
            "path": paths if len(paths) > 1 else paths[0],
            **{key: value for key, value in found.items() if value},
            **data,
        },
        "variables": {key: value for key, value in variables.items() if value},
        "targets": targets,
        "basis": basis,
    }
    if "where" in data:
        comments["where"] = "leaves out the rows that are no wells"
    if isinstance(basis, dict) and "degree" in basis:
        comments["basis"] = "products of up to this many factors; auto would try too many"
    if roles.second_order:
        comments["targets"] = "no first-order law follows the data as well as a second-order one"
    if tried := [names[column] for column in inputs if column in roles.tried_inputs]:
        comments["inputs"] = f"no law gives {listing(tried)}, so taken as imposed"
    if sample.layout and not sample.layout.across:
        comments["columns"] = "each entry of a list or a pattern is a run"
    left_out: dict[str, list[str]] = {}
    unused = dict.fromkeys(sample.columns[MAX_EXAMINED:], TOO_MANY)
    unused |= dict.fromkeys(sample.uncommon, "not in every file")
    for column, role in (roles.of | unused).items():
        if role not in (STATE, INPUT) and (column.header or column.distinct):
            left_out.setdefault(role, []).append(column.title)
    if len(states) == 1 and any(_NAMES_VARIABLES.fullmatch(one.stem) for one in placing.run):
        notices.append(_MELTED)
    notices += _doubts(left_out, config, factors, any(roles.ends))
    # Reading the file as the config says proves the guess, and finds what the user should hear.
    table = table_of(sample.sheets, load_config(config).table)
    return Starter(
        config=config,
        rows=len(table),
        runs=len(table.run_labels),
        extent="a sample of " if sample.sheets[0].grid else "the first " * sample.cut,
        dialect=table.sources[0].dialect,
        left_out=left_out,
        comments=comments,
        read_notices=table.notices,
        notices=tuple(notices),
    )


_ALGEBRAIC = data_notice(
    "no_time_column",
    "No column looks like time, so the target is an algebraic law. For a differential equation, "
    "name the time in variables.time, or give the time between rows in data.step.",
)
_NAMES_VARIABLES = re.compile(r"variable|quantity|parameter|channel|signal|species", re.IGNORECASE)
_MELTED = data_notice(
    "stacked_variables",
    "The rows were split into runs of one state, by a column that seems to name variables. If "
    "they are different quantities, give each a column, as pandas.pivot does.",
)


def _time(
    sample: Sample, data: dict[str, Any], notices: list[Notice], comments: dict[str, str]
) -> tuple[Column | None, Derivatives]:
    """The time column. If there is none, but a step, that is put into `data`."""
    columns = sample.columns[:MAX_EXAMINED]
    time = None if "step" in data else named_time(columns)
    derivatives = _derivatives(columns, time)
    if time or "step" in data or any("t" in axes for _, axes in derivatives.values()):
        return time, derivatives
    if found := find_step(columns):
        comments["step"] = f"the time between rows, from {shown(found[0].title)}"
        data["step"] = found[1]
        return None, derivatives
    time = unnamed_time([one for one in columns if one not in derivatives and one.key != ""])
    if sum(len(one.known) > 1 for one in columns) < 2:
        time = None
    if time is None and is_serial(columns):
        data["step"] = 1
        message = (
            "No column looks like time, so the rows were taken to be one unit apart and rates "
            "are per row. Give the true time between rows in data.step."
        )
        notices.append(data_notice("no_time_column", message))
    return time, derivatives


def _roles(
    sample: Sample,
    time: Column | None,
    placing: Placing,
    derivatives: Derivatives,
    step: float | None,
) -> Roles:
    axes = (time, *placing.space)
    free = [one for one in sample.columns[:MAX_EXAMINED] if one not in (*axes, *derivatives)]
    rated = {of for of, _ in derivatives.values()}
    roles = roles_by_sight(free, placing, sample.outer, rated, time is not None or bool(step))
    if sample.layout:
        listed = [
            one for one in free if one.position in {g[0].position for g in sample.layout.groups}
        ]
        if any(roles.of.get(column) == STATE for column in listed):
            beside = [column for column in roles.having(STATE) if column not in listed]
            roles.of |= dict.fromkeys(beside, "one column beside many runs; it may be an input")
    if not roles.having(STATE):
        raise InputError(
            f"{sample.sheets[0].name}: found no column of measurements beside the time and the "
            "labels. If the file has one, set data.delimiter."
        )
    if (time or step) and not derivatives:
        stepped = np.arange(len(sample.outer)) * (step or 1)
        times = np.asarray(time.values if time else stepped, dtype=float)
        run = run_numbers(placing, times, sample.outer)
        if not placing.space:
            try_series(roles, times, run, whole=not sample.cut)
        elif time and len(placing.space) == 1:
            values = [np.asarray(state.values) for state in roles.having(STATE)]
            try_field(roles, times, np.asarray(placing.space[0].values), values, run)
    return roles


def _doubts(
    left_out: Mapping[str, Sequence[str]], config: Mapping[str, Any], factors: int, trimmed: bool
) -> Iterator[Notice]:
    """Choices that the user must hear of, even without reading the config."""
    if beyond := left_out.get(TOO_MANY):
        yield data_notice(
            "columns_left_out",
            f"Left out {len(beyond):,} columns {TOO_MANY}: {listing(map(shown, beyond), 3)}. List "
            "the ones that matter in variables.states or, if each column is a run or a position, "
            "give one state a pattern in variables.columns.",
        )
    if isinstance(basis := config["basis"], dict) and basis.get("degree") == 1:
        yield data_notice(
            "linear_basis",
            f"The basis is only linear, since products of {factors} variables would be too many "
            "for a first run on these rows. Raise basis.degree, or choose fewer states.",
        )
    if trimmed and (where := config["data"].get("where")):
        yield data_notice(
            "ends_trimmed",
            "An end of the record follows no law of the rest, as when an object is held or "
            f"picked up, so only {where} is used. Remove data.where to keep every row.",
        )


def _derivatives(columns: Sequence[Column], time: Column | None) -> Derivatives:
    stems = {one.stem: one for one in reversed(columns) if len(one.known) and one is not time}
    found = {column: derivative_of(stem, stems) for stem, column in stems.items()}
    return {
        column: (stems[parts[0]], parts[1])
        for column, parts in sorted(found.items(), key=lambda pair: pair[0].position)
        if parts and not found[stems[parts[0]]]
    }


def _names(columns: Sequence[Column], time: Column | None, placing: Placing) -> dict[Column, str]:
    names: dict[Column, str] = {}
    if time:
        own = len(time.stem) == 1 and time.stem.isidentifier() and not time.names_time
        names[time] = time.stem if own else "t"
    stems = {column.stem for column in columns}
    for column in placing.space:
        stem = {"lon": "x", "lat": "y"}.get(column.stem[:3].lower(), column.stem)
        letter = stem[-1:].lower()
        own = re.fullmatch(r"(?:.*[ _])?[xyzr]", stem, re.IGNORECASE) is not None
        free = [axis for axis in "xyzrsq" if axis not in {*stems, *names.values()}]
        choice = letter if own else free[0] if free else "x"
        names[column] = fresh_name(choice, "x", names.values())
    # A header that is a name already keeps it.
    for column in sorted(columns, key=lambda column: not column.header.isidentifier()):
        if column not in names and column.values is not None:
            taken = {"t", *names.values()}
            names[column] = fresh_name(column.stem, f"x{column.position + 1}", taken)
    return names


def _basis(factors: int, rows: int, max_derivative: int) -> str | dict[str, str | int]:
    most, usual = min(MAX_STARTER_TERMS, rows / 2), Basis()
    degrees = range(usual.degree, 1, -1)
    degree = next((one for one in degrees if math.comb(factors + one, one) <= most), 1)
    higher = {"max_derivative": max_derivative} if max_derivative != usual.max_derivative else {}
    if degree < usual.degree:
        return {"degree": degree, **higher}
    return {"type": "auto", **higher} if higher else "auto"
