"""One run's scenario, from what the user gave, then the data, then the discovered laws."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from subtsbr_cli.errors import InputError
from subtsbr_cli.model.system import Interpolation, System
from subtsbr_cli.result.diagnostics import RunData
from subtsbr_cli.result.model import Findings
from subtsbr_cli.result.read_back import estimate_of, find_run
from subtsbr_cli.simulation.layout import MAX_ROWS, Layout
from subtsbr_cli.simulation.planning.boundaries import Edges, with_edges
from subtsbr_cli.simulation.planning.space import with_space
from subtsbr_cli.simulation.planning.start import with_start, with_whole_start
from subtsbr_cli.simulation.scenario import Scenario
from subtsbr_cli.simulation.signals import Signal, samples_of, short_label
from subtsbr_cli.terms.expression import symbols
from subtsbr_cli.trajectory.interpolation import natural_interpolation

# Reported times, by the number of space axes: enough to plot, on round coordinates.
DEFAULT_TIMES = {0: 1001, 1: 101, 2: 21}


@dataclass(frozen=True)
class GivenValues:
    """What the user gave for one run."""

    label: str
    signals: Mapping[str, Signal]
    """Initial values and inputs, by name."""
    edges: Sequence[Edges] = ()
    """For each space axis, or empty."""
    data: RunData | None = None


def _interpolation(result: Findings, system: System, name: str, run: RunData) -> Interpolation:
    """The one that the result records, or else the one that a fit would choose."""
    if name in result.interpolation:
        return result.interpolation[name]
    read = map(system.names.split, system.symbols)
    differentiated = any(variable == name and orders[0] for variable, orders in read)
    _, values = samples_of(name, run)
    if differentiated or system.names.space or len(values) <= 1:
        return "cubic"
    return natural_interpolation(values)


def _with_inputs(
    scenario: Scenario, result: Findings, layout: Layout, given: GivenValues
) -> Scenario:
    system, data, interpolation = scenario.system, given.data, {}
    outside = system.drivers(system.names.measured)
    signals: dict[str, Signal] = dict.fromkeys(data.measured, data) if data else {}
    signals |= given.signals
    inputs = {name: signals[name] for name in outside if name in signals}
    for name, signal in inputs.items():
        if isinstance(signal, RunData):
            chosen = layout.interpolation or _interpolation(result, system, name, signal)
            interpolation[name] = chosen
        elif set(symbols(signal)) & set(outside):
            raise InputError(f"The formula for {name} reads an input. Write it out in full.")
    return replace(scenario, inputs=inputs, interpolation=interpolation)


def _with_times(scenario: Scenario, layout: Layout) -> Scenario:
    """Fills in the times between the first and the last."""
    (start, until), data = scenario.times, scenario.data
    measured = data.between(start, until).times if data else np.empty(0)
    asked = layout.step or layout.points
    if not asked and not data and scenario.system.discrete:
        layout = replace(layout, step=scenario.fitted_on.step or 1.0)
    if not asked and data and until <= data.times[-1]:
        reported = np.union1d(start, measured)
    else:
        reported = layout.regular_times(start, until, DEFAULT_TIMES[len(scenario.space)])
    if len(reported) * math.prod(len(extent.x) for extent in scenario.space) > MAX_ROWS:
        raise InputError(f"The output would pass {MAX_ROWS:,} rows. Lower --points or --grid.")
    return replace(scenario, times=np.union1d(reported, measured), reported=reported)


def plan_run(
    result: Findings, equations: Sequence[str], layout: Layout, given: GivenValues
) -> Scenario:
    """Of the result's runs it takes the one asked for, or the data's namesake, or the first."""
    label = given.data.label if given.data and layout.run is None else None
    namesake = next((run for run in result.starts if short_label(run.run) == label), None)
    run = namesake or find_run(result, layout.run)
    estimate = estimate_of(result, equations, run)
    variables = estimate.system.variables
    initial = {name: signal for name, signal in given.signals.items() if name in variables}
    scenario = Scenario(estimate, result.data, given.label, given.data, initial)
    per_run = any(parameter.run is not None for parameter in result.parameters)
    if run and per_run and not namesake and layout.run is None:
        scenario = scenario.noting(
            f"Parameters that differ by run take their values for {run.run}. --run picks another."
        )
    scenario = with_start(_with_inputs(scenario, result, layout, given), layout, run)
    scenario = _with_times(with_space(scenario, layout), layout)
    return with_edges(with_whole_start(scenario), layout.boundary, given.edges)
