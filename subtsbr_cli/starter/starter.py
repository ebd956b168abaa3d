"""The guessed roles of the columns, written out as a config with its comments and warnings."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from subtsbr_cli.config.load import load_config
from subtsbr_cli.config.schema import Basis
from subtsbr_cli.errors import listing, shown
from subtsbr_cli.limits import MAX_SPACE_AXES
from subtsbr_cli.notices import Notice, data_notice
from subtsbr_cli.starter.columns import Column
from subtsbr_cli.starter.naming import fresh_name
from subtsbr_cli.starter.placing import Placing
from subtsbr_cli.starter.roles import IMPOSED, INPUT, SECOND_ORDER, STATE, TOO_MANY, Roles, having
from subtsbr_cli.starter.sample import Sample
from subtsbr_cli.starter.timing import Timing
from subtsbr_cli.starter.trials.handling import KeptTimes
from subtsbr_cli.starter.trials.polynomial_laws import highest_degree
from subtsbr_cli.table.load import table_of
from subtsbr_cli.table.sheet import counted

# A first run should be quick: the degree is lowered until the basis is this small.
MAX_STARTER_TERMS = 150
# It is also lowered until each term has this many rows.
MIN_ROWS_PER_TERM = 2

_NAMES_VARIABLES = re.compile(r"variable|quantity|parameter|channel|signal|species", re.IGNORECASE)


@dataclass(frozen=True)
class Starter:
    config: Mapping[str, Any]
    """The keys of the config, as they would be written."""
    heading: Sequence[str]
    """How much was read, and how."""
    left_out: Mapping[str, Sequence[str]]
    """The titles of the unused columns, by the reason."""
    comments: Mapping[str, str]
    """Why a key has its value, where a trial decided it."""
    read_notices: tuple[Notice, ...]
    """What reading the data gave, which a discovery will say again."""
    notices: tuple[Notice, ...]
    """About the guess itself."""


class DerivativeOf(NamedTuple):
    variable: Column
    axes: str


@dataclass(frozen=True)
class ConfigGuess:
    sample: Sample
    timing: Timing
    placing: Placing
    names: Mapping[Column, str]
    derivatives: Mapping[Column, DerivativeOf]
    roles: Roles
    kept_times: KeptTimes = KeptTimes()  # noqa: RUF009
    max_derivative: int = Basis().max_derivative

    @property
    def time_name(self) -> str:
        if self.timing.column:
            return self.names[self.timing.column]
        # A column called t that cannot be the time must not pass for it.
        if self.timing.step and any(column.header == "t" for column in self.sample.columns):
            return fresh_name("tau", "tau", self.names.values())
        return "t"

    @cached_property
    def orders(self) -> dict[Column, int]:
        """In time, for each state that has one. Without a time, that takes a derivative column."""
        states = having(self.roles, STATE, SECOND_ORDER)
        orders = dict.fromkeys(states, 1) if self.timing.exists else {}
        orders |= dict.fromkeys(having(self.roles, SECOND_ORDER), 2)
        for variable, axes in self.derivatives.values():
            if set(axes) == {self.time_name}:
                orders[variable] = max(orders.get(variable, 0), len(axes))
        return {state: orders[state] for state in states if state in orders}

    @cached_property
    def states(self) -> list[Column]:
        """Those with an order. Failing any, the last is the target of an algebraic law."""
        return list(self.orders) or having(self.roles, STATE)[-1:]

    @property
    def inputs(self) -> list[Column]:
        orderless = [column for column in having(self.roles, STATE) if column not in self.states]
        return having(self.roles, INPUT, IMPOSED) + orderless

    @property
    def factors(self) -> int:
        """Of the monomials. If any law is of second order, the states' rates are among them."""
        return len(self.inputs) + len(self.states) * (2 if having(self.roles, SECOND_ORDER) else 1)

    @property
    def degree(self) -> int:
        max_terms = min(MAX_STARTER_TERMS, len(self.sample.outer) / MIN_ROWS_PER_TERM)
        return highest_degree(self.factors, max_terms, Basis().degree)

    @property
    def where(self) -> str:
        """The condition that leaves out handling, or nothing."""
        bounds = zip((">=", "<="), self.kept_times, strict=True)
        tests = (f"{self.time_name} {sign} {time}" for sign, time in bounds if math.isfinite(time))
        return " and ".join(test.removesuffix(".0") for test in tests)


def _given(**keys: Any) -> dict[str, Any]:
    """Those that are not empty."""
    return {key: value for key, value in keys.items() if value}


def _data_section(guess: ConfigGuess) -> dict[str, Any]:
    paths, placing = guess.sample.paths, guess.placing
    used = [guess.timing.column, *placing.space, *guess.states, *guess.inputs]
    guessed = _given(
        path=paths if len(paths) > 1 else paths[0],
        run=[column.key for column in placing.run],
        split_restarts=placing.split_restarts,
        across=next((guess.names[axis] for axis in used if axis and axis.from_headers), None),
        where=guess.where,
    )
    return {**guessed, **guess.sample.options, **_given(step=guess.timing.step)}


