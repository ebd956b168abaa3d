"""Guesses what each column is: a state, an input, or one to leave out."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.config.schema import Basis
from subtsbr_cli.starter.axes import MIN_GROUP_ROWS, Placing, groups
from subtsbr_cli.starter.columns import Column
from subtsbr_cli.starter.dynamics import try_dynamics
from subtsbr_cli.starter.field_trial import field_orders
from subtsbr_cli.starter.handling import handled_ends
from subtsbr_cli.starter.redundancy import find_redundancy
from subtsbr_cli.starter.signals import MAX_POINTS, condensed, signals_of

# With more variables than this even a linear law takes minutes, and the user must choose.
MAX_VARIABLES = 100
# With more than this, a trial's polynomial is too short to tell anything.
MAX_TRIED = 8
# A column with this few levels is a switch, not a state.
MAX_SWITCH_LEVELS = 3
# A column that ends within this share of the rows is a block of settings beside the data.
SIDE_BLOCK = 0.25
STATE, INPUT = "state", "input"
TOO_MANY = f"beyond the first {MAX_VARIABLES} variables"

_INPUT = re.compile(r"(?:\w+[ _])?(?:input|forc(?:e|ing)|set[ _]?point|control|drive)\d*", re.I)


@dataclass
class Roles:
    of: dict[Column, str]
    """`STATE`, `INPUT`, or why the column is left out."""
    second_order: Collection[Column] = ()
    max_derivative: int = field(default_factory=lambda: Basis().max_derivative)
    ends: tuple[str | None, str | None] = (None, None)
    """The times before and after which the record was being handled."""
    tried_inputs: Collection[Column] = ()

    def having(self, role: str) -> list[Column]:
        return [column for column, held in self.of.items() if held == role]


def _role(column: Column, places: Ints, driver: bool) -> str:
    """`places` are equal for the rows of one run and position."""
    rows = len(column.labels)
    if column.values is None:
        return "text"
    if len(column.known) < min(MIN_GROUP_ROWS, rows):
        return "empty" if not len(column.known) else "mostly empty"
    if np.ptp(np.flatnonzero(column.labels >= 0)) < SIDE_BLOCK * (rows - 1):
        return "mostly empty"
    if column.names_time:
        return "another time"
    if column.distinct == 1:
        return "constant"
    if column.names_runs or (column.counts_rows and column.distinct > MAX_SWITCH_LEVELS):
        return "row numbers"
    steady = False
    if column.distinct <= places.max() + 1:
        pairs = (places * column.distinct + column.labels)[column.labels >= 0]
        steady = len(np.unique(pairs)) <= places.max() + 1
    switch = column.distinct <= min(MAX_SWITCH_LEVELS, len(column.known) / MIN_GROUP_ROWS)
    return INPUT if steady or switch or driver else STATE


def roles_by_sight(
    free: Sequence[Column], placing: Placing, outer: Ints, rated: Collection[Column], timed: bool
) -> Roles:
    """From headers and levels alone. `rated` columns have a derivative in the file."""
    stems = {column.stem for column in free}
    places = groups([*placing.run, *placing.space], outer)
    roles: dict[Column, str] = {}
    used = 0
    for column in free:
        if column in placing.run and (
            not len(column.known) or column.numbering or column.names_runs
        ):
            continue
        # By convention u drives x or y; beside v, or on a grid, it is a state.
        drives = column.stem == "u" and "v" not in stems and timed and not placing.space
        drives = drives or _INPUT.fullmatch(column.stem) is not None
        role = TOO_MANY if used == MAX_VARIABLES else _role(column, places, drives)
        roles[column] = STATE if column in rated and role != TOO_MANY else role
        used += roles[column] in (STATE, INPUT)
    for fallback in (INPUT, "mostly empty", "row numbers", "constant"):
        if STATE not in roles.values():
            roles = {key: STATE if role == fallback else role for key, role in roles.items()}
    return Roles(roles)


def try_series(roles: Roles, times: Floats, run: Ints, *, whole: bool) -> None:
    """Correct `roles` by what the signals show. `whole` is False if the end was not read."""
    states, inputs = roles.having(STATE), roles.having(INPUT)
    signals = signals_of(times, run, [*states, *inputs])
    if signals is None:
        return
    roles.of |= {one: "constant" for one in inputs if not np.ptp(signals.values[one]) and whole}
    if run.max() >= len(signals.runs):
        # Runs that were not tried may give it other values.
        roles.of |= dict.fromkeys(inputs, INPUT)
    found = find_redundancy(signals.first(MAX_POINTS), states, roles.having(INPUT))
    roles.of |= found.reasons | dict.fromkeys(found.inputs, INPUT)
    states, inputs = roles.having(STATE), roles.having(INPUT)
    roles.tried_inputs = found.inputs
    if len(states) + len(inputs) > MAX_TRIED:
        return
    signals = condensed(signals, [*states, *inputs])
    dynamics = try_dynamics(signals, states, inputs)
    # In a driven experiment, handling cannot be told from the drive.
    if not (run.max() or inputs or dynamics.inputs):
        start, stop = handled_ends(signals, states)
        roles.ends = start, stop if whole else None
        if start or stop:
            rows = np.searchsorted(signals.times, [float(start or "-inf"), float(stop or "inf")])
            dynamics = try_dynamics(signals.part(slice(*rows)), states, inputs)
    roles.of |= dict.fromkeys(dynamics.inputs, INPUT)
    roles.tried_inputs = [*found.inputs, *dynamics.inputs]
    roles.second_order = dynamics.second_order


def try_field(
    roles: Roles, times: Floats, places: Floats, values: Sequence[Floats], run: Ints
) -> None:
    """`values` are those of the states."""
    states, rows = roles.having(STATE), run == run[0]
    if len(states) <= MAX_SWITCH_LEVELS:
        values = [one[rows] for one in values]
        order, roles.max_derivative = field_orders(times[rows], places[rows], values)
        roles.second_order = states if order == 2 else ()
