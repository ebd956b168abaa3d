"""One run's scenario, from what the user gave, then the data, then the discovered laws."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import InputError
from subtsbr_cli.model.system import Interpolation, System
from subtsbr_cli.result.model import Findings, Start
from subtsbr_cli.result.read_back import estimate_of, find_run
from subtsbr_cli.simulation.layout import MAX_ROWS, Layout
from subtsbr_cli.simulation.planning.boundaries import Edges, with_edges
from subtsbr_cli.simulation.planning.space import covering, open_space
from subtsbr_cli.simulation.planning.start import (
    Opening,
    opening_from_data,
    opening_without_data,
    with_whole_start,
)
from subtsbr_cli.simulation.scenario import Scenario, Space
from subtsbr_cli.simulation.signals import Observed, Samples, Signal, short_label
from subtsbr_cli.terms.expression import symbols
from subtsbr_cli.trajectory.interpolation import natural_interpolation

# Reported times, by the number of space axes: enough to plot, on round coordinates.
DEFAULT_TIMES = {0: 1001, 1: 101, 2: 21}


@dataclass(frozen=True)
class Given:
    """What the user gave for one run."""

    label: str
    signals: Mapping[str, Signal]
    """Initial values and inputs, by name."""
    edges: Sequence[Edges] = ()
    """For each space axis, or empty."""


@dataclass(frozen=True)
class Plan:
    scenario: Scenario
    reported: Floats
    """The times to write. The scenario also holds those of the data."""
    data: Observed | None
    notes: tuple[str, ...]
    """What was assumed."""
    uncertain: tuple[str, ...]
    """The variables whose start a fit to the data could improve."""


def _stored_run(
    result: Findings, wanted: str | None, data: Observed | None
) -> tuple[Start | None, list[str]]:
    """The result's run that is `wanted`, or that the data are labelled as, or else its first."""
    if wanted is not None:
        return find_run(result, wanted), []
    for run in result.starts:
        if data and short_label(run.run) == data.label:
            return run, []
    first = find_run(result, None)
    if first and any(parameter.run is not None for parameter in result.parameters):
        return first, [
            f"Parameters that differ by run take their values for {first.run}. --run picks another."
        ]
    return first, []


def _fitted_interpolation(result: Findings, system: System, samples: Samples) -> Interpolation:
    """The one that the result records, or else the one that a fit would choose."""
    if samples.name in result.interpolation:
        return result.interpolation[samples.name]
    read = map(system.names.split, system.symbols)
    differentiated = any(name == samples.name and orders[0] for name, orders in read)
    if differentiated or system.names.space or samples.steady or np.isnan(samples.values).all():
        return "cubic"
    return natural_interpolation(samples.values[np.isfinite(samples.values)])


def _inputs(
    result: Findings, system: System, layout: Layout, given: Given, data: Observed | None
) -> dict[str, Signal]:
    outside, inputs = system.drivers(system.names.measured), dict[str, Signal]()
    for name in outside:
        signal = given.signals.get(name)
        if signal is None and data and name in data.values:
            signal = data.samples(name)
        if isinstance(signal, Samples):
            chosen = layout.interpolation or _fitted_interpolation(result, system, signal)
            inputs[name] = replace(signal, interpolation=chosen)
        elif signal is not None:
            if set(symbols(signal)) & set(outside):
                raise InputError(f"The formula for {name} reads an input. Write it out in full.")
            inputs[name] = signal
    return inputs


def _reported_times(
    result: Findings, layout: Layout, opening: Opening, data: Observed | None
) -> Floats:
    start, until = opening.start, opening.until
    if not (layout.step or layout.points):
        if data and until <= data.times[-1]:
            return np.union1d(start, data.between(start, until).times)
        if not data and result.variables.discrete:
            layout = replace(layout, step=result.data.step or 1.0)
    return layout.regular_times(start, until, DEFAULT_TIMES[len(result.variables.space)])


def _space(
    result: Findings, layout: Layout, given: Given, sources: Sequence[object]
) -> tuple[Space, list[str]]:
    """The first of `sources` that is sampled along an axis gives the positions there."""
    if layout.boundary == "periodic":
        axes = result.variables.space
        walled = [axis for axis, edges in zip(axes, given.edges, strict=False) if any(edges)]
        layout = replace(layout, periodic=[axis for axis in axes if axis not in walled])
    return open_space(result, layout, [each for each in sources if isinstance(each, Samples)])


def _covering(sources: Mapping[str, Any], space: Space, axes: Sequence[str]) -> dict[str, Any]:
    return {
        name: covering(source, space, axes) if isinstance(source, Samples) else source
        for name, source in sources.items()
    }


def plan_run(
    result: Findings, equations: Sequence[str], layout: Layout, given: Given, data: Observed | None
) -> Plan:
    run, run_notes = _stored_run(result, layout.run, data)
    estimate = estimate_of(result, equations, run)
    system, axes = estimate.system, result.variables.space
    inputs = _inputs(result, system, layout, given, data)
    initial = {name: signal for name, signal in given.signals.items() if name in system.variables}
    if data:
        opening = opening_from_data(estimate, layout, initial, run, data)
        compared = data.between(opening.start, opening.until)
        measured = {name: data.samples(name) for name in system.states if name in data.values}
    else:
        opening = opening_without_data(system, layout, initial, run, inputs)
        compared, measured = None, {}
    reported = _reported_times(result, layout, opening, data)
    profiles = [*measured.values(), *opening.initial.values()]
    space, space_notes = _space(result, layout, given, profiles)
    if len(reported) * math.prod(len(extent.x) for extent in space) > MAX_ROWS:
        raise InputError(f"The output would pass {MAX_ROWS:,} rows. Lower --points or --grid.")
    scenario = Scenario(
        estimate,
        result.data,
        given.label,
        np.union1d(reported, compared.times if compared else []),
        _covering(opening.initial, space, axes),
        _covering(inputs, space, axes),
        space,
        measured,
    )
    scenario = with_edges(with_whole_start(scenario), layout.boundary, given.edges, data)
    notes = [*run_notes, *opening.notes, *space_notes]
    if scenario.has_measured_edges:
        notes.append("Boundary values come from the data. For none, use --boundary periodic.")
    return Plan(scenario, reported, compared, tuple(notes), opening.uncertain)
