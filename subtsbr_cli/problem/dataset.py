"""A config's table, with its grids and cleaned variables made once and only when needed."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from subtsbr_cli.arrays import Bools
from subtsbr_cli.errors import InputError
from subtsbr_cli.grids.arrange import arrange
from subtsbr_cli.grids.dropped import DroppedRows
from subtsbr_cli.grids.grid import Grid
from subtsbr_cli.problem.goals import Goal
from subtsbr_cli.table.table import Table
from subtsbr_cli.terms.names import Names, Orders
from subtsbr_cli.workers import Serial, Workers

if TYPE_CHECKING:
    from subtsbr_cli.cleaning.clean import Cleaned

# From this many rows on, a field's work is in NumPy, which releases the interpreter lock.
THREADED = 50_000


class Dataset:
    def __init__(
        self,
        names: Names,
        constants: Mapping[str, float],
        table: Table,
        goals: Sequence[Goal],
        series: Sequence[str] = (),
        threads: Workers | None = None,
    ) -> None:
        """`series` are columns to put on the grid even if no goal differentiates them."""
        self.names = names
        self.constants = dict(constants)
        self.axes = tuple(axis for axis in self.names.axes if axis in table.columns)
        self.table = table
        self.dropped = DroppedRows(table)
        self.cleaned: dict[tuple[Grid, str, bool], Cleaned] = {}
        """By grid, variable and whether outliers were repaired."""
        self._goals, self._series = goals, series
        large_field = names.space and len(table) >= THREADED
        self.threads = threads if threads and large_field else Serial()
        """For work on each variable or equation. It shares memory, so it is never a cluster."""

    def with_series(self, columns: Sequence[str], *, shared: bool) -> "Dataset":
        """These data if they may be `shared` and their grid has `columns`; else a copy that has."""
        if shared and self.gridded and self.grids[0].values.keys() >= set(columns):
            return self
        return Dataset(self.names, self.constants, self.table, (), columns)

    def sources(self, goal: Goal) -> dict[str, tuple[str, Orders]]:
        """For each measured name in `goal`: the column to read, and the derivative to take."""
        scheme = goal.settings.derivative.scheme
        sources = {}
        for name in goal.symbols:
            variable, orders = self.names.split(name)
            if name in self.names.axes:
                self._require_axis(name, name)
            if variable not in self.names.measured:
                continue
            if not any(orders) or (scheme in ("given", "auto") and name in self.table.columns):
                sources[name] = (name, (0,) * len(self.axes))
                continue
            if scheme == "given":
                raise InputError(
                    f"derivative: given needs a column for '{name}'. Map it in variables.columns, "
                    "leave it out of the basis, or use derivative: auto."
                )
            per_axis = dict(zip(self.names.axes, orders, strict=True))
            for axis in self.names.axes:
                if per_axis[axis] or (axis in self.names.space):
                    self._require_axis(axis, name)
            sources[name] = (variable, tuple(per_axis[axis] for axis in self.axes))
        return sources

    def _require_axis(self, axis: str, wanted_by: str) -> None:
        if axis not in self.axes:
            key = "time" if axis == self.names.time else "space"
            raise InputError(
                f"{self.table.sources[0].path} has no column '{axis}', which '{wanted_by}' needs. "
                f"Name the right column in variables.{key}, or map it in variables.columns."
            )

    def mask(self, goal: Goal) -> Bools:
        """The rows that meet the goal's `where`."""
        where = goal.settings.where
        return self.table.masks[where] if where else np.ones(len(self.table), dtype=np.bool_)

    def needs_grid(self, goal: Goal) -> bool:
        return any(any(orders) for _, orders in self.sources(goal).values())

    @property
    def gridded(self) -> bool:
        return any(map(self.needs_grid, self._goals))

    @cached_property
    def grids(self) -> list[Grid]:
        goals = filter(self.needs_grid, self._goals)
        sources = [source for goal in goals for source in self.sources(goal).values()]
        sources += [(name, (0,) * len(self.axes)) for name in self._series]
        needed = sorted({name for name, _ in sources}, key=list(self.table.columns).index)
        highest = [max(orders) for orders in zip(*(orders for _, orders in sources), strict=True)]
        grids = arrange(self.table, self.axes, needed, highest[0], self.dropped)
        for grid in grids:
            for axis, order in zip(grid.axes, highest, strict=True):
                if order and axis.lengths.min() <= order:
                    raise InputError(
                        f"Too few rows along '{axis.name}': a derivative of order {order} needs "
                        f"{order + 1} points, and a run has {axis.lengths.min()}. Add data, lower "
                        "basis.max_derivative, or check variables and data.run."
                    )
        return grids

    def noise_variances(self, names: list[str]) -> dict[str, float]:
        """Of these columns, if the rows form a grid on which noise can be told from signal."""
        from subtsbr_cli.cleaning.noise import estimate_noise

        if not (self.axes and names):
            return {}
        try:
            grids = arrange(self.table, self.axes, names, 0, DroppedRows(self.table))
        except InputError:
            return {}
        largest = max(grids, key=lambda grid: grid.row.size)
        return {
            name: estimate_noise(largest.axes, values, np.isfinite(values), 0.0).scale ** 2
            for name, values in largest.values.items()
        }

    def _cleaned(self, shared: tuple[Grid, bool], name: str) -> "Cleaned":
        # SciPy's filters are slow to import, and given derivatives never need them.
        from subtsbr_cli.cleaning.clean import clean
        from subtsbr_cli.cleaning.switched_inputs import near_switches

        grid, repair = shared
        is_state = name not in self.names.inputs
        inputs = [values for column, values in grid.values.items() if column in self.names.inputs]
        corners = near_switches(inputs, grid.row.size) if len(grid.axes) == 1 else None
        values = grid.values[name]
        return clean(grid.axes, values, repair=repair, is_state=is_state, corners=corners)

    def clean_all(self, grid: Grid, names: Sequence[str], *, repair: bool) -> dict[str, "Cleaned"]:
        names = list(dict.fromkeys(names))
        waiting = [name for name in names if (grid, name, repair) not in self.cleaned]
        results = dict(self.threads.map(self._cleaned, (grid, repair), waiting))
        self.cleaned |= {(grid, name, repair): results[at] for at, name in enumerate(waiting)}
        return {name: self.cleaned[grid, name, repair] for name in names}

    def clean(self, grid: Grid, name: str, *, repair: bool) -> "Cleaned":
        return self.clean_all(grid, [name], repair=repair)[name]
