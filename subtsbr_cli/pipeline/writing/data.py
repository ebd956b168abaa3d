"""What a result says of its data: the files, the ranges, the noise and the outliers."""

import math
from collections.abc import Mapping

import numpy as np

from subtsbr_cli.answers.answer import Fitted
from subtsbr_cli.arrays import Ints
from subtsbr_cli.errors import listing
from subtsbr_cli.grids.dropped import locate
from subtsbr_cli.notices import Notice, data_notice
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.result.model import DataFile, DataSummary, Outlier
from subtsbr_cli.table.readers.sources import combined_hash
from subtsbr_cli.table.table import Table

# Outliers listed one by one, for each column or equation. The warning counts them all.
OUTLIERS_LISTED = 100_000


def repaired_cells(data: Dataset) -> dict[str, Ints]:
    """For each column, the table rows whose cells were repaired before there was a model."""
    rows: dict[str, list[Ints]] = {}
    for (grid, name, _), cleaned in data.cleaned.items():
        if cleaned.outlying.any():
            rows.setdefault(name, []).append(grid.row[cleaned.outlying])
    return {name: np.concatenate(parts) for name, parts in rows.items()}


def cell_notices(table: Table, cells: Mapping[str, Ints]) -> list[Notice]:
    places = [
        f"{len(rows)} in {name} ({locate(table, rows)})"
        for name, rows in cells.items()
        if len(rows)
    ]
    if not places:
        return []
    message = (
        f"Outlying or clipped cells were set aside: {listing(places)}. The JSON result lists "
        "them. If they are real, sample faster."
    )
    return [data_notice("outlying_cells", message)]


def _outliers(table: Table, rows: Ints, column: str | None, equation: str | None) -> list[Outlier]:
    rows = np.sort(rows)[:OUTLIERS_LISTED]
    values = table.columns[column][rows].tolist() if column else [math.nan] * len(rows)
    places = zip(table.source[rows].tolist(), table.line[rows].tolist(), values, strict=True)
    return [
        Outlier(
            file=table.sources[source].path,
            line=line,
            column=column,
            value=value if math.isfinite(value) else None,
            equation=equation,
        )
        for source, line, value in places
    ]


def outlier_records(fitted: Fitted) -> list[Outlier]:
    """The cells that were set aside, and then the rows that single equations left out."""
    table, records = fitted.data.table, []
    for name, rows in fitted.outlying_cells.items():
        records += _outliers(table, rows, name, None)
    for answer in fitted.answers:
        if answer.rows and not answer.solved:
            records += _outliers(table, answer.rows.left_out, None, answer.goal.settings.label)
    return records


def data_summary(fitted: Fitted) -> DataSummary:
    data, table = fitted.data, fitted.data.table
    ranges = {}
    for name in (*data.axes, *data.names.measured):
        good = table.columns[name].copy()
        good[fitted.outlying_cells.get(name, [])] = np.nan
        if np.isfinite(good).any():
            ranges[name] = float(np.nanmin(good)), float(np.nanmax(good))
    noise = {name: cleaned.noise for (_, name, _), cleaned in data.cleaned.items()}
    return DataSummary(
        sha256=combined_hash([source.sha256 for source in table.sources]),
        files=[
            DataFile(path=source.path, sha256=source.sha256, reduction=source.reduction)
            for source in table.sources
        ],
        rows=len(table),
        runs=len(table.run_labels),
        step=fitted.solved.record.step if fitted.solved else None,
        ranges=ranges,
        noise=noise | fitted.solved_noise,
    )
