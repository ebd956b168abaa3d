"""Tries laws on series in time, to find each state's order and the states that are really inputs.

A misfit here is relative: the residuals' standard deviation over the signal's.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.starter.columns import Column
from subtsbr_cli.starter.roles import IMPOSED, INPUT, SECOND_ORDER, STATE, Roles, having
from subtsbr_cli.starter.trials.channels import MAX_ROWS_TRIED, Channels, channels_of, condensed
from subtsbr_cli.starter.trials.handling import KeptTimes, times_without_handling
from subtsbr_cli.starter.trials.polynomial_laws import MIN_PIECE_ROWS, misfit
from subtsbr_cli.starter.trials.redundancy import without_redundancy

# With more variables than this, a trial's polynomial is too short to tell anything.
MAX_VARIABLES_TRIED = 8
# With fewer rows than this, a trial would fit anything.
MIN_ROWS = 25
# Runs that are fitted one by one, since each may have rates of its own.
RUNS_FITTED_APART = 4
# One law beats another if its misfit is smaller by this factor.
CLEAR_GAIN = 1.8
# A law with far fewer weights, such as free fall, need win or lose only by this factor.
SIMPLE_LAW_GAIN = 1.3
# A misfit within this many times the noise is always allowed.
NOISE_ALLOWED = 2.0
# A law with this misfit still follows its signal.
ADEQUATE_MISFIT = 0.2
# Outliers and coarse steps can spoil a true first-order law up to about this.
SPOILED_MISFIT = 0.35
# Below this, a first-order misfit may be only a form that is not polynomial.
MATERIAL_MISFIT = 0.06
# A second-order law follows any smooth signal to about this.
SMOOTH_SIGNAL_MISFIT = 0.02
# Below this, a misfit is the error of the trapezoidal rule.
NEGLIGIBLE_MISFIT = 0.001


class _Trials:
    """Laws in the `variables`. Each of the `parts` is fitted with weights of its own."""

    def __init__(self, channels: Channels, variables: Sequence[Column]) -> None:
        self.channels = channels
        self.variables = variables
        self.parts = _parts(channels, variables[0])
        self.misfit = cache(self._misfit)

    def _misfit(self, state: Column, order: int, *drivers: Column, fall: bool = False) -> float:
        """Of a law in `state` and the `drivers`; with `fall`, of free fall with linear drag."""
        fits = [misfit(part, state, drivers, order, free_fall=fall) for part in self.parts]
        signal_std = math.hypot(*(fit.signal_std for fit in fits))
        return math.hypot(*(fit.residual_std for fit in fits)) / signal_std if signal_std else 0.0

    def allowed(self, state: Column, least: float) -> float:
        """The misfit that noise explains, or `least` if that is more."""
        signal_std = math.hypot(*(part.values[state].std() for part in self.parts))
        noise = self.channels.noise(state) * math.sqrt(len(self.parts))
        return max(NOISE_ALLOWED * noise / (signal_std or 1.0), least)

    def order(self, state: Column) -> int:
        first = self.misfit(state, 1, *self.variables)
        if first > MATERIAL_MISFIT:
            second = self.misfit(state, 2, *self.variables)
            if first > CLEAR_GAIN * second and second <= self.allowed(state, ADEQUATE_MISFIT):
                return 2
        # What slows to a stop along a parabola may as well be a draining tank, of first order.
        may_fall = len(self.variables) == 1 and all(_speeds_up(part, state) for part in self.parts)
        falls = may_fall and first > SIMPLE_LAW_GAIN * self.misfit(state, 2, fall=True)
        return 2 if falls and first > NEGLIGIBLE_MISFIT else 1

    def is_imposed(self, state: Column) -> bool:
        """Whether no law follows it, or one without the other variables does just as well."""
        best = self.misfit(state, self.order(state), *self.variables)
        if self.order(state) == 1:
            return best > self.allowed(state, SPOILED_MISFIT)
        if best > self.allowed(state, SMOOTH_SIGNAL_MISFIT):
            return True
        return self.misfit(state, 2) <= max(SIMPLE_LAW_GAIN * best, NEGLIGIBLE_MISFIT)

    def drives(self, column: Column, state: Column) -> bool:
        """Whether the law of `state` needs `column`."""
        others = [variable for variable in self.variables if variable is not column]
        best = self.misfit(state, self.order(state), *self.variables)
        without = self.misfit(state, self.order(state), *others)
        return without > max(CLEAR_GAIN * best, MATERIAL_MISFIT)


def _speeds_up(channels: Channels, state: Column) -> bool:
    values, times = channels.values[state], channels.times
    middle = np.interp((times[0] + times[-1]) / 2, times, values)
    return len(channels.runs) == 1 and bool(abs(values[-1] - middle) > abs(middle - values[0]))


def _parts(channels: Channels, state: Column) -> list[Channels]:
    """The runs in which `state` moves most, or all as one if most are too short to fit alone."""
    long = [run for run in channels.runs if run.stop - run.start >= MIN_ROWS]
    if 2 * len(long) <= len(channels.runs):
        return [channels]
    long.sort(key=lambda run: -float(channels.values[state][run].std()))
    return [channels.part(run) for run in long[:RUNS_FITTED_APART]]


def _with_orders_and_inputs(channels: Channels, roles: Roles) -> Roles:
    """A state is really an input if it is imposed, and drives a state that is not."""
    if len(channels) < max(MIN_ROWS, MIN_PIECE_ROWS * len(channels.runs)):
        return roles
    states = having(roles, STATE)
    trials = _Trials(channels, states + having(roles, INPUT, IMPOSED))
    roles = roles | {state: SECOND_ORDER for state in states if trials.order(state) == 2}
    imposed = {state for state in states if len(states) > 1 and trials.is_imposed(state)}
    for column in imposed:
        if any(trials.drives(column, state) for state in set(states) - imposed):
            roles[column] = IMPOSED
    return roles


def try_series(roles: Roles, times: Floats, run: Ints, *, whole: bool) -> tuple[Roles, KeptTimes]:
    """`roles` as the signals correct them. `whole` is False if the end was not read."""
    channels = channels_of(times, run, having(roles, STATE, INPUT))
    if channels is None:
        return roles, KeptTimes()
    # Rows and runs that were not tried may give an input other values.
    if whole and run.max() < len(channels.runs):
        still = [column for column in having(roles, INPUT) if not np.ptp(channels.values[column])]
        roles = roles | dict.fromkeys(still, "constant")
    roles = without_redundancy(channels.first(MAX_ROWS_TRIED), roles)
    variables = having(roles, STATE, INPUT, IMPOSED)
    if len(variables) > MAX_VARIABLES_TRIED:
        return roles, KeptTimes()
    channels = condensed(replace(channels, whole=whole), variables)
    tried = _with_orders_and_inputs(channels, roles)
    # In a driven experiment, handling cannot be told from the drive.
    if run.max() or having(tried, INPUT, IMPOSED):
        return tried, KeptTimes()
    kept = times_without_handling(channels, variables)
    if kept != KeptTimes():
        rows = slice(*np.searchsorted(channels.times, kept))
        tried = _with_orders_and_inputs(channels.part(rows), roles)
    return tried, kept
