"""What `check` reports: how a config and its data were understood."""

import numpy as np

from subtsbr_cli.config.schema import Config
from subtsbr_cli.errors import Notice, listing
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.pipeline.discovery import prepare
from subtsbr_cli.pipeline.records import repaired_cells
from subtsbr_cli.problem.dataset import Dataset

# Candidate terms listed for a target; the count gives the rest.
TERMS_LISTED = 300

Sections = list[tuple[str, list[str]]]
"""Headings, each with its lines."""


def _axis_line(axis: Axis) -> str:
    ends = f"from {axis.coordinates.min():g} to {axis.coordinates.max():g}"
    span = f"{axis.name}: {len(axis)} points {ends}"
    if not axis.steps.size:
        return span
    low, high = (f"{step:.6g}" for step in (axis.steps.min(), axis.steps.max()))
    steps = f"even steps of {low}" if low == high else f"uneven steps from {low} to {high}"
    return f"{span}, {steps}" + (
        f", in {len(axis.lengths)} stretches" if len(axis.lengths) > 1 else ""
    )


def _column_lines(data: Dataset) -> list[str]:
    noise = {name: cleaned.noise for (_, name, _), cleaned in data.cleaned.items()}
    lines = []
    for name, values in data.table.columns.items():
        known = values[np.isfinite(values)]
        facts = [f"{known.min():g} to {known.max():g}"] if len(known) else []
        facts += [f"{len(values) - len(known)} missing"] if len(known) < len(values) else []
        facts += [f"noise about {noise[name]:.2g}"] if name in noise else []
        lines.append(f"{name} from {data.table.headers[name]}: {', '.join(facts)}")
    return lines


def inspect_config(config: Config) -> tuple[Sections, list[Notice]]:
    """Build every regression problem, and fit none."""
    data, pairs = prepare(config)
    table = data.table
    sections = [
        (f"File {source.path}", [f"{key}: {value}" for key, value in source.dialect.items()])
        for source in table.sources
    ]
    sections.append((f"Columns, {len(table)} rows", _column_lines(data)))
    counts = zip(
        table.run_labels, np.bincount(table.run, minlength=len(table.run_labels)), strict=True
    )
    sections.append(
        (
            f"Runs: {len(table.run_labels)}",
            [listing(f"{label} ({count} rows)".strip() for label, count in counts)],
        )
    )
    if any(data.needs_grid(goal) for goal, _ in pairs):
        sections += [("Grid", [_axis_line(axis) for axis in grid.axes]) for grid in data.grids]
    for goal, problem in pairs:
        rows = f"{len(problem.rows.design)} regression rows, {problem.scheme} derivatives"
        terms = f"{len(goal.candidates)} candidate terms: {listing(goal.candidates, TERMS_LISTED)}"
        sections.append((f"Target {goal.settings.label}", [rows, terms]))
    return sections, [*table.notices, *data.dropped.notices(), *repaired_cells(data)[1]]
