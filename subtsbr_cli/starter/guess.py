"""Guesses a config for data files, from their headers, their values and a few quick trials."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from subtsbr_cli.config.load import load_config
from subtsbr_cli.starter.columns import Column
from subtsbr_cli.starter.naming import fresh_name, spelt_derivative
from subtsbr_cli.starter.placing import Placing, find_placing, run_numbers
from subtsbr_cli.starter.roles import MAX_EXAMINED, SECOND_ORDER, roles_by_sight
from subtsbr_cli.starter.sample import Sample, take_sample
from subtsbr_cli.starter.starter import ConfigGuess, DerivativeOf, Starter, config_of, starter_of
from subtsbr_cli.starter.timing import Timing, named_time, unnamed_timing
from subtsbr_cli.starter.trials.field_orders import field_orders
from subtsbr_cli.starter.trials.series import try_series
from subtsbr_cli.table.load import reduced_table

# With more states than this, a field's trial can afford too few terms to tell anything.
MAX_FIELDS_TRIED = 3

ColumnNames = dict[Column, str]


def guess_config(contents: Mapping[str, bytes], options: Mapping[str, Any]) -> Starter:
    """A config for the files in `contents`, by path. `options` are keys under `data`."""
    # Values near the largest float overflow when subtracted, and no guess depends on them.
    with np.errstate(all="ignore"):
        guess = _by_sight(take_sample(contents, options))
        # The trials know nothing of derivative columns, which settle the orders anyway.
        if guess.timing.exists and not guess.derivatives:
            guess = _by_trial(guess)
        return starter_of(guess)


def _by_sight(sample: Sample) -> ConfigGuess:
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
    derivatives = {column: of for column, of in derivatives.items() if not_axes.isdisjoint(of.axes)}
    free = [column for column in columns if column not in axis_names and column not in derivatives]
    differentiated = {derivative.variable for derivative in derivatives.values()}
    roles = roles_by_sight(free, placing, sample, differentiated, timing.exists)
    return ConfigGuess(sample, timing, placing, names, derivatives, roles)


def _by_trial(guess: ConfigGuess) -> ConfigGuess:
    """`guess` as the signals correct it. A field is tried only if it has one axis of space."""
    sample, time, space = guess.sample, guess.timing.column, guess.placing.space
    step = float(guess.timing.step or 1)
    times = time.values if time else np.arange(len(sample.outer), dtype=np.float64) * step
    run = run_numbers(guess.placing, times, sample.outer)
    if not space:
        roles, kept_times = try_series(guess.roles, times, run, whole=not sample.cut)
        return replace(guess, roles=roles, kept_times=kept_times)
    if time is None or len(space) > 1 or len(guess.states) > MAX_FIELDS_TRIED:
        return guess
    columns = [time, *space, *guess.states]
    values = [column.values for column in columns]
    if sample.sheets[0].grid:
        # A thinned sample of a large field shows its columns, but not its derivatives.
        field = reduced_table(sample.sheets[:1], load_config(config_of(guess)).table)
        values, run = [field.columns[guess.names[column]] for column in columns], field.run
    orders = field_orders(*(column[run == run[0]] for column in values))
    if orders.time == 2:
        guess = replace(guess, roles=guess.roles | dict.fromkeys(guess.states, SECOND_ORDER))
    return replace(guess, max_derivative=orders.space)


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


def _axis_names(columns: Sequence[Column], time: Column | None, placing: Placing) -> ColumnNames:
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


def _with_variable_names(axis_names: ColumnNames, columns: Sequence[Column]) -> ColumnNames:
    names = dict(axis_names)
    # A header that is a name already keeps it.
    for column in sorted(columns, key=lambda column: not column.header.isidentifier()):
        if column not in names and not column.is_text:
            taken = {"t", *names.values()}
            names[column] = fresh_name(column.stem, f"x{column.position + 1}", taken)
    return names
