"""A table to grids: its rows, in any order, sorted by run and by their coordinates."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from subtsbr_cli.arrays import Bools, Floats, Ints
from subtsbr_cli.errors import InputError, listing
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.grids.coordinates import gaps, grid_lines, undo_rounding
from subtsbr_cli.grids.dropped import DroppedRows, locate
from subtsbr_cli.grids.grid import Grid, end_to_end
from subtsbr_cli.grids.series import bridged, restarts
from subtsbr_cli.table.table import Table

# The fewest points in a run that can show a derivative and check it.
MIN_POINTS = 3
# A field's points must fill this share of the grid that their coordinates span.
MIN_FILLED = 0.4
# Under this share they are scattered. In between, they are more likely runs on different grids.
SCATTERED_SHARE = 0.05
# A gap splits an axis only if each side keeps this many lines.
MIN_SEGMENT = 5
# Replicates differ by noise. Rows that differ by this many times the change from one point to
# the next come from different experiments.
MIXED_RUNS_CONTRAST = 2.5
# If under this share of the rows clash, they are glitches, and are averaged.
GLITCH_SHARE = 0.2
# A mean of equal values is off by less than this share of them.
ROUNDING = 1e-12
NAME_THE_RUNS = "If the file holds several runs, name the column that tells them apart in data.run"


def rows_by_run(table: Table, rows: Ints) -> list[Ints]:
    """`rows` split by run, each in file order."""
    ordered = rows[np.argsort(table.run[rows], kind="stable")]
    counts = np.bincount(table.run[rows], minlength=len(table.run_labels))
    return np.split(ordered, np.cumsum(counts)[:-1])


def split_at_restarts(table: Table, time: str) -> Table:
    """`table` with a new run wherever `time` starts again."""
    run = table.run.copy()
    labels: list[str] = []
    timed = np.flatnonzero(np.isfinite(table.columns[time]))
    for label, rows in zip(table.run_labels, rows_by_run(table, timed), strict=True):
        for number, part in enumerate(np.split(rows, restarts(table.columns[time][rows])), 1):
            run[part] = len(labels)
            labels.append(f"{label} {number}".strip())
    return replace(table, run=run, run_labels=tuple(labels))


def _field_axis(name: str, coordinates: Floats) -> Axis:
    bounds = np.concatenate([[0], np.flatnonzero(gaps(coordinates)) + 1, [len(coordinates)]])
    if np.diff(bounds).min() < MIN_SEGMENT:
        return Axis.whole(name, coordinates)
    return Axis(name, coordinates, bounds)


@dataclass(frozen=True)
class _Arranger:
    """Puts the `needed` columns of one run at a time on the `axes`, and counts what is dropped."""

    table: Table
    axes: Sequence[str]
    needed: list[str]
    dropped: DroppedRows

    def _refuse_mixed_runs(
        self, name: str, rows: Ints, cell: Ints, means: Floats, shared: Bools
    ) -> None:
        """`shared` marks the `rows` that give `name` in a `cell` where another does too."""
        values = self.table.columns[name][rows]
        changes = np.abs(np.diff(means[~np.isnan(means)]))
        if shared.sum() <= GLITCH_SHARE * np.isfinite(values).sum() or not len(changes):
            return
        scatter = np.abs(values - means[cell])[shared]
        rounding = ROUNDING * np.nanmax(np.abs(values))
        if scatter.mean() > MIXED_RUNS_CONTRAST * changes.mean() + rounding:
            worst = cell[shared][np.argmax(scatter)]
            raise InputError(
                f"Rows at the same point give very different values of '{name}' "
                f"({locate(self.table, rows[cell == worst])}). {NAME_THE_RUNS}; if it holds a "
                "field, name the coordinates in variables.space."
            )

    def _placed(self, rows: Ints, cell: Ints, size: int) -> tuple[dict[str, Floats], Ints]:
        """Place `rows` in their `cell`s, of `size`, averaging copies, channels and replicates.

        Returns each column, NaN where no row gives a value, and each cell's first row or -1.
        """
        first = np.full(size, -1)
        first[cell[::-1]] = rows[::-1]
        repeated = first[cell] != rows
        columns = {name: np.full(size, np.nan) for name in self.needed}
        for name, means in columns.items():
            values = self.table.columns[name][rows]
            if not repeated.any():
                means[cell] = values
                continue
            known = np.isfinite(values)
            counts = np.bincount(cell[known], minlength=size)
            sums = np.bincount(cell[known], values[known], size)
            means[:] = sums / np.where(counts, counts, np.nan)
            shared = known & (counts[cell] > 1)
            self._refuse_mixed_runs(name, rows, cell, means, shared)
            reason = "repeat an earlier row's coordinates and were averaged with it"
            self.dropped.add(rows[repeated & shared], reason)
        return columns, first

    def _refuse_restarts(self, rows: Ints) -> None:
        times, states = self.table.columns[self.axes[0]], self.table.columns[self.needed[0]]
        rows = rows[np.isfinite(states[rows])]
        if (np.diff(times[rows]) >= 0).all():
            return
        # A block pasted twice is no second run.
        pairs = np.column_stack([times[rows], states[rows]])
        rows = rows[np.sort(np.unique(pairs, axis=0, return_index=True)[1])]
        turns = rows[restarts(times[rows])]
        if len(turns):
            raise InputError(
                f"'{self.axes[0]}' starts again at {locate(self.table, turns)}. {NAME_THE_RUNS}, "
                "or set data.split_restarts: true to begin a new run at each restart."
            )

    def series(self, rows: Ints, min_points: int) -> Iterator[Grid]:
        """A grid for each stretch without a gap. Those of fewer than `min_points` are dropped."""
        table, name, drop = self.table, self.axes[0], self.dropped.add
        self._refuse_restarts(rows)
        times, cell = np.unique(table.columns[name][rows], return_inverse=True)
        if len(times) == 1 and len(rows) > 1:
            raise InputError(
                f"'{name}' never advances: it is {times[0]:g} at {locate(table, rows)}. "
                "Name the column that holds the time in variables.time."
            )
        columns, first = self._placed(rows, cell, len(times))
        known = np.array([np.isfinite(column) for column in columns.values()])
        usable = np.all([bridged(times, measured) for measured in known], axis=0)
        drop(first[~usable], "were dropped: a value is missing and cannot be interpolated")
        drop(first[usable & ~known.all(axis=0)], "lack a value, which was interpolated")
        kept = np.flatnonzero(usable)
        for part in np.split(kept, np.flatnonzero((np.diff(kept) > 1) | gaps(times[kept])) + 1):
            if len(part) < min_points:
                reason = f"were dropped: their run has under {min_points} rows without a gap"
                drop(first[part], reason)
            else:
                axis = Axis.whole(name, undo_rounding(times[part]))
                values = {variable: column[part] for variable, column in columns.items()}
                yield Grid((axis,), values, first[part], table.run[first[part]])

    def field(self, rows: Ints) -> Grid:
        given = [self.table.columns[name][rows] for name in self.axes]
        coordinates, lines = zip(*map(grid_lines, given), strict=True)
        shape = tuple(map(len, coordinates))
        size = math.prod(shape)
        if len(rows) < SCATTERED_SHARE * size:
            # SciPy's splines are slow to import.
            from subtsbr_cli.grids.scattered import scattered_grid

            if grid := scattered_grid(self.table, rows, self.axes, self.needed):
                return grid
        if len(rows) < MIN_FILLED * size:
            counts = ", ".join(map("{} of {}".format, shape, self.axes))
            raise InputError(
                f"The points form no grid: {len(rows)} rows hold these distinct values: {counts}. "
                "Scattered points must number some hundreds and fill a box, or come with their "
                "derivatives as columns. If runs differ in their grids, name the column that tells "
                "them apart in data.run."
            )
        columns, first = self._placed(rows, np.ravel_multi_index(lines, shape), size)
        incomplete = np.any([np.isnan(column) for column in columns.values()], axis=0)
        self.dropped.add(first[incomplete & (first >= 0)], "lack a value, which was interpolated")
        self.dropped.absent += int((first < 0).sum())
        axes = tuple(map(_field_axis, self.axes, coordinates))
        values = {name: column.reshape(shape) for name, column in columns.items()}
        return Grid(axes, values, first.reshape(shape), np.full(shape[0], self.table.run[rows[0]]))


def arrange(
    table: Table, axes: Sequence[str], needed: list[str], order: int, dropped: DroppedRows
) -> list[Grid]:
    """Grids of the `needed` columns, for derivatives up to `order` along the first of `axes`.

    There is one for each set of runs that share every axis but the first.
    """
    for name in needed:
        if not np.isfinite(table.columns[name]).any():
            raise InputError(f"No row has a value for '{name}'. Check variables.columns.")
    placed = np.all([np.isfinite(table.columns[name]) for name in axes], axis=0)
    dropped.add(np.flatnonzero(~placed), f"were dropped: they lack {' or '.join(axes)}")
    arranger = _Arranger(table, axes, needed, dropped)
    if len(axes) > 1:
        groups: dict[tuple[bytes, ...], list[Grid]] = {}
        for rows in filter(len, rows_by_run(table, np.flatnonzero(placed))):
            grid = arranger.field(rows)
            key = tuple(axis.coordinates.tobytes() for axis in grid.axes[1:])
            groups.setdefault(key, []).append(grid)
        return list(map(end_to_end, groups.values()))
    measured = np.any([np.isfinite(table.columns[name]) for name in needed], axis=0)
    dropped.add(np.flatnonzero(placed & ~measured), f"were dropped: they lack {listing(needed)}")
    runs = rows_by_run(table, np.flatnonzero(placed & measured))
    least = max(MIN_POINTS, order + 1)
    segments = [part for rows in filter(len, runs) for part in arranger.series(rows, least)]
    if not segments:
        raise InputError(
            f"Too few rows: no run has {least} complete rows in a row, of {len(table)} rows in "
            f"{len(table.run_labels)} run(s). Add data, or check data.run and data.where."
        )
    return [end_to_end(segments)]
