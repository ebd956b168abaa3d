"""A scenario as a system of ODEs.

A state array has shape (..., members, variables, points). An ODE has one point.
"""

import math
from typing import Any

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import InputError
from subtsbr_cli.result.system import System
from subtsbr_cli.simulation.draws import Weights
from subtsbr_cli.simulation.history import History
from subtsbr_cli.simulation.scenario import Scenario
from subtsbr_cli.simulation.signals import Samples
from subtsbr_cli.terms.expression import DELAY, evaluate

# A driven system at rest takes at least this many steps, so that it notices what drives it.
FORCED_STEPS = 200
# The shortest step that a delay imposes, as steps in the whole simulation.
MOST_DELAY_STEPS = 20_000


class Ode:
    def __init__(self, system: System, scenario: Scenario, x: tuple[Floats, ...] = ()) -> None:
        self.system, self.scenario, self.x = system, scenario, x
        self.points = math.prod(map(len, x))
        self._outside = scenario.surroundings(system, system.symbols, x)
        self.history = History(system.variables, scenario.past, wanted=bool(system.delayed_states))
        self._shortest_lag = np.inf

    def _surroundings(self, t: Any) -> dict[str, Any]:
        def delayed(name: str, lag: Any) -> Any:
            earlier = t - np.maximum(lag, 0)
            if name in self.system.variables:
                return self.history.at(name, earlier)
            signal = self.scenario.inputs[name]
            # An input was constant until its first sample.
            first = signal.t[0] if isinstance(signal, Samples) and signal.t is not None else -np.inf
            return self._outside(np.maximum(earlier, first))[name]

        return self._outside(t) | {DELAY: delayed}

    def start(self, weights: Weights) -> Floats:
        variables = self.system.variables
        state = np.empty((weights[0].shape[1], len(variables), self.points))
        for position, name in enumerate(variables):
            read = self.scenario.reader(self.system, name, self.scenario.initial[name], self.x)
            state[:, position] = read(self.scenario.times[0], weights, {})
            if not np.isfinite(state[:, position]).all():
                raise InputError(f"The initial value of {name} is not finite. Give a number.")
        self.history.begin(float(self.scenario.times[0]), state)
        if self.history.wanted:
            parameters = self.system.names.parameters
            named = dict(
                zip(parameters, weights[0][len(weights[0]) - len(parameters) :], strict=True)
            )
            lags = (
                evaluate(lag, {**self.scenario.constants, **named})
                for _, lag in self.system.delayed_states
            )
            self._shortest_lag = min(float(np.median(lag)) for lag in lags)
        return state

    def sample_spacing(self) -> float:
        """The time between samples of what drives the system. Infinite if nothing is sampled."""
        sources = [*self.scenario.inputs.values(), *self.scenario.edge_sources]
        clocks = [one.t for one in sources if isinstance(one, Samples) and not one.steady]
        return min((float(np.median(np.diff(t))) for t in clocks if t is not None), default=np.inf)

    def longest_step(self) -> float:
        """A longer step could jump over a pulse in the samples, or in a formula of time."""
        system, scenario = self.system, self.scenario
        driven = scenario.inputs or scenario.edge_sources or system.names.time in system.symbols
        share = float(np.ptp(scenario.times)) / FORCED_STEPS if driven else np.inf
        # A step must not read its own end, though a lag near zero may not make the steps endless.
        lag = max(self._shortest_lag / 2, float(np.ptp(scenario.times)) / MOST_DELAY_STEPS)
        return min(self.sample_spacing(), share or np.inf, lag)

    def _fields(self, t: Any, state: Floats, weights: Weights) -> dict[str, Any]:
        return {name: state[..., place, :] for place, name in enumerate(self.system.variables)}

    def _gather(
        self, names: tuple[str, ...], values: dict[str, Any], shape: Any, weights: Weights
    ) -> Floats:
        self.system.complete(values, weights)
        gathered = np.empty((*shape[:-2], len(names), shape[-1]))
        for position, name in enumerate(names):
            gathered[..., position, :] = values[name]
        return gathered

    def rates(self, t: float, state: Floats, weights: Weights) -> Floats:
        values = self._surroundings(t) | self._fields(t, state, weights)
        return self._gather(self.system.rates, values, state.shape, weights)

    def observe(self, times: Floats, states: Floats, weights: Weights) -> Floats:
        """The system's states at the reported points, shape (times, members, states, points)."""
        t = times[:, None, None]
        values = self._surroundings(t) | self._fields(t, states, weights)
        return self._gather(self.system.states, values, states.shape, weights)
