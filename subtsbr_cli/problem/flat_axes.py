"""Space axes along which a field does not vary. Its derivatives along them are only noise."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from subtsbr_cli.errors import listing
from subtsbr_cli.grids.grid import Grid
from subtsbr_cli.notices import Notice, data_notice
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.problem.goals import Goal

# Along a flat axis, distant points differ no more than neighbours do, to within this factor.
CHANCE = 1.03
# Or they differ by under this share of the field's standard deviation, which is rounding.
ROUNDING = 1e-7
# It takes this many points along an axis to tell.
LEAST_POINTS = 5
# A sample of about this many cells tells as well as all of them.
MOST_CELLS = 200_000


def _is_flat(grid: Grid, state: str, position: int) -> bool:
    if state not in grid.values:
        return False
    points = grid.shape[position]
    lines = np.moveaxis(grid.values[state], position, -1).reshape(-1, points)
    sample = np.random.default_rng(0).permutation(len(lines))[: MOST_CELLS // points + 1]
    lines = lines[sample]
    lines = lines[np.isfinite(lines).all(axis=1)]
    if not len(lines) or points < LEAST_POINTS:
        return False
    total_variance, line_variance = lines.var(), lines.var(axis=1, ddof=1).mean()
    neighbour_variance = np.mean(np.diff(lines) ** 2) / 2
    only_noise = line_variance < max(CHANCE * neighbour_variance, ROUNDING**2 * total_variance)
    # A field that is all noise says nothing of its axes.
    return bool(only_noise and 2 * line_variance < total_variance)


def _flat_axes(data: Dataset) -> list[tuple[str, int]]:
    """Each state, with the position of each space axis along which it is flat."""
    names = data.names
    if not (names.space and data.gridded and data.axes == names.axes):
        return []
    return [
        (state, position)
        for state in names.states
        for position in range(1, len(names.axes))
        if all(_is_flat(grid, state, position) for grid in data.grids)
    ]


def without_flat_axes(data: Dataset, goals: Sequence[Goal]) -> tuple[list[Goal], list[Notice]]:
    """The goals without such derivatives, unless the published algorithm is asked for."""
    if not goals or not all(goal.settings.refine for goal in goals):
        return list(goals), []
    names, flat = data.names, _flat_axes(data)

    def is_noise(name: str) -> bool:
        variable, orders = names.split(name)
        return any(variable == state and orders[position] for state, position in flat)

    narrowed = []
    for goal in goals:
        kept = tuple(term for term in goal.candidates if not any(map(is_noise, term.symbols)))
        narrowed.append(replace(goal, candidates=kept))
    if narrowed == list(goals) or not all(goal.candidates for goal in narrowed):
        return list(goals), []
    pairs = listing([f"{state} along {names.axes[position]}" for state, position in flat])
    message = (
        f"Nothing varies in {pairs}, so those derivatives left the basis, and the law may lack "
        "terms in them. Add a run that does vary that way."
    )
    return narrowed, [data_notice("flat_axis", message)]
