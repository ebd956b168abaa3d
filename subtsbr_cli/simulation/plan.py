"""One run's scenario, from what the user gave, then the data, then the discovered laws."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import InputError, listing
from subtsbr_cli.result.estimates import estimates_of, find_run
from subtsbr_cli.result.model import Findings, Start
from subtsbr_cli.result.system import System
from subtsbr_cli.simulation import boundaries
from subtsbr_cli.simulation.boundaries import Edges
from subtsbr_cli.simulation.conditions import laws_at
from subtsbr_cli.simulation.layout import (
    MAX_ROWS,
    TIMES,
    Layout,
    open_space,
    regular_times,
    time_span,
)
from subtsbr_cli.simulation.observed import Observed, short_label
from subtsbr_cli.simulation.scenario import Scenario, Source, Space
from subtsbr_cli.simulation.signals import DEGREES, Samples, Signal
from subtsbr_cli.simulation.start import denoised, fit_start
from subtsbr_cli.terms.expression import Number, evaluate, symbols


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


def _middle(space: Space) -> list[float]:
    return [(extent.low + extent.high) / 2 for extent in space]


def _with_edges(
    result: Findings,
    system: System,
    layout: Layout,
    scenario: Scenario,
    given: Sequence[Edges],
    data: Observed | None,
) -> Space:
    space, until = list(scenario.space), scenario.times[-1]
    centre = (until, *_middle(scenario.space))
    for axis, extent in enumerate(space):
        if extent.periodic:
            continue
        own, kind = given[axis] if given else ({}, {}), layout.boundary
        rest: Edges = ({}, {})
        if kind == "zero-flux":
            rest = (boundaries.zero_flux(system, axis),) * 2
        elif kind == "fixed":
            rest = (boundaries.fixed_values(scenario.initial),) * 2
        elif data and (kind == "data" or not any(own)):
            rest = boundaries.measured_edges(system, axis, data, estimates_of(result))
        ends = [(*centre[: axis + 1], x, *centre[axis + 2 :]) for x in (extent.low, extent.high)]
        low, high = (
            boundaries.overlay(
                system,
                axis,
                own[side],
                {} if kind else laws_at(system, scenario.constants, end, centre),
                rest[side],
            )
            for side, end in enumerate(ends)
        )
        boundaries.check_edges(system, axis, (low, high))
        space[axis] = replace(extent, edges=(low, high))
    return tuple(space)


def _with_initial_laws(system: System, scenario: Scenario) -> dict[str, Source]:
    initial, space, times = dict(scenario.initial), scenario.space, scenario.times
    if len(initial) < len(system.variables):
        x = _middle(space)
        laws = laws_at(system, scenario.constants, (times[0], *x), (times[-1], *x))
        initial = {name: laws[name] for name in system.variables if name in laws} | initial
    if missing := [name for name in system.variables if name not in initial]:
        example = ",".join(f"{name}=1" for name in system.variables)
        raise InputError(
            f"There is no initial value for {listing(missing)} at {system.names.time} = "
            f"{times[0]:.10g}. Give the whole state, as in --initial {example}."
        )
    return initial


def _fitted_run(
    result: Findings, layout: Layout, data: Observed | None, notes: list[str]
) -> Start | None:
    """The result's run that was asked for, or that the data are labelled as, or else its first."""
    if layout.run is None and data:
        for one in result.starts:
            if short_label(one.run) == data.label:
                return one
    found = find_run(result, layout.run)
    if found and layout.run is None and any(one.run is not None for one in result.parameters):
        notes.append(
            f"Parameters that differ by run take their values for {found.run}. --run picks another."
        )
    return found


def plan_run(
    result: Findings,
    system: System,
    layout: Layout,
    given: Given,
    edges: Sequence[Edges],
    data: Observed | None,
) -> Plan:
    """`edges` has the user's conditions for each space axis, or is empty."""
    names, notes = system.names, list[str]()
    if layout.boundary == "periodic":
        walled = [axis for axis, own in zip(names.space, edges, strict=False) if any(own)]
        layout = replace(layout, periodic=[axis for axis in names.space if axis not in walled])
    inputs = _inputs(system, given, data)
    initial: dict[str, Source] = {n: s for n, s in given.signals.items() if n in system.variables}
    noise: dict[str, float] = {}
    own = _fitted_run(result, layout, data, notes)
    estimates = estimates_of(result, own.run if own else None)
    if names.discrete and layout.step is None and layout.points is None and not data:
        layout = replace(layout, step=result.data.step or 1.0)
    if data and system.delayed_states and layout.start is None:
        lags = (
            evaluate(lag, {**result.variables.constants, **estimates.parameters})
            for _, lag in system.delayed_states
        )
        layout = replace(layout, start=float(data.times[0] + max(lags)))
    if own and not (data or initial) and layout.start is None:
        layout = replace(layout, start=own.time)
        if system.delayed_states:
            notes.append(
                "Delayed states are constant before the start. --against reads their past."
            )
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
    if own and (
        absent := [
            n
            for n in system.variables
            if n not in initial
            and n in own.state
            and (not initial or names.split(n)[0] in names.hidden)
        ]
    ):
        initial |= {name: Number(own.state[name]) for name in absent}
        notes += (
            []
            if data
            else [f"The start ({listing(absent)}) is the one that was fitted. --initial sets it."]
        )
    compared = data and data.between(start, until)
    measured = np.union1d(start, compared.times if compared else [])
    if data and until <= data.times[-1] and not (layout.step or layout.points):
        reported = measured
    else:
        reported = regular_times(layout, start, until, TIMES[len(names.space)])

    space: Space = ()
    if names.space:
        profiles = [data.samples(s) for s in system.states if s in data.values] if data else []
        profiles += [one for one in initial.values() if isinstance(one, Samples)]
        space = open_space(result, layout, profiles, notes)
    if len(reported) * math.prod(len(extent.x) for extent in space) > MAX_ROWS:
        raise InputError(f"The output would pass {MAX_ROWS:,} rows. Lower --points or --grid.")

    def fitted(source: Any) -> Any:
        if not isinstance(source, Samples):
            return source
        source = replace(source, degree=DEGREES[layout.interpolation])
        return boundaries.spread_over(source, space, names.space) if space else source

    scenario = Scenario(
        given.label,
        np.union1d(reported, measured),
        {name: fitted(source) for name, source in initial.items()},
        {name: fitted(signal) for name, signal in inputs.items()},
        result.variables.constants,
        space,
        own.run if own else None,
        {
            name: data.samples(name)
            for name, _ in system.delayed_states
            if data and name in data.values
        },
    )
    scenario = replace(scenario, initial=_with_initial_laws(system, scenario))
    scenario = replace(scenario, space=_with_edges(result, system, layout, scenario, edges, data))
    if any(isinstance(source, Samples) for source in scenario.edge_sources):
        notes.append("Boundary values come from the data. For none, use --boundary periodic.")
    return Plan(scenario, reported, compared, tuple(notes), noise, tuple(given.signals))


def with_fitted_start(result: Findings, system: System, plan: Plan) -> Scenario:
    """The plan's scenario, with what an ODE's start owes to noisy data fitted to those data."""
    scenario, data = plan.scenario, plan.data
    if scenario.space or data is None or system.delayed_states:
        return scenario
    # Exact data need no fit, unless they leave a variable unmeasured.
    free = [
        name
        for name in system.variables
        if name not in plan.given
        and (name in plan.noise or name not in data.values or system.names.discrete)
    ]
    return fit_start(result, system, scenario, data, free) if free else scenario
