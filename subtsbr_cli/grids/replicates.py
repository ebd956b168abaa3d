"""Rows that share a grid point: copies, split channels, replicates, or runs mixed together."""

from collections.abc import Mapping

import numpy as np

from subtsbr_cli.arrays import Bools, Floats, Ints
from subtsbr_cli.errors import InputError
from subtsbr_cli.grids.dropped import Dropped, locate
from subtsbr_cli.table.table import Table

# Replicates differ by noise. Rows that differ by this many times the change from one point to
# the next come from different experiments.
MIXED_RUNS_CONTRAST = 2.5
# If under this share of the rows clash, they are glitches, and are averaged.
GLITCH_SHARE = 0.2
# A mean of equal values is off by less than this share of them.
ROUNDING = 1e-12
NAME_THE_RUNS = "If the file holds several runs, name the column that tells them apart in data.run"


def _refuse_mixed_runs(
    table: Table, name: str, rows: Ints, cell: Ints, means: Floats, shared: Bools
) -> None:
    """`shared` marks the `rows` that give `name` in a `cell` where another does too."""
    values = table.columns[name][rows]
    changes = np.abs(np.diff(means[~np.isnan(means)]))
    if shared.sum() <= GLITCH_SHARE * np.isfinite(values).sum() or not len(changes):
        return
    scatter = np.abs(values - means[cell])[shared]
    if scatter.mean() > MIXED_RUNS_CONTRAST * changes.mean() + ROUNDING * np.nanmax(np.abs(values)):
        worst = cell[shared][np.argmax(scatter)]
        raise InputError(
            f"Rows at the same point give very different values of '{name}' "
            f"({locate(table, rows[cell == worst])}). {NAME_THE_RUNS}; if it holds a "
            "field, name the coordinates in variables.space."
        )


def merge_repeats(
    table: Table, rows: Ints, cell: Ints, size: int, names: list[str], dropped: Dropped
) -> tuple[Mapping[str, Floats], Ints]:
    """Place `rows` in their `cell`s, of `size`, averaging those that share one.

    Returns each column, NaN where no row gives a value, and each cell's first row or -1.
    """
    first = np.full(size, -1)
    first[cell[::-1]] = rows[::-1]
    repeated = first[cell] != rows
    columns = {}
    overlapping = np.zeros(len(rows), dtype=np.bool_)
    for name in names:
        values = table.columns[name][rows]
        if not repeated.any():
            columns[name] = np.full(size, np.nan)
            columns[name][cell] = values
            continue
        known = np.isfinite(values)
        counts = np.bincount(cell[known], minlength=size)
        with np.errstate(invalid="ignore"):
            columns[name] = np.bincount(cell[known], values[known], size) / counts
        shared = known & (counts[cell] > 1)
        _refuse_mixed_runs(table, name, rows, cell, columns[name], shared)
        overlapping |= shared
    dropped.add(
        rows[repeated & overlapping],
        "repeat an earlier row's coordinates and were averaged with it",
    )
    return columns, first
