"""When a run starts and ends, and from what state."""

import math
from dataclasses import replace

import numpy as np

from subtsbr_cli.errors import InputError, listing
from subtsbr_cli.model.law import Law
from subtsbr_cli.model.system import System
from subtsbr_cli.result.diagnostics import RunData
from subtsbr_cli.result.evaluation import state_lags
from subtsbr_cli.result.model import Start
from subtsbr_cli.simulation.ensemble import at_means
from subtsbr_cli.simulation.layout import Layout
from subtsbr_cli.simulation.planning.boundaries import centre_of, conditions_at
from subtsbr_cli.simulation.planning.first_values import denoised, first_values
from subtsbr_cli.simulation.scenario import Scenario
from subtsbr_cli.table.table import Source, Table
from subtsbr_cli.terms.expression import Number

# A start is fitted on up to this many times.
FITTED_TIMES = 2_000


def _opened_by_data(scenario: Scenario, layout: Layout, data: RunData) -> Scenario:
    """What the user did not give comes from the first row of `data` that allows it."""
    system = scenario.system
    if system.delayed_states and layout.start is None:
        layout = replace(layout, start=float(data.times[0]) + max(state_lags(scenario.estimate)))
    start, until = layout.time_span([data.times])
    usable = (start <= data.times) & (data.times <= until)
    if not usable.any():
        raise InputError("No data lie between --start and --until. Widen them.")
    missing = [name for name in system.variables if name not in scenario.initial]
    if not missing:
        return replace(scenario, times=np.array([start, until]))
    for name in data.measured.keys() & missing:
        usable &= np.isfinite(data.values[name]).any(axis=1)
    if not usable.any():
        raise InputError(
            "No row of the data holds every state, so there is no initial state. "
            "Give it with --initial."
        )
    span = replace(layout, start=float(data.times[usable][0]), until=until).time_span([])
    opening, noisy = denoised(data.between(span[0], math.inf), system.states)
    measured, exact = first_values(opening, missing, system.names), data.measured.keys() - noisy
    if estimated := [name for name in measured if name not in exact]:
        scenario = scenario.noting(
            f"The start ({listing(estimated)}) is estimated from the data. Its error counts "
            "against the model, and grows where the state is unstable. --initial sets it."
        )
    # A map's neighbouring rows do not show its noise, so its start is always fitted.
    uncertain = tuple(name for name in missing if name not in exact or system.discrete)
    initial = {**scenario.initial, **measured}
    return replace(scenario, times=np.array(span), initial=initial, uncertain=uncertain)


def _opened_without_data(scenario: Scenario, layout: Layout, run: Start | None) -> Scenario:
    if run and not scenario.initial and layout.start is None:
        layout = replace(layout, start=run.time)
        if scenario.system.delayed_states:
            note = "Delayed states are constant before the start. --against reads their past."
            scenario = scenario.noting(note)
    clocks = [signal.times for signal in scenario.inputs.values() if isinstance(signal, RunData)]
    span = layout.time_span([clock for clock in clocks if len(clock) > 1])
    return replace(scenario, times=np.array(span))


def with_start(scenario: Scenario, layout: Layout, run: Start | None) -> Scenario:
    """`scenario`, with its first and last times, and the initial values that data or `run` give.

    That fitted start serves whole where there is no other, and otherwise for its hidden states.
    """
    if scenario.data:
        scenario = _opened_by_data(scenario, layout, scenario.data)
    else:
        scenario = _opened_without_data(scenario, layout, run)
    if run is None:
        return scenario
    system, initial = scenario.system, scenario.initial
    stored = [name for name in system.variables if name in run.state and name not in initial]
    if initial:
        stored = [name for name in stored if system.names.split(name)[0] in system.names.hidden]
    if stored and not scenario.data:
        note = f"The start ({listing(stored)}) is the one that was fitted. --initial sets it."
        scenario = scenario.noting(note)
    fitted = {name: Number(run.state[name]) for name in stored}
    return replace(scenario, initial={**initial, **fitted})


