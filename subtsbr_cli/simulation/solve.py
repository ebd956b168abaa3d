"""Solves a scenario: the path at the mean weights, then the band from posterior draws."""

import math
from dataclasses import dataclass, replace

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.result.estimates import estimates_of
from subtsbr_cli.result.model import Findings
from subtsbr_cli.result.system import System
from subtsbr_cli.simulation.draws import Weights, band, draw_weights, mean_weights, most_lost
from subtsbr_cli.simulation.dynamics import Ode
from subtsbr_cli.simulation.integrate import Accuracy, Batch, Stop
from subtsbr_cli.simulation.lines import Lines
from subtsbr_cli.simulation.maps import Iteration
from subtsbr_cli.simulation.scenario import Prediction, Scenario


@dataclass(frozen=True)
class Defaults:
    relative: float
    absolute: float
    """As a share of a variable's size."""
    draws: int
    max_steps: int


# An ODE is cheap: solve it far past the accuracy of any weight, and allow some ten seconds.
ODE = Defaults(relative=1e-9, absolute=1e-12, draws=200, max_steps=200_000)
# Interpolating an input costs more accuracy than this, and each of its kinks costs steps.
SAMPLED_ODE = replace(ODE, relative=1e-6, absolute=1e-5)
# A PDE's grid limits its accuracy, and each draw costs a whole field.
PDE = Defaults(relative=1e-6, absolute=1e-4, draws=40, max_steps=5_000)
# In a plane the solver is explicit: its steps are cheaper and more, and its order is lower.
PLANE = replace(PDE, absolute=1e-5, max_steps=20_000)
# A band needs fewer digits than the path.
DRAW_TOLERANCE = 1e-7
# Draws would stall where the path used up its steps, so they then get only this share of them.
SPENT_SHARE = 0.25
# Draws get this many steps, and this many for each of the path's. More would be spent on a pole.
LEAST_DRAW_STEPS, DRAW_STEPS = 5_000, 20
# Each sample of an input is a kink, which costs the solver up to this many steps.
STEPS_PER_SAMPLE = 50
# A rate that starts at zero is sized as if its state changed this often during the simulation.
CHANGES_PER_SPAN = 30
# The first grid has at least this many intervals, and none is doubled past the second number.
MIN_INTERVALS, MAX_INTERVALS = 64, 2048
# The same for each axis of a plane, where one doubling costs this many times as much.
MIN_PLANE_INTERVALS, MAX_PLANE_INTERVALS, DOUBLING_COST = 32, 512, 10
# Steps times nodes that a plane may spend unasked, on a finer grid or a band: some ten seconds.
SPARE_WORK = 1e8
# A grid is fine enough when doubling it moves the solution by less than this share of its spread.
GRID_TOLERANCE = 2e-3
# A larger change than this on the finest grid is visible in a plot, and earns a warning.
GRID_WARNING = 2e-2


@dataclass(frozen=True)
class _Path:
    model: Ode
    accuracy: Accuracy
    values: Floats
    stop: Stop | None
    steps: int

    @property
    def work(self) -> int:
        return self.steps * self.model.points * len(self.model.system.variables)


def _sizes(result: Findings, model: Ode) -> Floats:
    """A size for each variable: the smaller of its start and its extent in the data."""
    names, span = model.system.names, float(np.ptp(model.scenario.times)) or 1.0
    state = model.start(mean_weights(estimates_of(result, model.scenario.run)))[0]
    starts = np.where(np.ptp(state, axis=1), np.ptp(state, axis=1), np.abs(state[:, 0]))
    sizes: list[float] = []
    for name, start in zip(model.system.variables, starts, strict=True):
        if names.split(name)[1][0]:
            sizes.append(max(start, sizes[-1] * CHANGES_PER_SPAN / span))
        else:
            extent = max(map(abs, result.data.ranges.get(name, (0.0,))))
            sizes.append(min(filter(None, (start, extent)), default=starts.max() or 1.0))
    return np.array(sizes)


