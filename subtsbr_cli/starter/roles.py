"""Guesses what each column is: a state, an input, or one to leave out."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.starter.columns import Column
from subtsbr_cli.starter.placing import MIN_GROUP_ROWS, Placing, group_numbers
from subtsbr_cli.starter.trials.channels import MAX_ROWS_TRIED, Channels, channels_of, condensed
from subtsbr_cli.starter.trials.field_orders import FieldOrders, field_orders
from subtsbr_cli.starter.trials.handling import KeptTimes, times_without_handling
from subtsbr_cli.starter.trials.orders_and_inputs import orders_and_inputs
from subtsbr_cli.starter.trials.redundancy import find_redundancy

# With more variables than this even a linear law takes minutes, and the user must choose.
MAX_VARIABLES = 100
# With more than this, a trial's polynomial is too short to tell anything.
MAX_VARIABLES_TRIED = 8
# Likewise for a field, whose every monomial has several derivatives.
MAX_FIELDS_TRIED = 3
# A column with this few levels is a switch, not a state.
MAX_SWITCH_LEVELS = 3
# A column that ends within this share of the rows is a block of settings beside the data.
SIDE_BLOCK_SHARE = 0.25

STATE = "state"
INPUT = "input"
TOO_MANY = f"beyond the first {MAX_VARIABLES} variables"

_INPUT = re.compile(r"(?:\w+[ _])?(?:input|forc(?:e|ing)|set[ _]?point|control|drive)\d*", re.I)


@dataclass(frozen=True)
class Roles:
    of: Mapping[Column, str]
    """`STATE`, `INPUT`, or why the column is left out."""
    second_order: Collection[Column] = ()
    max_derivative: int = FieldOrders().space
    kept_times: KeptTimes = KeptTimes()  # noqa: RUF009
    inputs_by_trial: Collection[Column] = ()

    @property
    def states(self) -> list[Column]:
        return [column for column, role in self.of.items() if role == STATE]

    @property
    def inputs(self) -> list[Column]:
        return [column for column, role in self.of.items() if role == INPUT]

    def assign(self, columns: Iterable[Column], role: str) -> "Roles":
        return replace(self, of={**self.of, **dict.fromkeys(columns, role)})

    def with_inputs_by_trial(self, columns: Collection[Column]) -> "Roles":
        return replace(
            self.assign(columns, INPUT), inputs_by_trial=[*self.inputs_by_trial, *columns]
        )


def _why_left_out(column: Column) -> str | None:
    rows = len(column.labels)
    if column.is_text:
        return "text"
    if len(column.known) < min(MIN_GROUP_ROWS, rows):
        return "mostly empty" if len(column.known) else "empty"
    if np.ptp(np.flatnonzero(column.labels >= 0)) < SIDE_BLOCK_SHARE * (rows - 1):
        return "mostly empty"
    if column.names_time:
        return "another time"
    if column.distinct == 1:
        return "constant"
    if column.names_runs or (column.counts_rows and column.distinct > MAX_SWITCH_LEVELS):
        return "row numbers"
    return None


def _is_input(column: Column, groups: Ints) -> bool:
    """By its name, as a switch, or as constant in time. `groups` number each run and position."""
    if _INPUT.fullmatch(column.stem):
        return True
    if column.distinct <= min(MAX_SWITCH_LEVELS, len(column.known) / MIN_GROUP_ROWS):
        return True
    count = groups.max() + 1
    if column.distinct > count:
        return False
    pairs = (groups * column.distinct + column.labels)[column.labels >= 0]
    return bool(len(np.unique(pairs)) <= count)


def _only_labels_runs(column: Column, placing: Placing) -> bool:
    """Any other label, such as a mass or a dose, is an input too."""
    return column in placing.run and (
        not len(column.known) or column.numbering or column.names_runs
    )


def roles_by_sight(
    columns: Sequence[Column],
    placing: Placing,
    outer: Ints,
    differentiated: Collection[Column],
    timed: bool,
) -> Roles:
    """From headers and levels alone. `differentiated` columns have a derivative in the file."""
    groups = group_numbers(placing.keys, outer)
    # By convention u drives x or y; beside v, or on a grid, it is a state.
    u_drives = timed and not placing.space and all(column.stem != "v" for column in columns)
    roles = {}
    variables = 0
    for column in columns:
        if _only_labels_runs(column, placing):
            continue
        if variables == MAX_VARIABLES:
            roles[column] = TOO_MANY
        elif column in differentiated:
            roles[column] = STATE
        elif reason := _why_left_out(column):
            roles[column] = reason
        elif _is_input(column, groups) or (u_drives and column.stem == "u"):
            roles[column] = INPUT
        else:
            roles[column] = STATE
        if roles[column] in (STATE, INPUT):
            variables += 1
    return _with_some_state(Roles(roles))


def _with_some_state(roles: Roles) -> Roles:
    """If no column is a state, the likeliest of the others are."""
    for fallback in (INPUT, "mostly empty", "row numbers", "constant"):
        if not roles.states:
            roles = roles.assign((key for key, role in roles.of.items() if role == fallback), STATE)
    return roles


def _after_laws_tried(roles: Roles, channels: Channels, one_run: bool, whole: bool) -> Roles:
    states, inputs = roles.states, roles.inputs
    verdict = orders_and_inputs(channels, states, inputs)
    # In a driven experiment, handling cannot be told from the drive.
    if one_run and not (inputs or verdict.inputs):
        start, stop = times_without_handling(channels, states)
        roles = replace(roles, kept_times=KeptTimes(start, stop if whole else None))
        if start or stop:
            rows = np.searchsorted(channels.times, [float(start or "-inf"), float(stop or "inf")])
            verdict = orders_and_inputs(channels.part(slice(*rows)), states, inputs)
    return replace(roles.with_inputs_by_trial(verdict.inputs), second_order=verdict.second_order)


def after_series_trials(roles: Roles, times: Floats, run: Ints, *, whole: bool) -> Roles:
    """`roles` as the signals correct them. `whole` is False if the end was not read."""
    channels = channels_of(times, run, [*roles.states, *roles.inputs])
    if channels is None:
        return roles
    # Rows and runs that were not tried may give an input other values.
    if whole and run.max() < len(channels.runs):
        constant = [column for column in roles.inputs if not np.ptp(channels.values[column])]
        roles = roles.assign(constant, "constant")
    redundancy = find_redundancy(channels.first(MAX_ROWS_TRIED), roles.states, roles.inputs)
    roles = replace(roles, of={**roles.of, **redundancy.reasons})
    roles = roles.with_inputs_by_trial(redundancy.inputs)
    variables = [*roles.states, *roles.inputs]
    if len(variables) > MAX_VARIABLES_TRIED:
        return roles
    return _after_laws_tried(roles, condensed(channels, variables), not run.max(), whole)


def after_field_trial(
    roles: Roles, times: Floats, places: Floats, states: Sequence[Floats], run: Ints
) -> Roles:
    """`roles` with the orders of the first run's field."""
    if len(states) > MAX_FIELDS_TRIED:
        return roles
    rows = run == run[0]
    orders = field_orders(times[rows], places[rows], [values[rows] for values in states])
    second_order = roles.states if orders.time == 2 else ()
    return replace(roles, second_order=second_order, max_derivative=orders.space)
