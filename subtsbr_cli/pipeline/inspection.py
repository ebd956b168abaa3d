"""What `check` reports: how a config and its data were understood."""

import numpy as np

from subtsbr_cli.config.schema import Config
from subtsbr_cli.diagnosis.choice_of_terms import exclusion_notices
from subtsbr_cli.errors import listing
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.model.system import Parameter
from subtsbr_cli.notices import Notice
from subtsbr_cli.pipeline.preparation import prepare
from subtsbr_cli.pipeline.records import cell_records, outlying_cells
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.terms.writing import written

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


def _parameter_line(name: str, one: Parameter) -> str:
    facts = [
        f"from {one.low:g} to {one.high:g}",
        "no guess" if one.guess is None else f"guess {one.guess:g}",
    ]
    return f"{name}: {', '.join(facts + ['one for each run'] * one.per_run + ['a lag'] * one.lag)}"


def inspect_config(config: Config) -> tuple[Sections, list[Notice]]:
    """Build every regression problem, and fit none."""
    prepared = prepare(config)
    data, table = prepared.data, prepared.data.table
    sections = [
        (f"File {source.path}", [f"{key}: {value}" for key, value in source.dialect.items()])
        for source in table.sources
    ]
    sections += [(f"Reduced {one.path}", [one.reduction]) for one in table.sources if one.reduction]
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
    if data.gridded:
        sections += [("Grid", [_axis_line(axis) for axis in grid.axes]) for grid in data.grids]
    given, problems = prepared.given, {id(goal): problem for goal, problem in prepared.plain}
    extras = {
        "Hidden states": [listing(data.names.hidden)] * bool(data.names.hidden),
        "Parameters": [_parameter_line(*one) for one in given.parameters.items()],
        "Given starts": [f"{name} = {written(start)}" for name, start in given.initial.items()],
    }
    sections += [section for section in extras.items() if section[1]]
    for goal in prepared.goals:
        lines = [f"known: {written(goal.known)}"] if goal.known else []
        if problem := problems.get(id(goal)):
            lines.append(
                f"{len(problem.rows.design)} regression rows, {problem.scheme} derivatives"
            )
        lines.append(
            f"{len(goal.candidates)} candidate terms: "
            f"{listing(goal.candidates, TERMS_LISTED) or 'none'}"
        )
        sections.append((f"Target {goal.settings.label}", lines))
    # Solving uses the rows that a regression must drop or average, and judges outliers afresh.
    solved = prepared.searched and len(prepared.evolving) == len(prepared.goals)
    return sections, [
        *table.notices,
        *([] if solved else data.dropped.notices()),
        *cell_records(table, outlying_cells(data))[1],
        *exclusion_notices(prepared.goals),
    ]
