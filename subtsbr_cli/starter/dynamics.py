"""Tries laws on the signals, to find each state's order and the states that are really inputs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.starter.columns import Column
from subtsbr_cli.starter.regression import MIN_PIECE, misfit
from subtsbr_cli.starter.signals import Signals

# With fewer rows than this, a trial would fit anything.
MIN_ROWS = 25
# Runs that are fitted one by one, since each may have rates of its own.
RUNS_APART = 4
# One law beats another if its misfit is smaller by this factor.
BETTER = 1.8
# A law follows a signal if it misses by at most this many times the noise, or this share of it.
NOISE_ALLOWED, SHARE_ALLOWED = 2.0, 0.2
# Below this share of the signal, a first-order misfit may be only a form that is not polynomial.
MATERIAL = 0.06
# Free fall has just two weights, so it need win only by this factor, over this share.
SIMPLER, SLIGHT = 1.3, 0.001
# A second-order law follows any smooth signal to about this share.
LOOSE = 0.02
# Outliers and coarse steps can spoil a true law up to about this share.
LAWLESS = 0.35


@dataclass(frozen=True)
class Dynamics:
    second_order: frozenset[Column] = frozenset()
    inputs: frozenset[Column] = frozenset()


@dataclass(frozen=True)
class _Trials:
    signals: Signals
    parts: Sequence[Signals]

    def share(
        self, target: Column, drivers: Sequence[Column], order: int, free_fall: bool = False
    ) -> float:
        """The misfit as a share of the signal."""
        fits = [misfit(one, target, drivers, order, free_fall=free_fall) for one in self.parts]
        spread = math.hypot(*(fit.spread for fit in fits))
        return math.hypot(*(fit.size for fit in fits)) / spread if spread else 0.0

    def allowed(self, target: Column, share: float = SHARE_ALLOWED) -> float:
        spread = math.hypot(*(part.values[target].std() for part in self.parts))
        noise = self.signals.noise(target) * math.sqrt(len(self.parts))
        return max(NOISE_ALLOWED * noise / (spread or 1.0), share)


def _speeds_up(signals: Signals, state: Column) -> bool:
    values, times = signals.values[state], signals.times
    middle = np.interp((times[0] + times[-1]) / 2, times, values)
    return len(signals.runs) == 1 and bool(abs(values[-1] - middle) > abs(middle - values[0]))


def _order(trials: _Trials, state: Column, every: Sequence[Column]) -> tuple[int, float]:
    """The order of the state's law, and that law's misfit."""
    first = trials.share(state, every, 1)
    if first > MATERIAL:
        second = trials.share(state, every, 2)
        if first > BETTER * second and second <= trials.allowed(state):
            return 2, second
    # What slows to a stop along a parabola may as well be a draining tank, of first order.
    if first > SLIGHT and len(every) == 1 and all(_speeds_up(one, state) for one in trials.parts):
        falling = trials.share(state, every, 2, free_fall=True)
        if first > SIMPLER * falling:
            return 2, falling
    return 1, first


def try_dynamics(signals: Signals, states: Sequence[Column], inputs: Sequence[Column]) -> Dynamics:
    if len(signals) < max(MIN_ROWS, MIN_PIECE * len(signals.runs)):
        return Dynamics()
    long = [run for run in signals.runs if run.stop - run.start >= MIN_ROWS]
    apart = 2 * len(long) > len(signals.runs)
    long.sort(key=lambda run: -float(signals.values[states[0]][run].std()))
    trials = _Trials(signals, [*map(signals.part, long[:RUNS_APART])] if apart else [signals])
    every = [*states, *inputs]
    found = {state: _order(trials, state, every) for state in states}
    followed = [state for state in states if found[state][1] <= trials.allowed(state)]

    def is_imposed(column: Column) -> bool:
        """No law of the others follows it, unless one of its own does just as well."""
        order, share = found[column]
        if order == 1:
            return share > trials.allowed(column, LAWLESS)
        if share > trials.allowed(column, LOOSE):
            return True
        return trials.share(column, [], 2) <= max(SIMPLER * share, SLIGHT)

    def drives(column: Column, state: Column) -> bool:
        order, share = found[state]
        without = trials.share(state, [one for one in every if one is not column], order)
        return without > max(BETTER * share, MATERIAL)

    imposed = [column for column in states if len(states) > 1 and is_imposed(column)]
    driven = [state for state in followed if state not in imposed]
    drivers = frozenset(one for one in imposed if any(drives(one, state) for state in driven))
    second = frozenset(state for state in states if found[state][0] == 2) - drivers
    return Dynamics(second, drivers)
