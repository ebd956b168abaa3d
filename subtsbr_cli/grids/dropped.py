"""The count of every row that is left out, and why."""

import numpy as np

from subtsbr_cli.arrays import Ints
from subtsbr_cli.errors import listing
from subtsbr_cli.notices import Notice, data_notice
from subtsbr_cli.table.table import Table

# Enough lines to find the trouble; the count gives the rest.
LINES_LISTED = 8


def locate(table: Table, rows: Ints) -> str:
    """Where `rows` stand, as in 'lines 4, 9', with the file's name if there are several."""
    rows = np.unique(rows)
    places = [
        f"{table.line[row]} of {table.sources[table.source[row]].path}"
        if len(table.sources) > 1
        else str(table.line[row])
        for row in rows[:LINES_LISTED]
    ]
    more = f" and {len(rows) - LINES_LISTED} more" if len(rows) > LINES_LISTED else ""
    return f"line{'s' if len(rows) > 1 else ''} {listing(places)}{more}"


class DroppedRows:
    """Collects rows by the reason that they were not used as they stand."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._rows: dict[str, list[Ints]] = {}
        self.absent = 0
        """Grid points that no row gives."""

    def add(self, rows: Ints, reason: str) -> None:
        """`reason` completes 'N rows ...'."""
        if len(rows):
            self._rows.setdefault(reason, []).append(rows)

    def notices(self) -> list[Notice]:
        notices = []
        for reason, parts in self._rows.items():
            rows = np.unique(np.concatenate(parts))
            count, lines = f"{len(rows)} of {len(self._table)} rows", locate(self._table, rows)
            notices.append(data_notice("unusable_rows", f"{count} {reason} ({lines})."))
        if self.absent:
            message = f"{self.absent} grid points have no row; they were interpolated or left out."
            notices.append(data_notice("missing_grid_points", message))
        return notices