def _batch(
    result: Findings, model: Ode, weights: Weights, accuracy: Accuracy, most_lost: int
) -> Batch | Iteration:
    if model.system.names.discrete:
        return Iteration(model, weights, result.data.step or 1.0, accuracy.max_steps, most_lost)
    return Batch(model, weights, accuracy, most_lost)


def _path(result: Findings, model: Ode, defaults: Defaults, max_steps: int | None) -> _Path:
    times = model.scenario.times
    forced = math.ceil(STEPS_PER_SAMPLE * np.ptp(times) / model.sample_spacing())
    accuracy = Accuracy(
        defaults.relative,
        defaults.absolute * _sizes(result, model),
        max_steps or max(defaults.max_steps, forced),
    )
    batch = _batch(
        result, model, mean_weights(estimates_of(result, model.scenario.run)), accuracy, 0
    )
    values = np.concatenate(list(batch.blocks(times)))[:, 0]
    return _Path(model, accuracy, values, batch.stop, batch.steps)


def _change(coarse: Floats, fine: Floats) -> float:
    """The largest difference of any state, as a share of its spread, over the times both reach."""
    shared = min(len(coarse), len(fine))
    coarse, fine = coarse[:shared], fine[:shared]
    spread = fine.std(axis=(0, 2)) + PDE.absolute * np.abs(fine).max(axis=(0, 2))
    difference = np.sqrt(np.mean((coarse - fine) ** 2, axis=(0, 2)))
    return float(np.max(difference / np.where(spread > 0, spread, 1.0)))


