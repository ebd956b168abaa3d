"""Solves a scenario: the path at the mean weights, then the band from posterior draws."""

import math
from dataclasses import dataclass, replace

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.result.model import Findings
from subtsbr_cli.result.system import System
from subtsbr_cli.simulation.draws import band, draw_weights, mean_weights, most_lost
from subtsbr_cli.simulation.dynamics import Ode
from subtsbr_cli.simulation.integrate import Accuracy, Batch, Stop
from subtsbr_cli.simulation.lines import Lines
from subtsbr_cli.simulation.scenario import Prediction, Scenario, Space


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
# A band needs fewer digits than the path.
DRAW_TOLERANCE = 1e-7
# Draws would stall where the path used up its steps, so they then get only this share of them.
SPENT_SHARE = 0.25
# Each sample of an input is a kink, which costs the solver up to this many steps.
STEPS_PER_SAMPLE = 50
# A rate that starts at zero is sized as if its state changed this often during the simulation.
CHANGES_PER_SPAN = 30
# The first grid has at least this many intervals, and none is doubled past the second number.
MIN_INTERVALS, MAX_INTERVALS = 64, 2048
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


def _sizes(result: Findings, model: Ode) -> Floats:
    """A size for each variable: the smaller of its start and its extent in the data."""
    names, span = model.system.names, float(np.ptp(model.scenario.times)) or 1.0
    state = model.start(mean_weights(result))[0]
    starts = np.where(np.ptp(state, axis=1), np.ptp(state, axis=1), np.abs(state[:, 0]))
    sizes: list[float] = []
    for name, start in zip(model.system.variables, starts, strict=True):
        if names.split(name)[1][0]:
            sizes.append(max(start, sizes[-1] * CHANGES_PER_SPAN / span))
        else:
            extent = max(map(abs, result.data.ranges.get(name, (0.0,))))
            sizes.append(min(filter(None, (start, extent)), default=starts.max() or 1.0))
    return np.array(sizes)


def _path(result: Findings, model: Ode, defaults: Defaults, max_steps: int | None) -> _Path:
    times = model.scenario.times
    forced = math.ceil(STEPS_PER_SAMPLE * np.ptp(times) / model.sample_spacing())
    accuracy = Accuracy(
        defaults.relative,
        defaults.absolute * _sizes(result, model),
        max_steps or max(defaults.max_steps, forced),
    )
    batch = Batch(model, mean_weights(result), accuracy, most_lost=0)
    return _Path(model, accuracy, np.concatenate(list(batch.blocks(times)))[:, 0], batch.stop)


def _change(coarse: Floats, fine: Floats) -> float:
    """The largest difference of any state, as a share of its spread, over the times both reach."""
    shared = min(len(coarse), len(fine))
    coarse, fine = coarse[:shared], fine[:shared]
    spread = fine.std(axis=(0, 2)) + PDE.absolute * np.abs(fine).max(axis=(0, 2))
    difference = np.sqrt(np.mean((coarse - fine) ** 2, axis=(0, 2)))
    return float(np.max(difference / np.where(spread > 0, spread, 1.0)))


def _converged(
    result: Findings, system: System, scenario: Scenario, space: Space, max_steps: int | None
) -> tuple[_Path, list[str]]:
    """Double the grid until that changes nothing."""

    def on(intervals: int) -> _Path:
        return _path(result, Lines(system, scenario, space, intervals), PDE, max_steps)

    intervals = round((space.right - space.left) / np.median(np.diff(space.x)))
    intervals = min(intervals * math.ceil(MIN_INTERVALS / intervals), MAX_INTERVALS)
    coarse = on(intervals)
    for _ in range((MAX_INTERVALS // MIN_INTERVALS).bit_length()):
        intervals *= 2
        fine = on(intervals)
        change = _change(coarse.values, fine.values)
        if change < GRID_TOLERANCE and len(coarse.values) == len(fine.values):
            return coarse, []
        # A blow-up that a finer grid postpones may belong to the grid and not to the model.
        postponed = coarse.stop and len(fine.values) > len(coarse.values)
        if (fine.stop and not postponed) or 2 * intervals > MAX_INTERVALS:
            break
        coarse = fine
    best = coarse if fine.stop and fine.stop.cause == "budget" else fine
    if change < GRID_WARNING:
        return best, []
    return best, [
        f"The solution depends on the grid: going from {intervals // 2} to {intervals} intervals "
        f"changed it by {min(change, 1):.0%} of its spread. It may hold a shock, be chaotic, start "
        "from noisy data or have ill-posed boundaries. Trust it over a shorter time only."
    ]


def _band(
    result: Findings, path: _Path, draws: int, seed: int
) -> tuple[tuple[Floats, Floats], list[str]]:
    model, values = path.model, path.values
    if not any(weight.std for equation in result.equations for weight in equation.terms):
        return (values, values), []
    looser = max(DRAW_TOLERANCE / path.accuracy.relative, 1)
    spent = path.stop and path.stop.cause == "budget"
    steps = math.ceil(path.accuracy.max_steps * (SPENT_SHARE if spent else 1))
    accuracy = Accuracy(looser * path.accuracy.relative, looser * path.accuracy.absolute, steps)
    weights = draw_weights(result, draws, np.random.default_rng(seed))
    batch = Batch(model, weights, accuracy, most_lost(draws))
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
) -> Prediction:
    """With `draws` 0 there is no band. None, here and for `max_steps`, takes the default."""
    space, limits = scenario.space, None
    with np.errstate(all="ignore"):
        if space is None:
            model = Ode(system, scenario)
            defaults = SAMPLED_ODE if model.sample_spacing() < math.inf else ODE
            path, warnings = _path(result, model, defaults, max_steps), list[str]()
        else:
            path, warnings = _converged(result, system, scenario, space, max_steps)
        warnings = _stopped(path, system.names.time) + warnings
        if draws != 0:
            limits, more = _band(result, path, draws or (PDE if space else ODE).draws, seed)
            # Where the path itself blows up, so do the draws.
            warnings += [] if path.stop and path.stop.cause == "blow_up" else more
    times, x = scenario.times[: len(path.values)], space.x if space else None
    return Prediction(scenario.label, system.states, times, x, path.values, limits, (*warnings,))
