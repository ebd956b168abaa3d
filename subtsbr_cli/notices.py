"""Warnings that travel with a result. Each has a broad `code` and a finer `reason`.

Those about how the data were read are listed here. Those about the model that was found are listed
with their checks, in `diagnosis/checks.py`.
"""

from dataclasses import dataclass
from typing import Literal

from subtsbr_cli.errors import abridged

Code = Literal[
    "rows_dropped",
    "outliers",
    "dependent_terms",
    "poor_fit",
    "ambiguous",
    "empty_model",
    "unidentifiable",
]

DATA_REASONS: dict[str, Code] = {
    "malformed_lines": "rows_dropped",
    "unreadable_cells": "rows_dropped",
    "unlabelled_rows": "rows_dropped",
    "unusable_rows": "rows_dropped",
    "missing_grid_points": "rows_dropped",
    "field_tiled": "rows_dropped",
    "ends_trimmed": "rows_dropped",
    "outlying_cells": "outliers",
    "flat_axis": "dependent_terms",
    "time_format": "ambiguous",
    "summer_time": "ambiguous",
    "number_format": "ambiguous",
    "array_axes": "ambiguous",
    "sheets_left_out": "ambiguous",
    "columns_left_out": "ambiguous",
    "no_time_column": "ambiguous",
    "stacked_variables": "ambiguous",
    "linear_basis": "ambiguous",
}


@dataclass(frozen=True)
class Notice:
    code: Code
    reason: str
    message: str

    def __post_init__(self) -> None:
        object.__setattr__(self, "message", abridged(self.message))


def data_notice(reason: str, message: str) -> Notice:
    """A warning for one of the `DATA_REASONS`."""
    return Notice(DATA_REASONS[reason], reason, message)
