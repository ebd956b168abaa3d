"""A result as the function that `scipy.integrate.solve_ivp` takes."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import InputError, listing, suggest
from subtsbr_cli.model.estimate import Estimate
from subtsbr_cli.model.system import System
from subtsbr_cli.result.evaluation import RULES_WITH_POLES, parameters_by_name, weights_by_law
from subtsbr_cli.terms.expression import DELAY

Inputs: TypeAlias = Mapping[str, float | Callable[[float], float]]


def _check_ordinary(system: System) -> None:
    names = system.names
    spatial = [
        name for name in system.symbols if name in names.space or any(names.split(name)[1][1:])
    ]
    if spatial:
        raise InputError(
            f"The equations read {listing(spatial)}, so they need a grid in space. "
            "Solve them with: subtsbr simulate"
        )
    if system.delayed_states:
        raise InputError(
            f"The equations read the past of {system.delayed_states[0][0]}, which a function of "
            "t and y cannot. Solve them with Result.simulate, or: subtsbr simulate"
        )


def _completed(system: System, inputs: Inputs) -> Inputs:
    """`inputs`, checked, and with zero for each derivative of one that is a number."""
    needed = system.drivers(system.symbols)
    allowed = [*system.drivers(system.names.measured), *needed]
    for name in inputs:
        if name not in allowed:
            fix = suggest(name, allowed) if allowed else "The model has none."
            raise InputError(f"'{name}' is not an input. {fix}")
    steady = {name for name, value in inputs.items() if not callable(value)}
    completed = {name: 0.0 for name in needed if system.names.split(name)[0] in steady} | {**inputs}
    if missing := [name for name in needed if name not in completed]:
        raise InputError(
            f"The equations need {listing(missing)}. Give a number or a function of time for "
            f"each, as in rhs(inputs={{'{missing[0]}': 1.0}})."
        )
    return completed


class RightHandSide:
    """`f(t, y)` gives dy/dt, or a map's next y, at the mean weights. `variables` names the
    entries of `y`."""

    def __init__(self, estimate: Estimate, inputs: Inputs) -> None:
        self._system = system = estimate.system
        _check_ordinary(system)
        self._inputs = _completed(system, inputs)
        self._weights = weights_by_law(system, estimate.values)
        self._parameters = parameters_by_name(estimate.values)
        self.variables: tuple[str, ...] = system.variables

    def _input(self, name: str, t: float) -> float:
        given = self._inputs[name]
        return given(t) if callable(given) else given

    def __call__(self, t: float, y: ArrayLike) -> Floats:
        state = np.asarray(y, dtype=float)
        if state.shape[:1] != (len(self.variables),):
            raise InputError(f"y needs one entry for each of: {listing(self.variables)}.")
        values: dict[str, Any] = {
            **self._parameters,
            **{name: self._input(name, t) for name in self._inputs},
            **dict(zip(self.variables, state, strict=True)),
            self._system.names.time: t,
            DELAY: lambda name, lag: self._input(name, t - lag),
        }
        values = self._system.evaluate(values, self._weights, RULES_WITH_POLES)
        rates = np.empty_like(state)
        for position, name in enumerate(self._system.rates):
            rates[position] = values[name]
        return rates