def with_whole_start(scenario: Scenario) -> Scenario:
    """`scenario`, with any initial values that it lacks from the discovered conditions."""
    system, initial, times = scenario.system, dict(scenario.initial), scenario.times
    if len(initial) < len(system.variables):
        centre = centre_of(scenario)
        laws = conditions_at(system, (times[0], *centre), (times[-1], *centre))
        initial = {name: laws[name] for name in system.variables if name in laws} | initial
    if missing := [name for name in system.variables if name not in initial]:
        example = ",".join(f"{name}=1" for name in system.variables)
        raise InputError(
            f"There is no initial value for {listing(missing)} at {system.names.time} = "
            f"{times[0]:.10g}. Give the whole state, as in --initial {example}."
        )
    return replace(scenario, initial=initial)


def _system_to_fit(scenario: Scenario, data: RunData) -> System | None:
    """An input's formula becomes its law. None if such an input is delayed or differentiated."""
    system, names, sampled, formulas = scenario.system, scenario.system.names, [], []
    differentiated = {names.split(name)[0] for name in system.symbols if name not in names.declared}
    for read in system.inputs:
        signal = scenario.inputs.get(read.name)
        if isinstance(signal, RunData):
            sampled.append(read._replace(interpolation=scenario.interpolation[read.name]))
        elif signal is None or read.delayed or read.name in differentiated:
            return None
        else:
            formulas.append(Law(read.name, known=signal))
    known = {
        name: source for name, source in scenario.initial.items() if isinstance(source, Number)
    }
    return replace(
        system,
        laws=(*system.laws, *formulas),
        conditions=(),
        initial={name: known[name] for name in known if name not in scenario.uncertain},
        measured=tuple(name for name in system.measured if name in data.measured),
        inputs=tuple(sampled),
    )


def _table(scenario: Scenario, system: System, data: RunData) -> Table:
    """The data and the sampled inputs as one run, on all their times from the scenario's start."""
    inputs = {read.name: scenario.inputs[read.name] for read in system.inputs}
    clocks = [run.times for run in inputs.values() if isinstance(run, RunData)]
    varying = [clock for clock in clocks if len(clock) > 1]
    times = np.unique(np.concatenate([scenario.times[:1], data.times, *varying]))
    times = times[(scenario.times[0] <= times) & (times <= data.times[-1])]
    given = scenario.surroundings(list(inputs))(times[:, None], at_means(scenario.estimate))
    columns = {system.names.time: times}
    for name in system.measured:
        columns[name] = np.full(len(times), np.nan)
        columns[name][np.isin(times, data.times)] = data.measured[name]
    columns |= {name: np.resize(given[name], len(times)) for name in inputs}
    zeros, lines = np.zeros(len(times), dtype=np.int64), np.arange(len(times)) + 1
    return Table(columns, {}, {}, zeros, ("",), zeros, lines, (Source("", "", {}),), ())


def with_fitted_start(scenario: Scenario) -> Scenario:
    """Fits the uncertain part of an ODE's or a map's start to the data, where that can be done."""
    data = scenario.compared
    if data is None or not scenario.uncertain or scenario.space or scenario.system.delayed_states:
        return scenario
    system = _system_to_fit(scenario, data)
    if system is None or not system.measured:
        return scenario
    # The fit needs compiled kernels, which other simulations do without.
    from subtsbr_cli.trajectory.start import fitted_start

    try:
        table = _table(scenario, system, data.at(slice(FITTED_TIMES)))
        start = fitted_start(system, scenario.estimate.values, table)
    except InputError:
        # The rows are too few to fit.
        start = None
    if start is None:
        return scenario
    fitted = {name: Number(start[name]) for name in scenario.uncertain}
    return replace(scenario, initial={**scenario.initial, **fitted})
