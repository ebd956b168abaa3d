"""Fits the start of an ODE or a map to the data that it is scored on."""

from dataclasses import replace

import numpy as np

from subtsbr_cli.errors import InputError
from subtsbr_cli.model.law import Law
from subtsbr_cli.model.system import System
from subtsbr_cli.simulation.ensemble import at_means
from subtsbr_cli.simulation.planning.plan import Plan
from subtsbr_cli.simulation.scenario import Scenario
from subtsbr_cli.simulation.signals import Observed, Samples
from subtsbr_cli.table.table import Source, Table
from subtsbr_cli.terms.expression import Number

# A start is fitted on up to this many times.
FITTED_TIMES = 2_000


def _system_to_fit(plan: Plan, data: Observed) -> System | None:
    """An input's formula becomes its law. None if such an input is delayed or differentiated."""
    scenario, system = plan.scenario, plan.scenario.system
    sampled, formulas = [], []
    for read in system.inputs:
        signal = scenario.inputs.get(read.name)
        if isinstance(signal, Samples):
            sampled.append(read._replace(interpolation=signal.interpolation))
        elif signal is None or read.delayed:
            return None
        else:
            formulas.append(Law(read.name, known=signal))
    differentiated = {
        system.names.split(name)[0] for name in system.symbols if name not in system.names.declared
    }
    if any(law.unknown in differentiated for law in formulas):
        return None
    return replace(
        system,
        laws=(*system.laws, *formulas),
        conditions=(),
        initial={
            name: source
            for name, source in scenario.initial.items()
            if name not in plan.uncertain and isinstance(source, Number)
        },
        measured=tuple(name for name in system.measured if name in data.values),
        inputs=tuple(sampled),
    )


def _table(scenario: Scenario, system: System, data: Observed) -> Table:
    """The data and the sampled inputs as one run, on all their times from the scenario's start."""
    inputs = [read.name for read in system.inputs]
    clocks = [scenario.times[:1], data.times]
    for name in inputs:
        if isinstance(signal := scenario.inputs[name], Samples) and signal.t is not None:
            clocks.append(signal.t)
    times = np.unique(np.concatenate(clocks))
    times = times[(times >= scenario.times[0]) & (times <= data.times[:FITTED_TIMES][-1])]
    given = scenario.surroundings(inputs)(times[:, None], at_means(scenario.estimate))
    columns = {system.names.time: times}
    for name in system.measured:
        columns[name] = np.full(len(times), np.nan)
        columns[name][np.isin(times, data.times)] = data.at(times).values[name][:, 0]
    for name in inputs:
        columns[name] = np.resize(given[name], len(times))
    zeros, lines = np.zeros(len(times), dtype=np.int64), np.arange(len(times)) + 1
    return Table(columns, {}, {}, zeros, ("",), zeros, lines, (Source("", "", {}),), ())


def with_fitted_start(plan: Plan) -> Scenario:
    """The plan's scenario, with the uncertain part of its start fitted where that can be done."""
    scenario, data = plan.scenario, plan.data
    if data is None or not plan.uncertain or scenario.space or scenario.system.delayed_states:
        return scenario
    system = _system_to_fit(plan, data)
    if system is None or not system.measured:
        return scenario
    # The fit needs compiled kernels, which other simulations do without.
    from subtsbr_cli.trajectory.start import fitted_start

    try:
        start = fitted_start(system, scenario.estimate.values, _table(scenario, system, data))
    except InputError:
        # The rows are too few to fit.
        start = None
    if start is None:
        return scenario
    fitted = {name: Number(start[name]) for name in plan.uncertain}
    return replace(scenario, initial={**scenario.initial, **fitted})
