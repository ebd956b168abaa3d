"""Solves a scenario: the path at the mean weights, then the band from posterior draws.

A PDE is solved on ever finer grids, until the grid no longer matters.
"""

import math
from collections.abc import Sequence

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.simulation.fields.domain_lines import DomainLines
from subtsbr_cli.simulation.odes.integrate import Accuracy
from subtsbr_cli.simulation.odes.paths import Path, band_around, mean_path, ode_path
from subtsbr_cli.simulation.scenario import Extent, Prediction, Scenario

# Enough for steady quantiles.
ODE_DRAWS = 200
# The fewest that give a 95% band, since each costs a whole field.
PDE_DRAWS = 40
# Steps times nodes that a plane may spend unasked, on a finer grid or a band: some ten seconds.
SPARE_WORK = 1e8
# By the number of space axes. The grid limits the accuracy, so steps need less than an ODE's.
# In a plane the solver is explicit: its steps are cheaper and more, and its order is lower.
ACCURACY = {
    1: Accuracy(relative=1e-6, absolute=1e-4, max_steps=5_000),
    2: Accuracy(relative=1e-6, absolute=1e-5, max_steps=20_000),
}
# Along each axis of the first grid, by the number of axes.
MIN_INTERVALS = {1: 64, 2: 32}
# No grid is doubled past this.
MAX_INTERVALS = {1: 2048, 2: 512}
# Doubling a plane's grid multiplies the work by this.
DOUBLING_COST = 10
# A grid is fine enough when doubling it moves the solution by less than this share of its std.
GRID_TOLERANCE = 2e-3
# A larger change than this on the finest grid is visible in a plot, and earns a warning.
GRID_WARNING = 2e-2


def _change(coarse: Floats, fine: Floats) -> float:
    """The largest RMS difference of any state, as a share of its std, over the times both reach."""
    shared = min(len(coarse), len(fine))
    coarse, fine = coarse[:shared], fine[:shared]
    std = fine.std(axis=(0, 2)) + ACCURACY[1].absolute * np.abs(fine).max(axis=(0, 2))
    difference = np.sqrt(np.mean((coarse - fine) ** 2, axis=(0, 2)))
    return float(np.max(difference / np.where(std > 0, std, 1.0)))


def _grids(space: Sequence[Extent]) -> list[list[int]]:
    """The intervals along each axis, from coarse to fine. There are at least two grids."""
    least, most = MIN_INTERVALS[len(space)], MAX_INTERVALS[len(space)]
    reported = [
        round((extent.high - extent.low) / np.median(np.diff(extent.x))) for extent in space
    ]
    grids = [[min(count * math.ceil(least / count), most) for count in reported]]
    if len(space) > 1:
        # Halving a plane's grid tests it at a small share of the cost of doubling it.
        grids.insert(0, [count // 2 for count in grids[0]])
    while 2 * max(grids[-1]) <= most or len(grids) == 1:
        grids.append([2 * count for count in grids[-1]])
    return grids


def _grid_warning(coarse: list[int], fine: list[int], change: float) -> str:
    before, after = (" x ".join(map(str, grid)) for grid in (coarse, fine))
    finer = ", or raise --grid" if len(fine) > 1 else ""
    return (
        f"The solution depends on the grid: going from {before} to {after} intervals "
        f"changed it by {min(change, 1):.0%} of its spread. It may hold a shock, be chaotic, start "
        f"from noisy data or have ill-posed boundaries. Trust it over a shorter time only{finer}."
    )


def _stops_for_good(coarse: Path, fine: Path) -> bool:
    """A stop that the finer grid postpones may belong to the grid and not to the model."""
    postponed = coarse.stop is not None and len(fine.values) > len(coarse.values)
    return fine.stop is not None and not postponed


def _converged_path(
    scenario: Scenario, max_steps: int | None, spare_work: float
) -> tuple[Path, list[str]]:
    """Double the grid until that changes nothing, or would cost a plane over `spare_work`."""
    plane, accuracy = len(scenario.space) > 1, ACCURACY[len(scenario.space)]
    grids = _grids(scenario.space)
    models = (DomainLines(scenario, intervals) for intervals in grids)
    paths = (mean_path(scenario, model, accuracy, max_steps) for model in models)
    coarse = next(paths)
    for level, fine in enumerate(paths):
        change = _change(coarse.values, fine.values)
        if change < GRID_TOLERANCE and len(coarse.values) == len(fine.values):
            # A plane's halved grid is only a test of the next.
            return fine if plane and level == 0 else coarse, []
        best = coarse if fine.stop and fine.stop.cause == "budget" else fine
        if _stops_for_good(coarse, fine) or (plane and DOUBLING_COST * fine.work > spare_work):
            break
        coarse = fine
    if change < GRID_WARNING:
        return best, []
    return best, [_grid_warning(grids[level], grids[level + 1], change)]


def solve(
    scenario: Scenario,
    *,
    draws: int | None = None,
    seed: int = 0,
    max_steps: int | None = None,
    spare_work: float | None = None,
) -> Prediction:
    """With `draws` 0 there is no band. None, for any option, takes the default."""
    space, spare_work = scenario.space, spare_work or SPARE_WORK
    band, band_warnings, notes = None, list[str](), tuple[str, ...]()
    with np.errstate(all="ignore"):
        if space:
            path, grid_warnings = _converged_path(scenario, max_steps, spare_work)
        else:
            path, grid_warnings = ode_path(scenario, max_steps), []
        if draws is None and len(space) > 1 and PDE_DRAWS * path.work > spare_work:
            notes = (
                f"The band is left out, as it takes {PDE_DRAWS} more solutions of this size. "
                f"--draws {PDE_DRAWS} gives it.",
            )
        elif draws != 0:
            draws = draws or (PDE_DRAWS if space else ODE_DRAWS)
            band, band_warnings = band_around(scenario, path, draws, seed, max_steps)
    times, x = scenario.times[: len(path.values)], tuple(extent.x for extent in space)
    warnings = (*path.warnings, *grid_warnings, *band_warnings)
    states = scenario.system.states
    return Prediction(scenario.label, states, times, x, path.values, band, warnings, notes)