def _grids(scenario: Scenario) -> tuple[list[list[int]], int]:
    """The intervals along each axis, from coarse to fine, and the first grid that may serve."""
    plane = len(scenario.space) > 1
    least = MIN_PLANE_INTERVALS if plane else MIN_INTERVALS
    most = MAX_PLANE_INTERVALS if plane else MAX_INTERVALS
    own = [round((one.high - one.low) / np.median(np.diff(one.x))) for one in scenario.space]
    grids = [[min(count * math.ceil(least / count), most) for count in own]]
    while 2 * max(grids[-1]) <= most or (len(grids) == 1 and not plane):
        grids.append([2 * count for count in grids[-1]])
    # Halving a plane's grid tests it at a small share of the cost of doubling it.
    return ([[count // 2 for count in grids[0]], *grids], 1) if plane else (grids, 0)


def _converged(
    result: Findings, system: System, scenario: Scenario, max_steps: int | None, spare: float
) -> tuple[_Path, list[str]]:
    """Double the grid until that changes nothing, or costs a plane more than the `spare` work."""
    (grids, first), plane = _grids(scenario), len(scenario.space) > 1

    def on(intervals: list[int]) -> _Path:
        return _path(result, Lines(system, scenario, intervals), PLANE if plane else PDE, max_steps)

    fine = on(grids[0])
    for level, intervals in enumerate(grids[1:]):
        coarse, fine = fine, on(intervals)
        change = _change(coarse.values, fine.values)
        if change < GRID_TOLERANCE and len(coarse.values) == len(fine.values):
            return coarse if level >= first else fine, []
        # A blow-up that a finer grid postpones may belong to the grid and not to the model.
        postponed = coarse.stop and len(fine.values) > len(coarse.values)
        if (fine.stop and not postponed) or (plane and DOUBLING_COST * fine.work > spare):
            break
    best = coarse if fine.stop and fine.stop.cause == "budget" else fine
    if change < GRID_WARNING:
        return best, []
    before, after = (" x ".join(map(str, grid)) for grid in grids[level : level + 2])
    finer = ", or raise --grid" * plane
    return best, [
        f"The solution depends on the grid: going from {before} to {after} intervals "
        f"changed it by {min(change, 1):.0%} of its spread. It may hold a shock, be chaotic, start "
        f"from noisy data or have ill-posed boundaries. Trust it over a shorter time only{finer}."
    ]


def _band(
    result: Findings, path: _Path, draws: int, seed: int, max_steps: int | None
) -> tuple[tuple[Floats, Floats], list[str]]:
    model, values = path.model, path.values
    estimates = estimates_of(result, model.scenario.run)
    if not estimates.covariance.any():
        return (values, values), []
    looser = max(DRAW_TOLERANCE / path.accuracy.relative, 1)
    steps = max_steps or min(path.accuracy.max_steps, LEAST_DRAW_STEPS + DRAW_STEPS * path.steps)
    if path.stop and path.stop.cause == "budget":
        steps = math.ceil(steps * SPENT_SHARE)
    accuracy = Accuracy(looser * path.accuracy.relative, looser * path.accuracy.absolute, steps)
    weights = draw_weights(estimates, draws, np.random.default_rng(seed))
    batch = _batch(result, model, weights, accuracy, most_lost(draws))
    lower, upper, done = np.full_like(values, -np.inf), np.full_like(values, np.inf), 0
    for block in batch.blocks(model.scenario.times[: len(values)]):
        part = slice(done, done := done + len(block))
        lower[part], upper[part] = band(block, draws)
    time, warnings = model.system.names.time, []
    if batch.stop and batch.stop.cause == "budget":
        warnings.append(
            f"The draws used up the budget of {accuracy.max_steps:,} steps at {time} = "
            f"{batch.stop.time:.6g}, so the band is infinite from there. "
            "Raise --max-steps or lower --draws."
        )
    elif batch.stop:
        warnings.append(
            f"Too many of the {draws} draws blow up by {time} = {batch.stop.time:.6g} for a 95% "
            "band, so it is infinite from there. The data do not rule out a blow-up."
        )
    elif batch.lost:
        warnings.append(
            f"{len(batch.lost)} of the {draws} draws blow up, the first at {time} = "
            f"{batch.lost[0]:.6g}. The band counts them as lying outside it."
        )
    return (np.minimum(lower, values), np.maximum(upper, values)), warnings


def _stopped(path: _Path, time: str) -> list[str]:
    if path.stop is None:
        return []
    when = f"{time} = {path.stop.time:.6g}"
    if path.stop.cause == "blow_up":
        return [f"The model blows up or is undefined at {when}, so the path stops there."]
    return [
        f"The solver used up its budget of {path.accuracy.max_steps:,} steps at {when}, so the "
        "path stops there. The model may be blowing up or switching without end; if it is not, "
        "raise --max-steps."
    ]


def solve(
    result: Findings,
    system: System,
    scenario: Scenario,
    *,
    draws: int | None = None,
    seed: int = 0,
    max_steps: int | None = None,
    spare: float | None = None,
) -> Prediction:
    """With `draws` 0 there is no band. None, here and for `max_steps`, takes the default."""
    space, limits, notes = scenario.space, None, []
    spare = spare or SPARE_WORK
    with np.errstate(all="ignore"):
        if not space:
            model = Ode(system, scenario)
            defaults = (
                SAMPLED_ODE if model.sample_spacing() < math.inf or system.delayed_states else ODE
            )
            path, warnings = _path(result, model, defaults, max_steps), list[str]()
        else:
            path, warnings = _converged(result, system, scenario, max_steps, spare)
        warnings = _stopped(path, system.names.time) + warnings
        if draws is None and len(space) > 1 and PDE.draws * path.work > spare:
            notes.append(
                f"The band is left out, as it takes {PDE.draws} more solutions of this size. "
                f"--draws {PDE.draws} gives it."
            )
        elif draws != 0:
            limits, more = _band(
                result, path, draws or (PDE if space else ODE).draws, seed, max_steps
            )
            # Where the path itself blows up, so do the draws.
            warnings += [] if path.stop and path.stop.cause == "blow_up" else more
    times, x = scenario.times[: len(path.values)], tuple(extent.x for extent in space)
    return Prediction(
        scenario.label, system.states, times, x, path.values, limits, (*warnings,), (*notes,)
    )
