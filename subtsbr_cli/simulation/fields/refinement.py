"""Solves a PDE on ever finer grids, until the grid no longer matters."""

import math
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.simulation.fields.domain_lines import DomainLines
from subtsbr_cli.simulation.odes.paths import Path, Tolerances, mean_path
from subtsbr_cli.simulation.scenario import Scenario, Space


@dataclass(frozen=True)
class Resolution:
    tolerances: Tolerances
    min_intervals: int
    """Of the first grid, along each axis."""
    max_intervals: int
    """No grid is doubled past this."""


# A PDE's grid limits its accuracy, so its steps need less than those of an ODE.
INTERVAL = Resolution(Tolerances(relative=1e-6, absolute=1e-4, max_steps=5_000), 64, 2048)
# In a plane the solver is explicit: its steps are cheaper and more, and its order is lower.
PLANE = Resolution(Tolerances(relative=1e-6, absolute=1e-5, max_steps=20_000), 32, 512)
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
    std = fine.std(axis=(0, 2)) + INTERVAL.tolerances.absolute * np.abs(fine).max(axis=(0, 2))
    difference = np.sqrt(np.mean((coarse - fine) ** 2, axis=(0, 2)))
    return float(np.max(difference / np.where(std > 0, std, 1.0)))


def _grids(space: Space, resolution: Resolution) -> list[list[int]]:
    """The intervals along each axis, from coarse to fine. There are at least two grids."""
    least, most = resolution.min_intervals, resolution.max_intervals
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


def converged_path(
    scenario: Scenario, max_steps: int | None, spare_work: float
) -> tuple[Path, list[str]]:
    """Double the grid until that changes nothing, or would cost a plane over `spare_work`."""
    plane = len(scenario.space) > 1
    resolution = PLANE if plane else INTERVAL
    grids = _grids(scenario.space, resolution)
    paths = (
        mean_path(scenario, DomainLines(scenario, intervals), resolution.tolerances, max_steps)
        for intervals in grids
    )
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
