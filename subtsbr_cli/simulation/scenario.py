"""What is to be solved, and what comes of it."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import InputError, listing
from subtsbr_cli.model.estimate import Estimate
from subtsbr_cli.model.law import Law
from subtsbr_cli.model.system import Interpolation, System
from subtsbr_cli.result.diagnostics import RunData
from subtsbr_cli.result.evaluation import RULES_WITH_POLES
from subtsbr_cli.result.model import DataSummary
from subtsbr_cli.simulation.ensemble import Ensemble
from subtsbr_cli.simulation.signals import OfTime, Signal, check_covered, sampled, samples_of
from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.names import Orders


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
    if isinstance(source, RunData | AtStart):
        return ()
    return source.symbols if isinstance(source, Law) else ex.symbols(source)


@dataclass(frozen=True)
class Extent:
    """The domain along one space axis."""

    low: float
    high: float
    x: Floats
    """Where the solution is reported."""
    periodic: bool
    edges: Sequence[Mapping[str, Source]] = ()
    """The prescribed values at `low` and at `high`, by name (`u`, `u_x`), unless it is periodic."""


@dataclass(frozen=True)
class Scenario:
    """One run of a model."""

    estimate: Estimate
    fitted_on: DataSummary
    label: str
    data: RunData | None
    """What it is scored on. That also gives the past, for a delay that reaches before the start."""
    initial: Mapping[str, Source]
    inputs: Mapping[str, Signal] = field(default_factory=dict)
    interpolation: Mapping[str, Interpolation] = field(default_factory=dict)
    """Of each input that is sampled."""
    times: Floats = field(default_factory=lambda: np.zeros(1))
    """Where it is solved: at the `reported` times and those of the data. The first is the start."""
    reported: Floats = field(default_factory=lambda: np.zeros(1))
    space: tuple[Extent, ...] = ()
    uncertain: tuple[str, ...] = ()
    """The variables whose start a fit to the data could improve."""
    notes: tuple[str, ...] = ()
    """What was assumed."""

    def noting(self, note: str) -> "Scenario":
        return replace(self, notes=(*self.notes, note))

    @property
    def system(self) -> System:
        return self.estimate.system

    @property
    def compared(self) -> RunData | None:
        """The part of the data that the solution spans."""
        return self.data and self.data.between(self.times[0], self.times[-1])

    @property
    def edge_sources(self) -> list[tuple[str, Source]]:
        edges = [edge for extent in self.space for edge in extent.edges]
        return [condition for edge in edges for condition in edge.items()]

    @property
    def has_measured_edges(self) -> bool:
        return any(isinstance(source, RunData) for _, source in self.edge_sources)

    @property
    def sample_spacing(self) -> float:
        """The time between samples of what drives the system. Infinite if nothing is sampled."""
        spacings = [
            float(np.median(np.diff(source.times)))
            for name, source in (*self.inputs.items(), *self.edge_sources)
            if isinstance(source, RunData)
            and len(samples_of(self.system.names.split(name)[0], source)[0]) > 1
        ]
        return min(spacings, default=math.inf)

    @property
    def jumps(self) -> list[float]:
        """The times at which a held input changes, in order."""
        jumps = set()
        for name, signal in self.inputs.items():
            if isinstance(signal, RunData) and self.interpolation[name] == "hold":
                times, values = samples_of(name, signal)
                jumps.update(times[np.nonzero(np.diff(values, axis=0))[0] + 1].tolist())
        return sorted(jumps)

    def _sampled(
        self, name: str, run: RunData, orders: Orders, x: tuple[Floats, ...], *, delayed: bool
    ) -> OfTime:
        times, _ = samples_of(name, run)
        if not len(times):
            raise InputError(f"The data hold no value of {name}. Add some.")
        if len(times) > 1:
            check_covered(name, self.system.names.time, times, self.times[0], self.times[-1])
        return sampled(name, run, orders, x, self.interpolation.get(name, "cubic"), delayed=delayed)

    def surroundings(self, symbols: Sequence[str], x: tuple[Floats, ...] = ()) -> Surroundings:
        """The axes, constants and parameters, and the drivers in `symbols`, on the grid `x`."""
        system, names = self.system, self.system.names
        mesh = (coordinates.ravel() for coordinates in np.meshgrid(*x, indexing="ij"))
        fixed = {**system.constants, **dict(zip(names.space, mesh, strict=True))}
        drivers = system.drivers(symbols)
        if missing := sorted({names.split(name)[0] for name in drivers} - set(self.inputs)):
            example = ",".join(f"{name}=1" for name in missing)
            raise InputError(
                f"The model needs values for {listing(missing)}. Give numbers or formulas, as in "
                f"--inputs {example}, or a file, as in --inputs inputs.csv."
            )

        def of_time(name: str, *, delayed: bool) -> OfTime:
            variable, orders = names.split(name)
            signal = self.inputs[variable]
            if isinstance(signal, RunData):
                return self._sampled(variable, signal, orders, x, delayed=delayed)
            for axis, order in zip(names.axes, orders, strict=True):
                for _ in range(order):
                    signal = ex.differentiate(signal, axis)
            # A formula is the user's own, so it follows plain arithmetic and not the model's rules.
            return lambda t: ex.evaluate(signal, {**fixed, names.time: t})

        lagging = {name for law in system.laws for name, _ in law.delays}
        present = {name: of_time(name, delayed=False) for name in drivers}
        past = {name: of_time(name, delayed=True) for name in drivers if name in lagging}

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
        if isinstance(source, RunData):
            # A rate at the start has a column of its own.
            state, (in_time, *in_space) = names.split(name)
            column = names.time_derivative(state, in_time)
            read = self._sampled(column, source, (0, *in_space), x, delayed=False)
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
