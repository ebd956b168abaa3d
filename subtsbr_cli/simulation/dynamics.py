"""A scenario as a system of ODEs.

A state array has shape (..., members, variables, points). An ODE has one point.
"""

from typing import Any

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import InputError
from subtsbr_cli.result.system import System
from subtsbr_cli.simulation.draws import Weights
from subtsbr_cli.simulation.scenario import Scenario
from subtsbr_cli.simulation.signals import Samples

# A driven system at rest takes at least this many steps, so that it notices what drives it.
FORCED_STEPS = 200


class Ode:
    def __init__(self, system: System, scenario: Scenario, x: Floats | None = None) -> None:
        self.system, self.scenario, self.x = system, scenario, x
        self._surroundings = scenario.surroundings(system, system.symbols, x)

    def start(self, weights: Weights) -> Floats:
        variables = self.system.variables
        state = np.empty(
            (weights[0].shape[1], len(variables), 1 if self.x is None else len(self.x))
        )
        for position, name in enumerate(variables):
            read = self.scenario.reader(self.system, name, self.scenario.initial[name], self.x)
            state[:, position] = read(self.scenario.times[0], weights)
            if not np.isfinite(state[:, position]).all():
                raise InputError(f"The initial value of {name} is not finite. Give a number.")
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
        return min(self.sample_spacing(), share or np.inf)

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
