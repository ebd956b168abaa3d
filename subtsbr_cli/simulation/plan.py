"""One run's scenario, from what the user gave, then the data, then the discovered laws."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import InputError, listing
from subtsbr_cli.result.model import Findings
from subtsbr_cli.result.system import System
from subtsbr_cli.simulation import boundaries
from subtsbr_cli.simulation.boundaries import Edges
from subtsbr_cli.simulation.conditions import laws_at
from subtsbr_cli.simulation.layout import (
    MAX_ROWS,
    ODE_TIMES,
    PDE_TIMES,
    Layout,
    open_space,
    regular_times,
    time_span,
)
from subtsbr_cli.simulation.observed import Observed
from subtsbr_cli.simulation.scenario import Scenario, Source, Space
from subtsbr_cli.simulation.signals import DEGREES, Samples, Signal
from subtsbr_cli.simulation.start import LEAST_POINTS, denoised, fit_start
from subtsbr_cli.terms.expression import symbols


@dataclass(frozen=True)
class Given:
    """Initial values and inputs, by name."""

    label: str
    signals: Mapping[str, Signal]


@dataclass(frozen=True)
class Plan:
    scenario: Scenario
    reported: Floats
    """The times to write. The scenario also holds those of the data."""
    data: Observed | None
    notes: tuple[str, ...]
    """What was assumed."""
    noise: Mapping[str, float]
    """Of the states whose data have any, if the start came from the data."""
    given: tuple[str, ...]
    """The names that the user set."""


def _inputs(system: System, given: Given, data: Observed | None) -> dict[str, Signal]:
    outside = system.drivers(system.names.measured)
    inputs: dict[str, Signal] = {n: data.samples(n) for n in outside if data and n in data.values}
    for name in given.signals.keys() & outside:
        signal = inputs[name] = given.signals[name]
        if not isinstance(signal, Samples) and set(symbols(signal)) & set(outside):
            raise InputError(f"The formula for {name} reads an input. Write it out in full.")
    return inputs


def _start_from(
    data: Observed, system: System, layout: Layout, initial: dict[str, Source]
) -> tuple[float, float, dict[str, float]]:
    """Complete `initial` from the first row of `data` that allows it.

    Gives the time span, and the noise of those states that have any.
    """
    start, until = time_span(layout, [data.times])
    missing = [name for name in system.variables if name not in initial]
    if missing:
        start = data.between(start, until).first_complete(missing)
    ahead, noise = denoised(data.between(start, math.inf), system.states if missing else ())
    initial |= {name: first for name in missing if (first := ahead.initial(name, system.names))}
    if not len(data.between(start, until).times):
        raise InputError("No data lie between --start and --until. Widen them.")
    return *time_span(replace(layout, start=start, until=until), []), noise


def _with_edges(
    system: System, layout: Layout, scenario: Scenario, given: Edges, data: Observed | None
) -> Space | None:
    space, until = scenario.space, scenario.times[-1]
    if space is None or space.edges is None:
        return space
    measured = boundaries.measured_edges(system, data) if data else ({}, {})
    centre = (until, (space.left + space.right) / 2)
    left, right = (
        boundaries.overlay(
            system,
            given[side],
            {} if layout.boundary else laws_at(system, scenario.constants, (until, x), centre),
            measured[side] if layout.boundary or not any(given) else {},
        )
        for side, x in enumerate((space.left, space.right))
    )
    boundaries.check_edges(system, (left, right))
    return replace(space, edges=(left, right))


def _with_initial_laws(system: System, scenario: Scenario) -> dict[str, Source]:
    initial, space, times = dict(scenario.initial), scenario.space, scenario.times
    if len(initial) < len(system.variables):
        x = (space.left + space.right) / 2 if space else 0.0
        laws = laws_at(system, scenario.constants, (times[0], x), (times[-1], x))
        initial = {name: laws[name] for name in system.variables if name in laws} | initial
    if missing := [name for name in system.variables if name not in initial]:
        example = ",".join(f"{name}=1" for name in system.variables)
        raise InputError(
            f"There is no initial value for {listing(missing)} at {system.names.time} = "
            f"{times[0]:.10g}. Give the whole state, as in --initial {example}."
        )
    return initial


def plan_run(
    result: Findings,
    system: System,
    layout: Layout,
    given: Given,
    edges: Edges,
    data: Observed | None,
) -> Plan:
    names, notes = system.names, list[str]()
    inputs = _inputs(system, given, data)
    initial: dict[str, Source] = {n: s for n, s in given.signals.items() if n in system.variables}
    noise: dict[str, float] = {}
    if data:
        start, until, noise = _start_from(data, system, layout, initial)
        known = {*given.signals, *(data.values.keys() - noise.keys())}
        if estimated := [name for name in initial if name not in known]:
            notes.append(
                f"The start ({listing(estimated)}) is estimated from the data. Its error counts "
                "against the model, and grows where the state is unstable. --initial sets it."
            )
    else:
        clocks = [one.t for one in inputs.values() if isinstance(one, Samples)]
        start, until = time_span(layout, [t for t in clocks if t is not None and len(t) > 1])
    compared = data and data.between(start, until)
    measured = np.union1d(start, compared.times if compared else [])
    if data and until <= data.times[-1] and not (layout.step or layout.points):
        reported = measured
    else:
        reported = regular_times(layout, start, until, PDE_TIMES if names.space else ODE_TIMES)

    space = None
    if names.space:
        profiles = [data.samples(s) for s in system.states if s in data.values] if data else []
        profiles += [one for one in initial.values() if isinstance(one, Samples)]
        space = open_space(result, layout, profiles, notes)
    if len(reported) * (len(space.x) if space else 1) > MAX_ROWS:
        raise InputError(f"The output would pass {MAX_ROWS:,} rows. Lower --points or --grid.")

    def fitted(source: Any) -> Any:
        if not isinstance(source, Samples):
            return source
        source = replace(source, degree=DEGREES[layout.interpolation])
        return boundaries.spread_over(source, space, names.space[0]) if space else source

    scenario = Scenario(
        given.label,
        np.union1d(reported, measured),
        {name: fitted(source) for name, source in initial.items()},
        {name: fitted(signal) for name, signal in inputs.items()},
        result.variables.constants,
        space,
    )
    initial = _with_initial_laws(system, scenario)
    space = _with_edges(system, layout, scenario, edges, data)
    scenario = replace(scenario, initial=initial, space=space)
    if any(isinstance(source, Samples) for source in scenario.edge_sources):
        notes.append("Boundary values come from the data. For none, use --boundary periodic.")
    return Plan(scenario, reported, compared, tuple(notes), noise, tuple(given.signals))


def with_fitted_start(result: Findings, system: System, plan: Plan) -> Scenario:
    """The plan's scenario, with what an ODE's start owes to noisy data fitted to those data."""
    scenario, data = plan.scenario, plan.data
    free = [
        name
        for name, source in scenario.initial.items()
        if name not in plan.given
        and isinstance(source, Samples)
        and system.names.split(name)[0] in plan.noise
    ]
    if scenario.space or not free or data is None or len(data.times) < LEAST_POINTS:
        return scenario
    return fit_start(result, system, scenario, data, plan.noise, free)
