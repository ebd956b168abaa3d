"""What is to be solved, and what comes of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import InputError, listing
from subtsbr_cli.result.system import Law, System
from subtsbr_cli.simulation.draws import Weights
from subtsbr_cli.simulation.signals import Samples, Signal, check_covered, of_time
from subtsbr_cli.terms import expression as ex

Source: TypeAlias = Signal | Law
"""What gives an initial or boundary value."""


@dataclass(frozen=True)
class Space:
    left: float
    right: float
    x: Floats
    """Where the solution is reported."""
    edges: tuple[Mapping[str, Source], Mapping[str, Source]] | None
    """The prescribed values at `left` and at `right`, by name (`u`, `u_x`). None if periodic."""


@dataclass(frozen=True)
class Scenario:
    label: str
    times: Floats
    """Where the solution is reported. The first is the start."""
    initial: Mapping[str, Source]
    inputs: Mapping[str, Signal] = field(default_factory=dict)
    constants: Mapping[str, float] = field(default_factory=dict)
    space: Space | None = None

    @property
    def edge_sources(self) -> list[Source]:
        edges = (self.space and self.space.edges) or ()
        return [source for edge in edges for source in edge.values()]

    def _check_lasts(self, signal: Signal, time: str) -> None:
        if isinstance(signal, Samples) and signal.t is not None and not signal.steady:
            known = signal.t[~np.isnan(signal.values).all(axis=1)]
            if not len(known):
                raise InputError(f"The data hold no value of {signal.name}. Add some.")
            check_covered(signal.name, time, known, self.times[0], self.times[-1])

    def surroundings(
        self, system: System, symbols: Sequence[str], x: Floats | None
    ) -> Callable[[Any], dict[str, Any]]:
        """A function of time that gives the axes, the constants and the drivers in `symbols`."""
        names = system.names
        fixed = {**self.constants, **dict.fromkeys(names.space, x)}
        drivers = {name: names.split(name) for name in system.drivers(symbols)}
        if missing := sorted({name for name, _ in drivers.values()} - set(self.inputs)):
            example = ",".join(f"{name}=1" for name in missing)
            raise InputError(
                f"The model needs values for {listing(missing)}. Give numbers or formulas, as in "
                f"--inputs {example}, or a file, as in --inputs inputs.csv."
            )
        readers = {}
        for name, (variable, orders) in drivers.items():
            signal = self.inputs[variable]
            self._check_lasts(signal, names.time)
            readers[name] = of_time(signal, orders, names, fixed, x)
        return lambda t: {**fixed, names.time: t, **{n: read(t) for n, read in readers.items()}}

    def reader(
        self, system: System, name: str, source: Source, x: Floats | None
    ) -> Callable[[Any, Weights], Any]:
        """The value of `name` that `source` prescribes at `x`, from a time and the weights."""
        names = system.names
        if isinstance(source, Samples):
            self._check_lasts(source, names.time)
            read = of_time(source, (0, *names.split(name)[1][1:]), names, {}, x)
            return lambda t, _: read(t)
        symbols = source.symbols if isinstance(source, Law) else ex.symbols(source)
        if unknown := [one for one in symbols if names.split(one)[0] in system.states]:
            raise InputError(
                f"The prescribed value of {name} reads {listing(unknown)}, which is being solved "
                "for. Give it as a formula in time, space, constants and inputs."
            )
        around = self.surroundings(system, symbols, x)
        if isinstance(source, Law):
            return lambda t, weights: source.evaluate(around(t), weights[source.index])
        return lambda t, _: ex.evaluate(source, around(t))


@dataclass(frozen=True)
class Prediction:
    """One solved scenario. Arrays have shape (times, states, points); an ODE has one point."""

    label: str
    states: tuple[str, ...]
    t: Floats
    """The times reached."""
    x: Floats | None
    path: Floats
    """The solution at the mean weights."""
    band: tuple[Floats, Floats] | None
    """Infinite where too many draws were lost."""
    warnings: tuple[str, ...]

    def at(self, times: Floats) -> "Prediction":
        keep = np.isin(self.t, times)
        band = self.band and (self.band[0][keep], self.band[1][keep])
        return replace(self, t=self.t[keep], path=self.path[keep], band=band)
