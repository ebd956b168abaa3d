"""A table to grids."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from subtsbr_cli.arrays import Ints
from subtsbr_cli.errors import InputError, listing
from subtsbr_cli.grids.dropped import Dropped
from subtsbr_cli.grids.fields import field_grids
from subtsbr_cli.grids.grid import Grid, end_to_end
from subtsbr_cli.grids.series import restarts, series_segments
from subtsbr_cli.table.table import Table

# The fewest points in a run that can show a derivative and check it.
MIN_POINTS = 3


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
    return dataclasses.replace(table, run=run, run_labels=tuple(labels))


def arrange(
    table: Table, axes: Sequence[str], needed: list[str], order: int, dropped: Dropped
) -> list[Grid]:
    """Grids of the `needed` columns, for derivatives up to `order` along the first of `axes`."""
    for name in needed:
        if not np.isfinite(table.columns[name]).any():
            raise InputError(f"No row has a value for '{name}'. Check variables.columns.")
    placed = np.all([np.isfinite(table.columns[name]) for name in axes], axis=0)
    dropped.add(np.flatnonzero(~placed), f"were dropped: they lack {' or '.join(axes)}")
    if len(axes) > 1:
        return field_grids(table, rows_by_run(table, np.flatnonzero(placed)), axes, needed, dropped)
    measured = np.any([np.isfinite(table.columns[name]) for name in needed], axis=0)
    dropped.add(np.flatnonzero(placed & ~measured), f"were dropped: they lack {listing(needed)}")
    runs = rows_by_run(table, np.flatnonzero(placed & measured))
    least = max(MIN_POINTS, order + 1)
    segments = []
    for rows in filter(len, runs):
        segments += series_segments(table, rows, axes[0], needed, least, dropped)
    if not segments:
        raise InputError(
            f"Too few rows: no run has {least} complete rows in a row, of {len(table)} rows in "
            f"{len(table.run_labels)} run(s). Add data, or check data.run and data.where."
        )
    return [end_to_end(segments)]
