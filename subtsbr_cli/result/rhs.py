"""A result as the function that `scipy.integrate.solve_ivp` takes."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import InputError, listing, suggest
from subtsbr_cli.result.estimates import estimates_of, find_run
from subtsbr_cli.result.model import Findings
from subtsbr_cli.result.system import first_order_system
from subtsbr_cli.terms.expression import DELAY

Inputs: TypeAlias = Mapping[str, float | Callable[[float], float]]


class RightHandSide:
    """`f(t, y)` gives dy/dt, or a map's next y, at the mean weights. `variables` names the
    entries of `y`."""

    def __init__(
        self, result: Findings, inputs: Inputs, equations: Sequence[str], run: str | None = None
    ) -> None:
        self._system = system = first_order_system(result, equations)
        names = system.names
        if spatial := [n for n in system.symbols if n in names.space or any(names.split(n)[1][1:])]:
            raise InputError(
                f"The equations read {listing(spatial)}, so they need a grid in space. "
                "Solve them with: subtsbr simulate"
            )
        if system.delayed_states:
            raise InputError(
                f"The equations read the past of {system.delayed_states[0][0]}, which a "
                "function of "
                "t and y cannot. Solve them with Result.simulate, or: subtsbr simulate"
            )
        needed = system.drivers(system.symbols)
        allowed = [*system.drivers(names.measured), *needed]
        for name in inputs:
            if name not in allowed:
                fix = suggest(name, allowed) if allowed else "The model has none."
                raise InputError(f"'{name}' is not an input. {fix}")
        steady = {name for name, value in inputs.items() if not callable(value)}
        self._inputs = {name: 0.0 for name in needed if names.split(name)[0] in steady} | {**inputs}
        if missing := [name for name in needed if name not in self._inputs]:
            raise InputError(
                f"The equations need {listing(missing)}. Give a number or a function of time for "
                f"each, as in rhs(inputs={{'{missing[0]}': 1.0}})."
            )
        self._constants = result.variables.constants
        chosen = find_run(result, run)
        estimates = estimates_of(result, chosen.run if chosen else None)
        self._weights = [estimates.mean[places] for places in estimates.places]
        self.variables: tuple[str, ...] = system.variables

    def __call__(self, t: float, y: ArrayLike) -> Floats:
        state = np.asarray(y, dtype=float)
        if state.shape[:1] != (len(self.variables),):
            raise InputError(f"y needs one entry for each of: {listing(self.variables)}.")
        values: dict[str, Any] = {
            **self._constants,
            **{
                name: value(t) if callable(value) else value for name, value in self._inputs.items()
            },
            **dict(zip(self.variables, state, strict=True)),
            self._system.names.time: t,
            DELAY: lambda name, lag: one(t - lag) if callable(one := self._inputs[name]) else one,
        }
        self._system.complete(values, self._weights)
        rates = np.empty_like(state)
        for position, name in enumerate(self._system.rates):
            rates[position] = values[name]
        return rates
