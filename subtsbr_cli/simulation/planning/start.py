"""When a run starts and ends, and from what state."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from subtsbr_cli.errors import InputError, listing
from subtsbr_cli.model.estimate import Estimate
from subtsbr_cli.model.system import System
from subtsbr_cli.result.evaluation import state_lags
from subtsbr_cli.result.model import Start
from subtsbr_cli.simulation.layout import Layout
from subtsbr_cli.simulation.planning.boundaries import centre_of, conditions_at
from subtsbr_cli.simulation.planning.first_values import denoised, first_complete_time, first_values
from subtsbr_cli.simulation.scenario import Scenario, Source
from subtsbr_cli.simulation.signals import Observed, Samples, Signal
from subtsbr_cli.terms.expression import Number


@dataclass(frozen=True)
class Opening:
    start: float
    until: float
    initial: Mapping[str, Source]
    notes: list[str]
    """What was assumed."""
    uncertain: tuple[str, ...] = ()
    """The variables whose start a fit to the data could improve."""


def _stored(system: System, run: Start | None, initial: Mapping[str, Source]) -> dict[str, Source]:
    """The result's fitted start: all of it if `initial` is empty, or else its hidden states."""
    if run is None:
        return {}
    missing = [name for name in system.variables if name in run.state and name not in initial]
    if initial:
        missing = [name for name in missing if system.names.split(name)[0] in system.names.hidden]
    return {name: Number(run.state[name]) for name in missing}


def opening_without_data(
    system: System,
    layout: Layout,
    given: Mapping[str, Source],
    run: Start | None,
    inputs: Mapping[str, Signal],
) -> Opening:
    notes = []
    if run and not given and layout.start is None:
        layout = replace(layout, start=run.time)
        if system.delayed_states:
            notes.append(
                "Delayed states are constant before the start. --against reads their past."
            )
    clocks = [signal.t for signal in inputs.values() if isinstance(signal, Samples)]
    start, until = layout.time_span([t for t in clocks if t is not None and len(t) > 1])
    stored = _stored(system, run, given)
    if stored:
        notes.append(
            f"The start ({listing(stored)}) is the one that was fitted. --initial sets it."
        )
    return Opening(start, until, {**given, **stored}, notes)


def opening_from_data(
    estimate: Estimate,
    layout: Layout,
    given: Mapping[str, Source],
    run: Start | None,
    data: Observed,
) -> Opening:
    """What is not `given` comes from the first row of `data` that allows it."""
    system = estimate.system
    if system.delayed_states and layout.start is None:
        layout = replace(layout, start=float(data.times[0]) + max(state_lags(estimate)))
    start, until = layout.time_span([data.times])
    missing = [name for name in system.variables if name not in given]
    if missing:
        start = first_complete_time(data.between(start, until), missing)
    if not len(data.between(start, until).times):
        raise InputError("No data lie between --start and --until. Widen them.")
    start, until = replace(layout, start=start, until=until).time_span([])
    opening, noisy = denoised(data.between(start, math.inf), system.states if missing else ())
    measured = first_values(opening, missing, system.names)
    exact, notes = data.values.keys() - noisy, []
    if estimated := [name for name in measured if name not in exact]:
        notes.append(
            f"The start ({listing(estimated)}) is estimated from the data. Its error counts "
            "against the model, and grows where the state is unstable. --initial sets it."
        )
    # A map's neighbouring rows do not show its noise, so its start is always fitted.
    uncertain = tuple(name for name in missing if name not in exact or system.discrete)
    initial = {**given, **measured}
    return Opening(start, until, initial | _stored(system, run, initial), notes, uncertain)


def with_whole_start(scenario: Scenario) -> Scenario:
    """`scenario`, with any initial values that it lacks from the discovered conditions."""
    system, initial, times = scenario.system, dict(scenario.initial), scenario.times
    if len(initial) < len(system.variables):
        centre = centre_of(scenario.space)
        laws = conditions_at(system, (times[0], *centre), (times[-1], *centre))
        initial = {name: laws[name] for name in system.variables if name in laws} | initial
    if missing := [name for name in system.variables if name not in initial]:
        example = ",".join(f"{name}=1" for name in system.variables)
        raise InputError(
            f"There is no initial value for {listing(missing)} at {system.names.time} = "
            f"{times[0]:.10g}. Give the whole state, as in --initial {example}."
        )
    return replace(scenario, initial=initial)
