"""What is to be solved, and what comes of it."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import InputError, listing
from subtsbr_cli.model.estimate import Estimate
from subtsbr_cli.model.law import Law
from subtsbr_cli.model.system import System
from subtsbr_cli.result.evaluation import RULES_WITH_POLES
from subtsbr_cli.result.model import DataSummary
from subtsbr_cli.simulation.ensemble import Ensemble
from subtsbr_cli.simulation.signals import Samples, Signal, check_covered, of_time
from subtsbr_cli.terms import expression as ex


@dataclass(frozen=True)
class AtStart:
    """What `source` gives at the start, for all time."""

    source: "Source"


Source: TypeAlias = Signal | Law | AtStart
"""What gives an initial or boundary value. A law is one of the system's conditions."""
Surroundings: TypeAlias = Callable[[Any, Ensemble], dict[str, Any]]
"""Gives, at a time, all that the laws read other than the solution."""
Reader: TypeAlias = Callable[[Any, Ensemble, Mapping[str, Floats]], Any]
"""Gives a source's value. The last argument is what a boundary condition reads of the solution."""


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
    """One run of a model."""

    estimate: Estimate
    fitted_on: DataSummary
    label: str
    times: Floats
    """Where the solution is reported. The first is the start."""
    initial: Mapping[str, Source]
    inputs: Mapping[str, Signal]
    space: Space
    past: Mapping[str, Samples]
    """The measured states, for a delay that reaches back before the start."""

    @property
    def system(self) -> System:
        return self.estimate.system

    @property
    def edge_sources(self) -> list[Source]:
        edges = [edge for extent in self.space for edge in extent.edges or ()]
        return [source for edge in edges for source in edge.values()]

    @property
    def has_measured_edges(self) -> bool:
        return any(isinstance(source, Samples) for source in self.edge_sources)

    @property
    def sample_spacing(self) -> float:
        """The time between samples of what drives the system. Infinite if nothing is sampled."""
        spacings = [
            float(np.median(np.diff(source.t)))
            for source in (*self.inputs.values(), *self.edge_sources)
            if isinstance(source, Samples) and source.t is not None and not source.steady
        ]
        return min(spacings, default=math.inf)

    @property
    def jumps(self) -> list[float]:
        """The times at which a held input changes, in order."""
        times = set()
        for signal in self.inputs.values():
            if (
                isinstance(signal, Samples)
                and signal.t is not None
                and signal.interpolation == "hold"
            ):
                known = np.isfinite(signal.values[:, 0])
                times.update(signal.t[known][1:][np.diff(signal.values[known, 0]) != 0].tolist())
        return sorted(times)

    def _check_lasts(self, signal: Signal) -> None:
        if isinstance(signal, Samples) and signal.t is not None and not signal.steady:
            known = signal.t[~np.isnan(signal.values).all(axis=1)]
            if not len(known):
                raise InputError(f"The data hold no value of {signal.name}. Add some.")
            check_covered(signal.name, self.system.names.time, known, self.times[0], self.times[-1])

    def surroundings(self, symbols: Sequence[str], x: tuple[Floats, ...] = ()) -> Surroundings:
        """The axes, constants and parameters, and the drivers in `symbols`, on the grid `x`."""
        system, names = self.system, self.system.names
        mesh = (coordinates.ravel() for coordinates in np.meshgrid(*x, indexing="ij"))
        fixed = {**system.constants, **dict(zip(names.space, mesh, strict=True))}
        drivers = {name: names.split(name) for name in system.drivers(symbols)}
        if missing := sorted({variable for variable, _ in drivers.values()} - set(self.inputs)):
            example = ",".join(f"{name}=1" for name in missing)
            raise InputError(
                f"The model needs values for {listing(missing)}. Give numbers or formulas, as in "
                f"--inputs {example}, or a file, as in --inputs inputs.csv."
            )
        lagging = {read.name for read in system.inputs if read.delayed}
        present, past = {}, {}
        for name, (variable, orders) in drivers.items():
            signal = self.inputs[variable]
            self._check_lasts(signal)
            present[name] = of_time(signal, orders, names, fixed, x)
            if variable in lagging:
                past[name] = of_time(signal, orders, names, fixed, x, delayed=True)

        def at(t: Any, ensemble: Ensemble) -> dict[str, Any]:
            return {
                **fixed,
                **ensemble.parameters,
                **{name: read(t) for name, read in present.items()},
                names.time: t,
                ex.DELAY: lambda name, lag: past[name](t - np.maximum(lag, 0)),
            }

        return at

    def reader(
        self, name: str, source: Source, x: tuple[Floats, ...], solved: Collection[str] = ()
    ) -> Reader:
        """The value of `name` that `source` prescribes at `x`. It may read the `solved` names."""
        system, names = self.system, self.system.names
        if isinstance(source, AtStart):
            first = self.reader(name, source.source, x)
            return lambda _, ensemble, __: first(self.times[0], ensemble, {})
        if isinstance(source, Samples):
            self._check_lasts(source)
            read = of_time(source, (0, *names.split(name)[1][1:]), names, {}, x)
            return lambda t, *_: read(t)
        symbols = [symbol for symbol in symbols_of(source) if symbol not in solved]
        if unknown := [symbol for symbol in symbols if names.split(symbol)[0] in system.states]:
            raise InputError(
                f"The prescribed value of {name} reads {listing(unknown)}, which is being solved "
                "for. Give it as a formula in time, space, constants and inputs."
            )
        around = self.surroundings(symbols, x)
        if not isinstance(source, Law):
            return lambda t, ensemble, read: ex.evaluate(source, {**around(t, ensemble), **read})
        alone = replace(system, laws=(source,))
        place = len(system.laws) + system.conditions.index(source)
        return lambda t, ensemble, read: alone.evaluate(
            {**around(t, ensemble), **read}, [ensemble.weights[place]], RULES_WITH_POLES
        )[source.unknown]

    def initial_state(self, ensemble: Ensemble, x: tuple[Floats, ...]) -> Floats:
        """On the grid `x`, with shape (members, variables, points)."""
        variables = self.system.variables
        state = np.empty((len(ensemble), len(variables), math.prod(map(len, x))))
        for position, name in enumerate(variables):
            read = self.reader(name, self.initial[name], x)
            state[:, position] = read(self.times[0], ensemble, {})
            if not np.isfinite(state[:, position]).all():
                raise InputError(f"The initial value of {name} is not finite. Give a number.")
        return state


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
        band = None if self.band is None else (self.band[0][keep], self.band[1][keep])
        return replace(self, t=self.t[keep], path=self.path[keep], band=band)