def _variables_section(guess: ConfigGuess) -> dict[str, Any]:
    time, space, variables = guess.timing.column, guess.placing.space, guess.states + guess.inputs
    names = {column: guess.names[column] for column in (time, *space, *variables) if column}
    units = {name: column.unit for column, name in names.items() if column.unit}
    spelt_axes: set[str] = set()
    for column, (variable, axes) in guess.derivatives.items():
        if variable in variables:
            names[column] = f"{names[variable]}_{axes}"
            spelt_axes.update(axes)
    keys = {name: column.key for column, name in names.items() if column.key not in (name, "")}
    space_names = [names[column] for column in space]
    space_names += sorted(spelt_axes - {"t", guess.time_name, *space_names})
    return _given(
        time=guess.time_name if time or guess.time_name != "t" else None,
        space=space_names[:MAX_SPACE_AXES],
        states=[names[column] for column in guess.states],
        inputs=[names[column] for column in guess.inputs],
        columns=keys,
        units=units,
    )


def _basis(guess: ConfigGuess) -> str | dict[str, str | int]:
    usual, max_derivative = Basis(), guess.max_derivative
    higher = {"max_derivative": max_derivative} if max_derivative != usual.max_derivative else {}
    if guess.degree < usual.degree:
        return {"degree": guess.degree, **higher}
    return {"type": "auto", **higher} if higher else "auto"


def config_of(guess: ConfigGuess) -> dict[str, Any]:
    names, time = guess.names, guess.time_name
    rates = [f"{names[state]}_{time * order}" for state, order in guess.orders.items()]
    return {
        "data": _data_section(guess),
        "variables": _variables_section(guess),
        "targets": rates or [names[guess.states[0]]],
        "basis": _basis(guess),
    }


def _comments(guess: ConfigGuess) -> dict[str, str]:
    sample, roles = guess.sample, guess.roles
    comments = {}
    if column := guess.timing.step_column:
        comments["step"] = f"the time between rows, from {shown(column.title)}"
    if "where" in sample.options:
        comments["where"] = "leaves out the rows that are no wells"
    if guess.degree < Basis().degree:
        comments["basis"] = "products of up to this many factors; auto would try too many"
    if having(roles, SECOND_ORDER):
        comments["targets"] = "no first-order law follows the data as well as a second-order one"
    if imposed := [guess.names[column] for column in having(roles, IMPOSED)]:
        comments["inputs"] = f"no law gives {listing(imposed)}, so taken as imposed"
    wide = any(column.side_by_side for column in sample.columns)
    if wide and not any(column.from_headers for column in sample.columns):
        comments["columns"] = "each entry of a list or a pattern is a run"
    return comments


def _left_out(roles: Roles) -> dict[str, list[str]]:
    titles: dict[str, list[str]] = {}
    for column, role in roles.items():
        if role not in (STATE, SECOND_ORDER, INPUT, IMPOSED) and (column.header or column.distinct):
            titles.setdefault(role, []).append(column.title)
    return titles


def _notices(guess: ConfigGuess) -> Iterator[Notice]:
    """Choices that the user must hear of, even without reading the config."""
    if others := listing(map(shown, guess.sample.other_sheets)):
        message = f"Left out the sheets {others}, whose columns differ. To use one, name it in "
        yield data_notice("sheets_left_out", message + "data.sheet.")
    if guess.timing.assumed:
        yield data_notice(
            "no_time_column",
            "No column looks like time, so the rows were taken to be one unit apart and rates "
            "are per row. Give the true time between rows in data.step.",
        )
    if not guess.orders:
        yield data_notice(
            "no_time_column",
            "No column looks like time, so the target is an algebraic law. For a differential "
            "equation, name the time in variables.time, or give the time between rows in "
            "data.step.",
        )
    labels = (column.stem for column in guess.placing.run)
    if len(guess.states) == 1 and any(map(_NAMES_VARIABLES.fullmatch, labels)):
        yield data_notice(
            "stacked_variables",
            "The rows were split into runs of one state, by a column that seems to name variables. "
            "If they are different quantities, give each a column, as pandas.pivot does.",
        )
    if beyond := _left_out(guess.roles).get(TOO_MANY):
        yield data_notice(
            "columns_left_out",
            f"Left out {len(beyond):,} columns {TOO_MANY}: {listing(map(shown, beyond), 3)}. List "
            "the ones that matter in variables.states or, if each column is a run or a position, "
            "give one state a pattern in variables.columns.",
        )
    if guess.degree == 1:
        yield data_notice(
            "linear_basis",
            f"The basis is only linear, since products of {guess.factors} variables would be too "
            "many for a first run on these rows. Raise basis.degree, or choose fewer states.",
        )
    if guess.where:
        yield data_notice(
            "ends_trimmed",
            "An end of the record follows no law of the rest, as when an object is held or "
            f"picked up, so only {guess.where} is used. Remove data.where to keep every row.",
        )


def starter_of(guess: ConfigGuess) -> Starter:
    config, sample = config_of(guess), guess.sample
    # Reading the file as the config says proves the guess, and finds what the user should hear.
    table = table_of(sample.sheets, load_config(config).table)
    extent = "the first " if sample.cut else ""
    rows = ("a sample of " if sample.sheets[0].grid else extent) + counted(len(table), "row")
    runs = f" in {counted(len(table.run_labels), 'run')}" if len(table.run_labels) > 1 else ""
    dialect = "; ".join(f"{key}: {value}" for key, value in table.sources[0].dialect.items())
    heading = [f"Guessed from {rows}{runs}. Review the roles below.", f"Read with {dialect}"]
    left_out, notices = _left_out(guess.roles), tuple(_notices(guess))
    return Starter(config, heading, left_out, _comments(guess), table.notices, notices)
