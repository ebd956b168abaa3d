"""A scenario's path at the mean weights, and the band from posterior draws around it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.result.evaluation import state_lags
from subtsbr_cli.simulation.ensemble import at_means, band, drawn, most_lost
from subtsbr_cli.simulation.odes.dynamics import Ode, Past
from subtsbr_cli.simulation.odes.integrate import Accuracy, Stepper, Stop
from subtsbr_cli.simulation.scenario import Scenario

# An ODE is cheap: solve it far past the accuracy of any weight, and allow some ten seconds.
ODE = Accuracy(relative=1e-9, absolute=1e-12, max_steps=200_000)
# Interpolating an input costs more accuracy than this, and each of its kinks costs steps.
SAMPLED_ODE = replace(ODE, relative=1e-6, absolute=1e-5)
# Each sample of an input is a kink, which costs the solver up to this many steps.
STEPS_PER_SAMPLE = 50
# A driven system at rest takes at least this many steps, so that it notices what drives it.
MIN_DRIVEN_STEPS = 200
# A short delay imposes at most this many steps on the whole simulation.
MAX_DELAY_STEPS = 20_000
# A rate that starts at zero is sized as if its state changed this often during the simulation.
CHANGES_PER_SPAN = 30
# A band needs fewer digits than the path.
DRAW_TOLERANCE = 1e-7
# Draws get at least this many steps.
MIN_DRAW_STEPS = 5_000
# They get this many more for each step of the path. More would be spent on a pole.
DRAW_STEPS_PER_STEP = 20
# Draws would stall where the path used up its steps, so they then get only this share of them.
STALLED_SHARE = 0.25


@dataclass(frozen=True)
class Path:
    model: Ode
    accuracy: Accuracy
    values: Floats
    """(times reached, states, points)"""
    stop: Stop | None
    steps: int

    @property
    def work(self) -> int:
        model = self.model
        return self.steps * math.prod(map(len, model.nodes)) * len(model.system.variables)

    @property
    def warnings(self) -> list[str]:
        if self.stop is None:
            return []
        when = f"{self.model.system.names.time} = {self.stop.time:.6g}"
        if self.stop.cause == "blow_up":
            return [f"The model blows up or is undefined at {when}, so the path stops there."]
        return [
            f"The solver used up its budget of {self.accuracy.max_steps:,} steps at {when}, so the "
            "path stops there. The model may be blowing up or switching without end; if it is not, "
            "raise --max-steps."
        ]


def _sizes(scenario: Scenario, state: Floats) -> Floats:
    """For each variable, the smaller of its start, `state`, and its extent in the data."""
    system, span = scenario.system, float(np.ptp(scenario.times)) or 1.0
    starts = np.where(np.ptp(state, axis=1), np.ptp(state, axis=1), np.abs(state[:, 0]))
    sizes: list[float] = []
    for name, start in zip(system.variables, starts, strict=True):
        if name in system.states:
            extent = max(map(abs, scenario.fitted_on.ranges.get(name, (0.0,))))
            sizes.append(min(filter(None, (start, extent)), default=starts.max() or 1.0))
        else:
            sizes.append(max(start, sizes[-1] * CHANGES_PER_SPAN / span))
    return np.array(sizes)[:, None]


def _longest_step(scenario: Scenario) -> float:
    """A longer step could jump over a pulse in the samples, or in a formula of time."""
    system, span = scenario.system, float(np.ptp(scenario.times))
    if system.discrete:
        return scenario.fitted_on.step or 1.0
    longest = scenario.sample_spacing
    if span and (scenario.inputs or scenario.edge_sources or system.names.time in system.symbols):
        longest = min(longest, span / MIN_DRIVEN_STEPS)
    for lag in state_lags(scenario.estimate):
        # A step must not read its own end.
        longest = min(longest, max(lag / 2, span / MAX_DELAY_STEPS))
    return longest


def mean_path(scenario: Scenario, model: Ode, accuracy: Accuracy, max_steps: int | None) -> Path:
    """`accuracy` gives the tolerances and the usual budget, and the scenario gives the rest."""
    ensemble = at_means(scenario.estimate)
    start = scenario.initial_state(ensemble, model.nodes)
    for_samples = math.ceil(STEPS_PER_SAMPLE * np.ptp(scenario.times) / scenario.sample_spacing)
    accuracy = replace(
        accuracy,
        max_steps=max_steps or max(accuracy.max_steps, for_samples),
        sizes=_sizes(scenario, start[0]),
        longest_step=_longest_step(scenario),
        jumps=scenario.jumps,
    )
    stepper = Stepper(model, ensemble, start, scenario.times, accuracy, most_lost=0)
    values = np.concatenate(list(stepper.blocks()))[:, 0]
    return Path(model, accuracy, values, stepper.stop, round(stepper.steps))


def ode_path(scenario: Scenario, max_steps: int | None) -> Path:
    """The mean path of a scenario that has no space axis."""
    system = scenario.system
    history = Past(system.variables, scenario.data) if system.delayed_states else None
    model = Ode(system, scenario.surroundings(system.symbols), history)
    interpolates = history or scenario.sample_spacing < math.inf
    return mean_path(scenario, model, SAMPLED_ODE if interpolates else ODE, max_steps)


def _band_warnings(stepper: Stepper, draws: int, max_steps: int, time: str) -> list[str]:
    if stepper.stop and stepper.stop.cause == "budget":
        return [
            f"The draws used up the budget of {max_steps:,} steps at {time} = "
            f"{stepper.stop.time:.6g}, so the band is infinite from there. "
            "Raise --max-steps or lower --draws."
        ]
    if stepper.stop:
        return [
            f"Too many of the {draws} draws blow up by {time} = {stepper.stop.time:.6g} for a 95% "
            "band, so it is infinite from there. The data do not rule out a blow-up."
        ]
    if stepper.lost:
        return [
            f"{len(stepper.lost)} of the {draws} draws blow up, the first at {time} = "
            f"{stepper.lost[0]:.6g}. The band counts them as lying outside it."
        ]
    return []


def band_around(
    scenario: Scenario, path: Path, draws: int, seed: int, max_steps: int | None
) -> tuple[tuple[Floats, Floats], list[str]]:
    """The lower and upper limits, in the shape of the path's values, and any warnings."""
    values, cause = path.values, path.stop.cause if path.stop else None
    if not scenario.estimate.covariance.any():
        return (values, values), []
    steps = MIN_DRAW_STEPS + DRAW_STEPS_PER_STEP * path.steps
    steps = max_steps or min(steps, path.accuracy.max_steps)
    if cause == "budget":
        steps = math.ceil(steps * STALLED_SHARE)
    looser = max(DRAW_TOLERANCE / path.accuracy.relative, 1)
    relative, absolute = looser * path.accuracy.relative, looser * path.accuracy.absolute
    accuracy = replace(path.accuracy, relative=relative, absolute=absolute, max_steps=steps)
    ensemble = drawn(scenario.estimate, draws, np.random.default_rng(seed))
    start, times = scenario.initial_state(ensemble, path.model.nodes), scenario.times[: len(values)]
    stepper = Stepper(path.model, ensemble, start, times, accuracy, most_lost(draws))
    lower, upper, done = np.full_like(values, -np.inf), np.full_like(values, np.inf), 0
    for block in stepper.blocks():
        part = slice(done, done + len(block))
        lower[part], upper[part] = band(block, draws)
        done = part.stop
    limits = np.minimum(lower, values), np.maximum(upper, values)
    if cause == "blow_up":
        # The draws blow up with the path, which needs no second warning.
        return limits, []
    return limits, _band_warnings(stepper, draws, steps, scenario.system.names.time)
