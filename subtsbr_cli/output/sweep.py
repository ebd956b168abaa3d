"""A sweep as a table, CSV, JSON or contour plots."""

import dataclasses
import io
import json
from collections.abc import Sequence

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.output.escape import csv_text
from subtsbr_cli.output.numbers import significant
from subtsbr_cli.output.text import table_text
from subtsbr_cli.result.sweep import ALL_TARGETS, SweepRow

# Of each panel, in inches.
PANEL_WIDTH = 3.9
PANEL_HEIGHT = 3.3
COLOUR_BANDS = 10
# These are shares. The other measures span decades, so their logarithms are drawn.
_SHARES = ("agreement", "success")


def _threshold(row: SweepRow) -> str:
    return "auto" if row.threshold is None else f"{row.threshold:g}"


def _cells(row: SweepRow) -> dict[str, str]:
    def criterion(value: float | None) -> str:
        return "infinite" if value is None else significant(value)

    def share(value: float | None) -> str:
        return "" if value is None else f"{value:.0%}"

    return {
        "target": row.target,
        "threshold": _threshold(row),
        "S": str(row.S),
        "L": str(row.L),
        "criterion": criterion(row.criterion),
        "adjusted": criterion(row.adjusted_criterion),
        "agreement": share(row.agreement),
        "success": share(row.success),
        "seconds": significant(row.seconds, 2),
        "commonest terms": row.terms,
    }


def sweep_text(rows: Sequence[SweepRow]) -> str:
    """Success has a column only if the true terms were stated."""
    table = [_cells(row) for row in rows]
    headers = list(table[0])
    if all(row.success is None for row in rows):
        headers.remove("success")
    lines = ([cells[header] for header in headers] for cells in table)
    return table_text(headers, lines, text=(0, len(headers) - 1))


def sweep_csv(rows: Sequence[SweepRow]) -> str:
    return csv_text(
        [[field.name for field in dataclasses.fields(SweepRow)], *map(dataclasses.astuple, rows)]
    )


def sweep_json(rows: Sequence[SweepRow]) -> str:
    return json.dumps({"rows": list(map(dataclasses.asdict, rows))}, allow_nan=False) + "\n"


SWEEP_FORMATS = {"text": sweep_text, "csv": sweep_csv, "json": sweep_json}


def _surface(rows: Sequence[SweepRow], measure: str, sizes: list[int], counts: list[int]) -> Floats:
    """One measure as it is drawn, by L and then by S. NaN where there is none."""
    values = np.full((len(counts), len(sizes)), np.nan)
    for row in rows:
        value = getattr(row, measure)
        if value is not None:
            drawn = value if measure in _SHARES else np.log10(value or np.nan)
            values[counts.index(row.L), sizes.index(row.S)] = drawn
    return values


def sweep_plot(rows: Sequence[SweepRow], image_format: str) -> bytes:
    """One row of panels for each threshold, for all the equations together."""
    from matplotlib.figure import Figure

    rows = [row for row in rows if row.target == ALL_TARGETS] or rows
    share = "agreement" if rows[0].success is None else "success"
    titles = {
        share: share,
        "criterion": "log10 criterion",
        "adjusted_criterion": "log10 adjusted criterion",
        "seconds": "log10 seconds",
    }
    groups: dict[str, list[SweepRow]] = {}
    for row in rows:
        groups.setdefault(_threshold(row), []).append(row)
    sizes, counts = sorted({row.S for row in rows}), sorted({row.L for row in rows})
    # Contours are interpolated in the logarithm of L, as the axis shows it.
    heights = np.log10(counts)
    figure = Figure((PANEL_WIDTH * len(titles), PANEL_HEIGHT * len(groups)), layout="constrained")
    grid = figure.subplots(len(groups), len(titles), squeeze=False)
    for (threshold, group), panels in zip(groups.items(), grid, strict=True):
        for (measure, title), panel in zip(titles.items(), panels, strict=True):
            values = _surface(group, measure, sizes, counts)
            if min(values.shape) > 1 and np.isfinite(values).any():
                levels = np.linspace(0, 1, COLOUR_BANDS + 1) if measure == share else COLOUR_BANDS
                drawn = panel.contourf(sizes, heights, values, levels=levels)
            else:
                drawn = panel.scatter(*np.meshgrid(sizes, heights), c=values, s=120)
            figure.colorbar(drawn, ax=panel)
            panel.set(xlabel="S", ylabel="L", title=f"{title}\nthreshold {threshold}")
            panel.set_yticks(heights, map(str, counts))
    buffer = io.BytesIO()
    figure.savefig(buffer, format=image_format, dpi=110)
    return buffer.getvalue()
