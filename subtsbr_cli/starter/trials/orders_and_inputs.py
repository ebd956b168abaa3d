"""Tries laws on the signals, to find each state's order and the states that are really inputs.

A misfit here is relative: the residuals' standard deviation over the signal's.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from subtsbr_cli.starter.columns import Column
from subtsbr_cli.starter.trials.channels import Channels
from subtsbr_cli.starter.trials.polynomial_laws import MIN_PIECE_ROWS, misfit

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


class OrdersAndInputs(NamedTuple):
    second_order: frozenset[Column] = frozenset()
    inputs: frozenset[Column] = frozenset()


class _BestOrder(NamedTuple):
    order: int
    misfit: float


@dataclass(frozen=True)
class _Trials:
    channels: Channels
    parts: Sequence[Channels]
    """Each is fitted with weights of its own."""
    variables: Sequence[Column]

    def misfit(
        self, target: Column, drivers: Sequence[Column], order: int, free_fall: bool = False
    ) -> float:
        fits = [misfit(part, target, drivers, order, free_fall=free_fall) for part in self.parts]
        signal_std = math.hypot(*(fit.signal_std for fit in fits))
        return math.hypot(*(fit.residual_std for fit in fits)) / signal_std if signal_std else 0.0

    def allowed(self, target: Column, least: float) -> float:
        """The misfit that noise explains, or `least` if that is more."""
        signal_std = math.hypot(*(part.values[target].std() for part in self.parts))
        noise = self.channels.noise(target) * math.sqrt(len(self.parts))
        return max(NOISE_ALLOWED * noise / (signal_std or 1.0), least)

    def best_order(self, state: Column) -> _BestOrder:
        first = self.misfit(state, self.variables, 1)
        if first > MATERIAL_MISFIT:
            second = self.misfit(state, self.variables, 2)
            if first > CLEAR_GAIN * second and second <= self.allowed(state, ADEQUATE_MISFIT):
                return _BestOrder(2, second)
        # What slows to a stop along a parabola may as well be a draining tank, of first order.
        may_fall = len(self.variables) == 1 and all(_speeds_up(part, state) for part in self.parts)
        if first > NEGLIGIBLE_MISFIT and may_fall:
            falling = self.misfit(state, [], 2, free_fall=True)
            if first > SIMPLE_LAW_GAIN * falling:
                return _BestOrder(2, falling)
        return _BestOrder(1, first)

    def is_imposed(self, column: Column, best: _BestOrder) -> bool:
        """Whether no law follows it, or one without the other variables does just as well."""
        if best.order == 1:
            return best.misfit > self.allowed(column, SPOILED_MISFIT)
        if best.misfit > self.allowed(column, SMOOTH_SIGNAL_MISFIT):
            return True
        return self.misfit(column, [], 2) <= max(SIMPLE_LAW_GAIN * best.misfit, NEGLIGIBLE_MISFIT)

    def drives(self, column: Column, state: Column, best: _BestOrder) -> bool:
        """Whether the law of `state` needs `column`."""
        others = [variable for variable in self.variables if variable is not column]
        without = self.misfit(state, others, best.order)
        return without > max(CLEAR_GAIN * best.misfit, MATERIAL_MISFIT)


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


def orders_and_inputs(
    channels: Channels, states: Sequence[Column], inputs: Sequence[Column]
) -> OrdersAndInputs:
    """A state is really an input if it is imposed, and drives a state that is not."""
    if len(channels) < max(MIN_ROWS, MIN_PIECE_ROWS * len(channels.runs)):
        return OrdersAndInputs()
    trials = _Trials(channels, _parts(channels, states[0]), [*states, *inputs])
    best = {state: trials.best_order(state) for state in states}
    imposed = {
        state for state in states if len(states) > 1 and trials.is_imposed(state, best[state])
    }
    drivers = frozenset(
        column
        for column in imposed
        if any(trials.drives(column, state, best[state]) for state in best.keys() - imposed)
    )
    second_order = frozenset(state for state in states if best[state].order == 2)
    return OrdersAndInputs(second_order - drivers, drivers)
