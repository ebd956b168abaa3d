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
# Or they differ by under this share of the field's spread, which is rounding.
ROUNDING = 1e-7
# It takes this many points to tell, and at most about this many cells.
LEAST_POINTS, MOST_CELLS = 5, 200_000


def _is_flat(grid: Grid, state: str, position: int) -> bool:
    lines = np.moveaxis(grid.values[state], position, -1).reshape(-1, grid.shape[position])
    lines = lines[
        np.random.default_rng(0).permutation(len(lines))[: MOST_CELLS // lines.shape[1] + 1]
    ]
    lines = lines[np.isfinite(lines).all(axis=1)]
    if not len(lines) or lines.shape[1] < LEAST_POINTS:
        return False
    spread, near = lines.var(axis=1, ddof=1).mean(), np.mean(np.diff(lines) ** 2) / 2
    # A field that is all noise says nothing of its axes.
    return bool(spread < max(CHANCE * near, ROUNDING**2 * lines.var()) and 2 * spread < lines.var())


def without_flat_axes(data: Dataset, goals: Sequence[Goal]) -> tuple[list[Goal], list[Notice]]:
    """The goals without such derivatives, unless the published algorithm is asked for."""
    names = data.names
    if not (
        goals
        and names.space
        and data.gridded
        and data.axes == names.axes
        and all(goal.settings.refine for goal in goals)
    ):
        return list(goals), []
    flat = [
        (state, at)
        for state in names.states
        for at in range(1, len(names.axes))
        if all(state in grid.values and _is_flat(grid, state, at) for grid in data.grids)
    ]

    def is_noise(name: str) -> bool:
        state, orders = names.split(name)
        return any(state == one and orders[at] for one, at in flat)

    kept = [
        replace(
            goal,
            candidates=tuple(
                term for term in goal.candidates if not any(map(is_noise, term.symbols))
            ),
        )
        for goal in goals
    ]
    if kept == list(goals) or not all(goal.candidates for goal in kept):
        return list(goals), []
    pairs = listing([f"{state} along {names.axes[at]}" for state, at in flat])
    message = (
        f"Nothing varies in {pairs}, so those derivatives left the basis, and the law may lack "
        "terms in them. Add a run that does vary that way."
    )
    return kept, [data_notice("flat_axis", message)]
