"""Recognises a field that was measured at scattered points."""

from collections.abc import Sequence

import numpy as np

from subtsbr_cli.starter.columns import Column

# Fewer rows fill no grid of cells, and more are not needed to tell.
LEAST_ROWS, MOST_ROWS = 300, 20_000
# Neighbours in time and space differ by under this share of what neighbours in time alone do.
NEARER = 0.4


def is_scattered(time: Column, places: Sequence[Column], others: Sequence[Column]) -> bool:
    """Whether some other column is smooth in time and `places` together, but not in time alone."""
    numeric = [one for one in others if one.values is not None and one.distinct > 1]
    rows = np.column_stack(
        [np.asarray(one.values)[:MOST_ROWS] for one in (time, *places, *numeric)]
    )
    rows = rows[np.isfinite(rows).all(axis=1)]
    if not numeric or len(rows) < LEAST_ROWS or not rows.std(axis=0).all():
        return False
    rows = rows[np.argsort(rows[:, 0], kind="stable")] / rows.std(axis=0)
    steps, count = np.abs(np.diff(rows, axis=0)).mean(axis=0), 1 + len(places)
    # The positions of one moving body would change little from row to row.
    if steps[1:count].min() < NEARER:
        return False
    from scipy.spatial import KDTree

    nearest = np.ravel(KDTree(rows[:, :count]).query(rows[:, :count], [2])[1])
    return bool((np.abs(rows - rows[nearest]).mean(axis=0) < NEARER * steps)[count:].any())
