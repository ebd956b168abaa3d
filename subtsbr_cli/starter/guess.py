"""Guesses a config for data files, from their headers, their values and a few quick trials."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from subtsbr_cli.config.load import load_config
from subtsbr_cli.errors import InputError
from subtsbr_cli.starter.columns import Column
from subtsbr_cli.starter.naming import fresh_name, spelt_derivative
from subtsbr_cli.starter.placing import Placing, find_placing, run_numbers
from subtsbr_cli.starter.roles import (
    MAX_VARIABLES,
    TOO_MANY,
    Roles,
    after_field_trial,
    after_series_trials,
    roles_by_sight,
)
from subtsbr_cli.starter.sample import Sample, take_sample
from subtsbr_cli.starter.starter import DerivativeOf, Guess, Starter, config_of, starter_of
from subtsbr_cli.starter.timing import Timing, named_time, unnamed_timing
from subtsbr_cli.table.load import reduced_table

# Columns examined. Past these, there are more than enough variables.
MAX_EXAMINED = 3 * MAX_VARIABLES


def guess_config(contents: Mapping[str, bytes], options: Mapping[str, Any]) -> Starter:
    """A config for the files in `contents`, by path. `options` are keys under `data`."""
    # Values near the largest float overflow when subtracted, and no guess depends on them.
    with np.errstate(all="ignore"):
        sample = take_sample(contents, options)
        guess = _by_sight(sample)
        # The trials know nothing of derivative columns, which settle the orders anyway.
        if guess.timing.exists and not guess.derivatives:
            guess = replace(guess, roles=_by_trial(guess))
        return starter_of(guess)


def _by_sight(sample: Sample) -> Guess:
    """All that headers, levels and the order of rows tell."""
    columns = sample.columns[:MAX_EXAMINED]
    step = sample.options.get("step")
    timing = Timing(step=step) if step else Timing(named_time(columns))
    derivatives = _derivatives(columns, timing.column)
    plain = [column for column in columns if column not in derivatives]
    # A file that holds its own rates needs no time.
    if not (timing.exists or any("t" in axes for _, axes in derivatives.values())):
        timing = unnamed_timing(columns, [column for column in plain if not column.from_headers])
    placing = find_placing(plain, timing.column, sample.outer, sample.cut)
    axis_names = _axis_names(columns, timing.column, placing)
    names = _with_variable_names(axis_names, columns)
    # Beside a state called x, v_x is a component and no derivative.
    not_axes = set(names.values()) - {"t", *axis_names.values()}
    derivatives = {
        column: derivative
        for column, derivative in derivatives.items()
        if not_axes.isdisjoint(derivative.axes)
    }
    free = [column for column in columns if column not in axis_names and column not in derivatives]
    differentiated = {derivative.variable for derivative in derivatives.values()}
    roles = roles_by_sight(free, placing, sample.outer, differentiated, timing.exists)
    return Guess(sample, timing, placing, names, derivatives, _in_sample(roles, sample))


def _in_sample(roles: Roles, sample: Sample) -> Roles:
    """`roles` with the columns that the sample's shape rules out."""
    if sample.layout:
        repeated = {group[0].position for group in sample.layout.groups}
        lone = [state for state in roles.states if state.position not in repeated]
        if len(lone) < len(roles.states):
            roles = roles.assign(lone, "one column beside many runs; it may be an input")
    if not roles.states:
        raise InputError(
            f"{sample.sheets[0].name}: found no column of measurements beside the time and the "
            "labels. If the file has one, set data.delimiter."
        )
    roles = roles.assign(sample.columns[MAX_EXAMINED:], TOO_MANY)
    return roles.assign(sample.uncommon, "not in every file")


def _by_trial(guess: Guess) -> Roles:
    sample, roles, space = guess.sample, guess.roles, guess.placing.space
    times = guess.timing.times(len(sample.outer))
    run = run_numbers(guess.placing, times, sample.outer)
    if not space:
        return after_series_trials(roles, times, run, whole=not sample.cut)
    if guess.timing.column is None or len(space) > 1:
        return roles
    columns = [guess.timing.column, *space, *roles.states]
    values = [column.values for column in columns]
    if sample.sheets[0].grid:
        # A thinned sample of a large field shows its columns, but not its derivatives.
        field = reduced_table(sample.sheets[:1], load_config(config_of(guess)).table)
        values, run = [field.columns[guess.names[column]] for column in columns], field.run
    times, places, *states = values
    return after_field_trial(roles, times, places, states, run)


def _derivatives(columns: Sequence[Column], time: Column | None) -> dict[Column, DerivativeOf]:
    """The columns whose headers spell a derivative of a column that is no derivative itself."""
    by_stem: dict[str, Column] = {}
    for column in columns:
        if len(column.known) and column is not time:
            by_stem.setdefault(column.stem, column)
    spelt = {stem: parts for stem in by_stem if (parts := spelt_derivative(stem, by_stem))}
    return {
        by_stem[stem]: DerivativeOf(by_stem[variable], axes)
        for stem, (variable, axes) in spelt.items()
        if variable not in spelt
    }


def _axis_names(
    columns: Sequence[Column], time: Column | None, placing: Placing
) -> dict[Column, str]:
    """One letter each, since derivatives are spelt with them."""
    names = {}
    if time:
        is_letter = len(time.stem) == 1 and time.stem.isidentifier() and not time.names_time
        names[time] = time.stem if is_letter else "t"
    stems = {column.stem for column in columns}
    for column in placing.space:
        stem = {"lon": "x", "lat": "y"}.get(column.stem[:3].lower(), column.stem)
        if match := re.fullmatch(r"(?:.*[ _])?([xyzr])", stem, re.IGNORECASE):
            letter = match[1].lower()
        else:
            letter = next((axis for axis in "xyzrsq" if axis not in {*stems, *names.values()}), "x")
        names[column] = fresh_name(letter, "x", names.values())
    return names


def _with_variable_names(
    axis_names: Mapping[Column, str], columns: Sequence[Column]
) -> dict[Column, str]:
    names = dict(axis_names)
    # A header that is a name already keeps it.
    for column in sorted(columns, key=lambda column: not column.header.isidentifier()):
        if column not in names and not column.is_text:
            taken = {"t", *names.values()}
            names[column] = fresh_name(column.stem, f"x{column.position + 1}", taken)
    return names
