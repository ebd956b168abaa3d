"""What is to be solved, and what comes of it."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import InputError, listing
from subtsbr_cli.result.system import Law, System
from subtsbr_cli.simulation.draws import Weights
from subtsbr_cli.simulation.signals import Samples, Signal, check_covered, of_time
from subtsbr_cli.terms import expression as ex


@dataclass(frozen=True)
class AtStart:
    """What `source` gives at the start, for all time."""

    source: "Source"


Source: TypeAlias = Signal | Law | AtStart
"""What gives an initial or boundary value."""
Reader: TypeAlias = Callable[[Any, Weights, Mapping[str, Floats]], Any]
"""Takes a time, the weights, and what a boundary condition reads of the solution."""


def symbols_of(source: Source) -> tuple[str, ...]:
    if isinstance(source, Samples | AtStart):
        return ()
    return source.symbols if isinstance(source, Law) else ex.symbols(source)


@dataclass(frozen=True)
class Extent:
    """The domain along one space axis."""

    low: float
    high: float
    x: Floats
    """Where the solution is reported."""
    edges: tuple[Mapping[str, Source], Mapping[str, Source]] | None
    """The prescribed values at `low` and at `high`, by name (`u`, `u_x`). None if periodic."""

    @property
    def periodic(self) -> bool:
        return self.edges is None


Space: TypeAlias = tuple[Extent, ...]


@dataclass(frozen=True)
class Scenario:
    label: str
    times: Floats
    """Where the solution is reported. The first is the start."""
    initial: Mapping[str, Source]
    inputs: Mapping[str, Signal] = field(default_factory=dict)
    constants: Mapping[str, float] = field(default_factory=dict)
    space: Space = ()
    run: str | None = None
    """The run of the result whose parameters to use."""
    past: Mapping[str, Samples] = field(default_factory=dict)
    """The measured states, for a delay that reaches back before the start."""

    @property
    def edge_sources(self) -> list[Source]:
        edges = [edge for extent in self.space for edge in extent.edges or ()]
        return [source for edge in edges for source in edge.values()]

    def _check_lasts(self, signal: Signal, time: str) -> None:
        if isinstance(signal, Samples) and signal.t is not None and not signal.steady:
            known = signal.t[~np.isnan(signal.values).all(axis=1)]
            if not len(known):
                raise InputError(f"The data hold no value of {signal.name}. Add some.")
            check_covered(signal.name, time, known, self.times[0], self.times[-1])

    def surroundings(
        self, system: System, symbols: Sequence[str], x: tuple[Floats, ...]
    ) -> Callable[[Any], dict[str, Any]]:
        """A function of time that gives the axes, the constants and the drivers in `symbols`."""
        names = system.names
        mesh = (one.ravel() for one in np.meshgrid(*x, indexing="ij"))
        fixed = {**self.constants, **dict(zip(names.space, mesh, strict=True))}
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
        self,
        system: System,
        name: str,
        source: Source,
        x: tuple[Floats, ...],
        solved: Collection[str] = (),
    ) -> Reader:
        """The value of `name` that `source` prescribes at `x`. It may read the `solved` names."""
        names = system.names
        if isinstance(source, AtStart):
            first = self.reader(system, name, source.source, x)
            return lambda _, weights, __: first(self.times[0], weights, {})
        if isinstance(source, Samples):
            self._check_lasts(source, names.time)
            read = of_time(source, (0, *names.split(name)[1][1:]), names, {}, x)
            return lambda t, *_: read(t)
        symbols = [one for one in symbols_of(source) if one not in solved]
        if unknown := [one for one in symbols if names.split(one)[0] in system.states]:
            raise InputError(
                f"The prescribed value of {name} reads {listing(unknown)}, which is being solved "
                "for. Give it as a formula in time, space, constants and inputs."
            )
        around = self.surroundings(system, symbols, x)
        if isinstance(source, Law):
            return lambda t, weights, read: source.evaluate(
                {**around(t), **read}, weights[source.index]
            )
        return lambda t, _, read: ex.evaluate(source, {**around(t), **read})


@dataclass(frozen=True)
class Prediction:
    """One solved scenario. Arrays have shape (times, states, points); an ODE has one point."""

    label: str
    states: tuple[str, ...]
    t: Floats
    """The times reached."""
    x: tuple[Floats, ...]
    """The positions along each space axis. The points are their grid, flattened."""
    path: Floats
    """The solution at the mean weights."""
    band: tuple[Floats, Floats] | None
    """Infinite where too many draws were lost."""
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()

    def at(self, times: Floats) -> "Prediction":
        keep = np.isin(self.t, times)
        band = self.band and (self.band[0][keep], self.band[1][keep])
        return replace(self, t=self.t[keep], path=self.path[keep], band=band)
