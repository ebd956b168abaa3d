"""A sweep as a table, CSV, JSON or contour plots."""

import dataclasses
import io
import json
from collections.abc import Sequence

import numpy as np

from subtsbr_cli.output.escape import csv_text
from subtsbr_cli.output.numbers import significant
from subtsbr_cli.output.text import table_text
from subtsbr_cli.result.sweep import ALL_TARGETS, SweepRow

# Inches for each panel, and bands of colour in it.
PANEL, LEVELS = (3.9, 3.3), 10


def _threshold(row: SweepRow) -> str:
    return "auto" if row.threshold is None else f"{row.threshold:g}"


def sweep_text(rows: Sequence[SweepRow]) -> str:
    stated = any(row.success is not None for row in rows)
    headers = [
        "target",
        "threshold",
        "S",
        "L",
        "criterion",
        "adjusted",
        "agreement",
        *(["success"] if stated else []),
        "seconds",
        "commonest terms",
    ]

    def cells(row: SweepRow) -> list[str]:
        criteria = [
            "infinite" if one is None else significant(one)
            for one in (row.criterion, row.adjusted_criterion)
        ]
        shares = [
            "" if one is None else f"{one:.0%}"
            for one in (row.agreement, row.success)[: 1 + stated]
        ]
        return [
            row.target,
            _threshold(row),
            str(row.S),
            str(row.L),
            *criteria,
            *shares,
            significant(row.seconds, 2),
            row.terms,
        ]

    return table_text(headers, map(cells, rows), text=(0, len(headers) - 1))


def sweep_csv(rows: Sequence[SweepRow]) -> str:
    return csv_text(
        [[field.name for field in dataclasses.fields(SweepRow)], *map(dataclasses.astuple, rows)]
    )


def sweep_json(rows: Sequence[SweepRow]) -> str:
    return json.dumps({"rows": list(map(dataclasses.asdict, rows))}, allow_nan=False) + "\n"


SWEEP_FORMATS = {"text": sweep_text, "csv": sweep_csv, "json": sweep_json}


def sweep_plot(rows: Sequence[SweepRow], image_format: str) -> bytes:
    """One row of panels for each threshold, for all the equations together."""
    from matplotlib.figure import Figure

    rows = [row for row in rows if row.target == ALL_TARGETS] or rows
    share = "agreement" if rows[0].success is None else "success"
    measures = {
        share: share,
        "criterion": "log10 criterion",
        "adjusted_criterion": "log10 adjusted criterion",
        "seconds": "log10 seconds",
    }
    thresholds = list(dict.fromkeys(map(_threshold, rows)))
    sizes, counts = sorted({row.S for row in rows}), sorted({row.L for row in rows})
    # Contours are interpolated in the logarithm of L, as the axis shows it.
    heights = np.log10(counts)
    figure = Figure((PANEL[0] * len(measures), PANEL[1] * len(thresholds)), layout="constrained")
    for threshold, panels in zip(
        thresholds, figure.subplots(len(thresholds), len(measures), squeeze=False), strict=True
    ):
        for (measure, title), panel in zip(measures.items(), panels, strict=True):
            values = np.full((len(counts), len(sizes)), np.nan)
            for row in rows:
                if _threshold(row) == threshold and (value := getattr(row, measure)) is not None:
                    values[counts.index(row.L), sizes.index(row.S)] = (
                        value if measure == share else np.log10(value or np.nan)
                    )
            if min(values.shape) > 1 and np.isfinite(values).any():
                levels = np.linspace(0, 1, LEVELS + 1) if measure == share else LEVELS
                drawn = panel.contourf(sizes, heights, values, levels=levels)
            else:
                drawn = panel.scatter(*np.meshgrid(sizes, heights), c=values, s=120)
            figure.colorbar(drawn, ax=panel)
            panel.set(xlabel="S", ylabel="L", title=f"{title}\nthreshold {threshold}")
            panel.set_yticks(heights, map(str, counts))
    buffer = io.BytesIO()
    figure.savefig(buffer, format=image_format, dpi=110)
    return buffer.getvalue()
