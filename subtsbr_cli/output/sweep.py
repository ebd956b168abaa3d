"""A sweep as a table, CSV, JSON or contour plots."""

import dataclasses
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
# Four panels then fit across a screen.
DPI = 110
# These are shares. The other measures span decades, so their logarithms are drawn.
_SHARES = ("agreement", "success")


def _threshold(row: SweepRow) -> str:
    return "auto" if row.threshold is None else f"{row.threshold:g}"


def _criterion(value: float | None) -> str:
    return "infinite" if value is None else significant(value)


def sweep_text(rows: Sequence[SweepRow]) -> str:
    """Success has a column only if the true terms were stated."""
    columns = {
        "target": [row.target for row in rows],
        "threshold": [_threshold(row) for row in rows],
        "S": [str(row.S) for row in rows],
        "L": [str(row.L) for row in rows],
        "criterion": [_criterion(row.criterion) for row in rows],
        "adjusted": [_criterion(row.adjusted_criterion) for row in rows],
        "agreement": [f"{row.agreement:.0%}" for row in rows],
        "success": ["" if row.success is None else f"{row.success:.0%}" for row in rows],
        "seconds": [significant(row.seconds, 2) for row in rows],
        "commonest terms": [row.terms for row in rows],
    }
    if not any(columns["success"]):
        del columns["success"]
    return table_text(list(columns), zip(*columns.values(), strict=True), (0, len(columns) - 1))


def sweep_csv(rows: Sequence[SweepRow]) -> str:
    header = [field.name for field in dataclasses.fields(SweepRow)]
    return csv_text([header, *map(dataclasses.astuple, rows)])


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
    # Matplotlib is slow to import.
    from subtsbr_cli.output import figures

    rows = [row for row in rows if row.target == ALL_TARGETS] or rows
    share = "agreement" if rows[0].success is None else "success"
    measures = (share, "criterion", "adjusted_criterion", "seconds")
    thresholds = list(dict.fromkeys(map(_threshold, rows)))
    sizes, counts = sorted({row.S for row in rows}), sorted({row.L for row in rows})
    # Contours are interpolated in the logarithm of L, as the axis shows it.
    heights = np.log10(counts)
    figure, grid = figures.panels(len(thresholds), len(measures), PANEL_WIDTH, PANEL_HEIGHT)
    for threshold, panels in zip(thresholds, grid, strict=True):
        group = [row for row in rows if _threshold(row) == threshold]
        for measure, panel in zip(measures, panels, strict=True):
            title = share if measure == share else f"log10 {measure.replace('_', ' ')}"
            values = _surface(group, measure, sizes, counts)
            if min(values.shape) > 1 and np.isfinite(values).any():
                levels = np.linspace(0, 1, COLOUR_BANDS + 1) if measure == share else COLOUR_BANDS
                drawn = panel.contourf(sizes, heights, values, levels=levels)
            else:
                drawn = panel.scatter(*np.meshgrid(sizes, heights), c=values, s=120)
            figure.colorbar(drawn, ax=panel)
            panel.set(xlabel="S", ylabel="L", title=f"{title}\nthreshold {threshold}")
            panel.set_yticks(heights, map(str, counts))
    return figures.encoded(figure, image_format, DPI)
