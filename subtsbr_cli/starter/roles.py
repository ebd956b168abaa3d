"""Guesses by sight what each column is: a state, an input, or one to leave out."""

import re

import numpy as np

from subtsbr_cli.arrays import Ints
from subtsbr_cli.errors import InputError
from subtsbr_cli.starter.columns import Column
from subtsbr_cli.starter.placing import MIN_GROUP_ROWS, Placing, group_numbers
from subtsbr_cli.starter.sample import Sample

# With more variables than this even a linear law takes minutes, and the user must choose.
MAX_VARIABLES = 100
# Columns examined. Past these, there are more than enough variables.
MAX_EXAMINED = 3 * MAX_VARIABLES
# A column with this few levels is a switch, not a state.
MAX_SWITCH_LEVELS = 3
# A column that ends within this share of the rows is a block of settings beside the data.
SIDE_BLOCK_SHARE = 0.25

STATE = "state"
SECOND_ORDER = "state of second order"
INPUT = "input"
IMPOSED = "input, since no law gives it"
TOO_MANY = f"beyond the first {MAX_VARIABLES} variables"

_INPUT = re.compile(r"(?:\w+[ _])?(?:input|forc(?:e|ing)|set[ _]?point|control|drive)\d*", re.I)

Roles = dict[Column, str]
"""`STATE`, `SECOND_ORDER`, `INPUT`, `IMPOSED`, or else why the column is left out."""


def having(roles: Roles, *wanted: str) -> list[Column]:
    return [column for column, role in roles.items() if role in wanted]


def _why_left_out(column: Column) -> str | None:
    rows = len(column.labels)
    if column.is_text:
        return "text"
    if not len(column.known):
        return "empty"
    span = np.ptp(np.flatnonzero(column.labels >= 0))
    if len(column.known) < min(MIN_GROUP_ROWS, rows) or span < SIDE_BLOCK_SHARE * (rows - 1):
        return "mostly empty"
    if column.names_time:
        return "another time"
    if column.distinct == 1:
        return "constant"
    if column.names_runs or (column.counts_rows and column.distinct > MAX_SWITCH_LEVELS):
        return "row numbers"
    return None


def _state_or_input(column: Column, groups: Ints, u_drives: bool) -> str:
    """An input is named so, is a switch, or is constant within each run and position (`groups`)."""
    named = _INPUT.fullmatch(column.stem) or (u_drives and column.stem == "u")
    switch = column.distinct <= min(MAX_SWITCH_LEVELS, len(column.known) / MIN_GROUP_ROWS)
    count = groups.max() + 1
    pairs = (groups * column.distinct + column.labels)[column.labels >= 0]
    steady = column.distinct <= count and len(np.unique(pairs)) <= count
    return INPUT if named or switch or steady else STATE


def _completed(roles: Roles, sample: Sample) -> Roles:
    """`roles` with at least one state, and with the columns that the sample's shape rules out."""
    for likeliest in (STATE, INPUT, "mostly empty", "row numbers", "constant"):
        if states := having(roles, likeliest):
            break
    else:
        raise InputError(
            f"{sample.sheets[0].name}: found no column of measurements beside the time and the "
            "labels. If the file has one, set data.delimiter."
        )
    roles = roles | dict.fromkeys(states, STATE)
    if any(state.side_by_side for state in states):
        lone = [state for state in states if not state.side_by_side]
        roles |= dict.fromkeys(lone, "one column beside many runs; it may be an input")
    roles |= dict.fromkeys(sample.columns[MAX_EXAMINED:], TOO_MANY)
    return roles | dict.fromkeys(sample.uncommon, "not in every file")


def roles_by_sight(
    columns: list[Column], placing: Placing, sample: Sample, known: set[Column], timed: bool
) -> Roles:
    """From headers and levels alone. Those `known` to be states have a derivative in the file."""
    groups = group_numbers(placing.keys, sample.outer)
    # By convention u drives x or y; beside v, or on a grid, it is a state.
    u_drives = timed and not placing.space and all(column.stem != "v" for column in columns)
    roles: Roles = {}
    for column in columns:
        # Any other label of runs, such as a mass or a dose, is an input too.
        if column in placing.run and (column.is_text or column.numbering or column.names_runs):
            continue
        if len(having(roles, STATE, INPUT)) == MAX_VARIABLES:
            roles[column] = TOO_MANY
        elif column in known:
            roles[column] = STATE
        else:
            roles[column] = _why_left_out(column) or _state_or_input(column, groups, u_drives)
    return _completed(roles, sample)
