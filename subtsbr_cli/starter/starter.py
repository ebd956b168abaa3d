"""The guessed roles of the columns, written out as a config with its comments and warnings."""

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
from subtsbr_cli.starter.roles import INPUT, STATE, TOO_MANY, Roles
from subtsbr_cli.starter.sample import Sample
from subtsbr_cli.starter.timing import Timing
from subtsbr_cli.starter.trials.polynomial_laws import highest_degree
from subtsbr_cli.table.load import table_of

# A first run should be quick: the degree is lowered until the basis is this small.
MAX_STARTER_TERMS = 150
# It is also lowered until each term has this many rows.
MIN_ROWS_PER_TERM = 2

_NAMES_VARIABLES = re.compile(r"variable|quantity|parameter|channel|signal|species", re.IGNORECASE)


@dataclass(frozen=True)
class Starter:
    config: Mapping[str, Any]
    """The keys of the config, as they would be written."""
    rows: int
    runs: int
    extent: str
    """Words to put before `rows`, if they are not all."""
    dialect: Mapping[str, str]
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
class Guess:
    sample: Sample
    timing: Timing
    placing: Placing
    names: Mapping[Column, str]
    derivatives: Mapping[Column, DerivativeOf]
    roles: Roles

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
        orders = dict.fromkeys(self.roles.states, 1) if self.timing.exists else {}
        orders |= dict.fromkeys(self.roles.second_order, 2)
        for variable, axes in self.derivatives.values():
            if set(axes) == {self.time_name}:
                orders[variable] = max(orders.get(variable, 0), len(axes))
        return {state: orders[state] for state in self.roles.states if state in orders}

    @property
    def states(self) -> list[Column]:
        """Those with an order. Failing any, the last is the target of an algebraic law."""
        return list(self.orders) or self.roles.states[-1:]

    @property
    def inputs(self) -> list[Column]:
        states = self.states
        return self.roles.inputs + [column for column in self.roles.states if column not in states]

    @property
    def factors(self) -> int:
        """Of the monomials. If any law is of second order, the states' rates are among them."""
        return len(self.inputs) + len(self.states) * (2 if self.roles.second_order else 1)

    @property
    def degree(self) -> int:
        max_terms = min(MAX_STARTER_TERMS, len(self.sample.outer) / MIN_ROWS_PER_TERM)
        return highest_degree(self.factors, max_terms, Basis().degree)

    @property
    def where(self) -> str:
        """The condition that leaves out handling, or nothing."""
        bounds = zip((">=", "<="), self.roles.kept_times, strict=True)
        return " and ".join(f"{self.time_name} {sign} {time}" for sign, time in bounds if time)


def _without_empty(keys: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value}


def _data_section(guess: Guess) -> dict[str, Any]:
    paths, timing = guess.sample.paths, guess.timing
    used = [timing.column, *guess.placing.space, *guess.states, *guess.inputs]
    across = [guess.names[column] for column in used if column and column.from_headers]
    guessed = {
        "path": paths if len(paths) > 1 else paths[0],
        "run": [column.key for column in guess.placing.run],
        "split_restarts": guess.placing.split_restarts,
        "across": across[0] if across else None,
        "where": guess.where,
    }
    return {
        **_without_empty(guessed),
        **guess.sample.options,
        **_without_empty({"step": timing.step}),
    }


def _variables_section(guess: Guess) -> dict[str, Any]:
    time, space, variables = guess.timing.column, guess.placing.space, guess.states + guess.inputs
    names = {column: guess.names[column] for column in (time, *space, *variables) if column}
    units = {name: column.unit for column, name in names.items()}
    spelt_axes: set[str] = set()
    for column, (variable, axes) in guess.derivatives.items():
        if variable in variables:
            names[column] = f"{names[variable]}_{axes}"
            spelt_axes.update(axes)
    space_names = [names[column] for column in space]
    space_names += sorted(spelt_axes - {"t", guess.time_name, *space_names})
    section = {
        "time": guess.time_name if time or guess.time_name != "t" else None,
        "space": space_names[:MAX_SPACE_AXES],
        "states": [names[column] for column in guess.states],
        "inputs": [names[column] for column in guess.inputs],
        "columns": _without_empty(
            {name: column.key for column, name in names.items() if column.key != name}
        ),
        "units": _without_empty(units),
    }
    return _without_empty(section)


def _basis(guess: Guess) -> str | dict[str, str | int]:
    usual, max_derivative = Basis(), guess.roles.max_derivative
    higher = {"max_derivative": max_derivative} if max_derivative != usual.max_derivative else {}
    if guess.degree < usual.degree:
        return {"degree": guess.degree, **higher}
    return {"type": "auto", **higher} if higher else "auto"


def config_of(guess: Guess) -> dict[str, Any]:
    names, time = guess.names, guess.time_name
    rates = [f"{names[state]}_{time * order}" for state, order in guess.orders.items()]
    return {
        "data": _data_section(guess),
        "variables": _variables_section(guess),
        "targets": rates or [names[guess.states[0]]],
        "basis": _basis(guess),
    }


def _comments(guess: Guess) -> dict[str, str]:
    sample, roles = guess.sample, guess.roles
    comments = {}
    if column := guess.timing.step_column:
        comments["step"] = f"the time between rows, from {shown(column.title)}"
    if "where" in sample.options:
        comments["where"] = "leaves out the rows that are no wells"
    if guess.degree < Basis().degree:
        comments["basis"] = "products of up to this many factors; auto would try too many"
    if roles.second_order:
        comments["targets"] = "no first-order law follows the data as well as a second-order one"
    if imposed := [
        guess.names[column] for column in roles.inputs if column in roles.inputs_by_trial
    ]:
        comments["inputs"] = f"no law gives {listing(imposed)}, so taken as imposed"
    if sample.layout and not sample.layout.across:
        comments["columns"] = "each entry of a list or a pattern is a run"
    return comments


def _left_out(roles: Roles) -> dict[str, list[str]]:
    titles: dict[str, list[str]] = {}
    for column, role in roles.of.items():
        if role not in (STATE, INPUT) and (column.header or column.distinct):
            titles.setdefault(role, []).append(column.title)
    return titles


def _notices(guess: Guess) -> Iterator[Notice]:
    """Choices that the user must hear of, even without reading the config."""
    yield from guess.sample.notices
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


def starter_of(guess: Guess) -> Starter:
    config, sample = config_of(guess), guess.sample
    # Reading the file as the config says proves the guess, and finds what the user should hear.
    table = table_of(sample.sheets, load_config(config).table)
    extent = "the first " if sample.cut else ""
    return Starter(
        config=config,
        rows=len(table),
        runs=len(table.run_labels),
        extent="a sample of " if sample.sheets[0].grid else extent,
        dialect=table.sources[0].dialect,
        left_out=_left_out(guess.roles),
        comments=_comments(guess),
        read_notices=table.notices,
        notices=tuple(_notices(guess)),
    )
