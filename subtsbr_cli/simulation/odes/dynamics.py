"""A system as the rates of its state vector.

A state array has shape (..., members, variables, points). An ODE has one point.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.model.system import System
from subtsbr_cli.result.diagnostics import RunData
from subtsbr_cli.result.evaluation import RULES_WITH_POLES
from subtsbr_cli.simulation.ensemble import Ensemble
from subtsbr_cli.simulation.scenario import Surroundings
from subtsbr_cli.terms.expression import DELAY

# A state past this has blown up. Its cube is still a finite number.
OVERFLOW = 1e100

Problem: TypeAlias = tuple[Callable[[float, Floats], Floats], float, Floats, float]
"""As SciPy's solvers take it: the rates, the first time, the flattened state and the last time."""


class Past:
    """The past of a solution. Before the start, a state is as in the `data`, or else constant."""

    def __init__(self, variables: Sequence[str], data: RunData | None) -> None:
        self._variables, self._data = variables, data
        self._times, self._states, self._count = np.empty(0), np.empty((0, 0, 0)), 0

    def begin(self, time: float, state: Floats) -> None:
        self._times, self._states, self._count = np.array([time]), state[None, :, :, 0].copy(), 1

    def add(self, times: Floats, states: Floats) -> None:
        """`states` is (times, members, variables, 1)."""
        end = self._count + len(times)
        if end > len(self._times):
            self._times = np.resize(self._times, 2 * end)
            self._states = np.resize(self._states, (2 * end, *self._states.shape[1:]))
        self._times[self._count : end], self._states[self._count : end] = times, states[..., 0]
        self._count = end

    def keep(self, members: Bools) -> None:
        self._states = self._states[:, members]

    def at(self, name: str, time: Any) -> Floats:
        """By straight lines between what was added. `time` broadcasts to (..., members, 1)."""
        times, values = self._times[: self._count], self._states[:, :, self._variables.index(name)]
        members = np.arange(values.shape[1])[:, None]
        time = time + np.zeros(members.shape)
        after = np.minimum(times.searchsorted(time), len(times) - 1)
        before = np.maximum(after - 1, 0)
        step = np.maximum(times[after] - times[before], 1e-300)
        share = np.clip((time - times[before]) / step, 0, 1)
        past = values[before, members] * (1 - share) + values[after, members] * share
        if self._data and name in self._data.measured:
            known = np.isfinite(self._data.measured[name])
            measured = np.interp(time, self._data.times[known], self._data.measured[name][known])
            past = np.where(time < times[0], measured, past)
        return np.asarray(past)


class Ode:
    """`history` is needed only by a system that reads its states with a delay."""

    rules = RULES_WITH_POLES
    nodes: tuple[Floats, ...] = ()
    """The grid along each space axis."""

    def __init__(
        self, system: System, surroundings: Surroundings, history: Past | None = None
    ) -> None:
        self.system, self._surroundings, self.history = system, surroundings, history

    def _values(self, t: Any, state: Floats, ensemble: Ensemble) -> dict[str, Any]:
        """All that the laws read."""
        values, variables = self._surroundings(t, ensemble), self.system.variables
        for position, name in enumerate(variables):
            values[name] = state[..., position, :]
        if history := self.history:
            past_input = values[DELAY]
            values[DELAY] = lambda name, lag: (
                history.at(name, t - np.maximum(lag, 0))
                if name in variables
                else past_input(name, lag)
            )
        return values

    def _evaluated(
        self, wanted: Sequence[str], values: dict[str, Any], shape: Any, ensemble: Ensemble
    ) -> Floats:
        """The `wanted` names, in place of the variables in a state of this `shape`."""
        values = self.system.evaluate(values, ensemble.weights, self.rules)
        gathered = np.empty((*shape[:-2], len(wanted), shape[-1]))
        for position, name in enumerate(wanted):
            gathered[..., position, :] = values[name]
        return gathered

    def rates(self, t: float, state: Floats, ensemble: Ensemble) -> Floats:
        values = self._values(t, state, ensemble)
        return self._evaluated(self.system.rates, values, state.shape, ensemble)

    def observe(self, times: Floats, states: Floats, ensemble: Ensemble) -> Floats:
        """The system's states at the reported points, shape (times, members, states, points)."""
        values = self._values(times[:, None, None], states, ensemble)
        return self._evaluated(self.system.states, values, states.shape, ensemble)

    def blown_up(self, state: Floats) -> Bools:
        """For each member."""
        bounded: Bools = np.abs(state).max(axis=(1, 2)) < OVERFLOW
        return ~bounded

    def solver(self, problem: Problem, ensemble: Ensemble, origin: float, **options: Any) -> Any:
        """One with SciPy's interface and `options`, whose clock reads 0 at the time `origin`."""
        # This is slow to import, and the check of a PDE does without it.
        from scipy.integrate import LSODA

        if len(ensemble) > 1:
            # Members do not read each other, so the Jacobian is banded.
            reach = len(self.system.variables) - 1
            options |= {"lband": reach, "uband": reach}
        return LSODA(*problem, **options)
