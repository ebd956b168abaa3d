"""What `check` reports: how a config and its data were understood."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from subtsbr_cli.config.schema import Config
from subtsbr_cli.diagnosis.choice_of_terms import exclusion_messages
from subtsbr_cli.errors import listing
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.model.system import Parameter
from subtsbr_cli.notices import Notice
from subtsbr_cli.pipeline.preparation import Prepared, prepare
from subtsbr_cli.pipeline.writing.data import cell_notices, repaired_cells
from subtsbr_cli.problem.build import Problem
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.problem.goals import Goal
from subtsbr_cli.terms.writing import written

# Candidate terms listed for a target; the count gives the rest.
TERMS_LISTED = 300


class Paragraph(NamedTuple):
    heading: str
    lines: list[str]


def _axis_line(axis: Axis) -> str:
    ends = f"from {axis.coordinates.min():g} to {axis.coordinates.max():g}"
    line = f"{axis.name}: {len(axis)} points {ends}"
    if not axis.steps.size:
        return line
    low, high = (f"{step:.6g}" for step in (axis.steps.min(), axis.steps.max()))
    line += f", even steps of {low}" if low == high else f", uneven steps from {low} to {high}"
    if len(axis.lengths) > 1:
        line += f", in {len(axis.lengths)} stretches"
    return line


def _column_lines(data: Dataset) -> list[str]:
    noise = {name: cleaned.noise for (_, name, _), cleaned in data.cleaned.items()}
    lines = []
    for name, values in data.table.columns.items():
        known = values[np.isfinite(values)]
        facts = []
        if len(known):
            facts.append(f"{known.min():g} to {known.max():g}")
        if len(known) < len(values):
            facts.append(f"{len(values) - len(known)} missing")
        if name in noise:
            facts.append(f"noise about {noise[name]:.2g}")
        lines.append(f"{name} from {data.table.headers[name]}: {', '.join(facts)}")
    return lines


def _about_data(data: Dataset) -> Iterator[Paragraph]:
    table = data.table
    for source in table.sources:
        dialect = [f"{key}: {value}" for key, value in source.dialect.items()]
        yield Paragraph(f"File {source.path}", dialect)
    for source in table.sources:
        if source.reduction:
            yield Paragraph(f"Reduced {source.path}", [source.reduction])
    yield Paragraph(f"Columns, {len(table)} rows", _column_lines(data))
    labels = table.run_labels
    counts = np.bincount(table.run, minlength=len(labels))
    runs = (f"{label} ({count} rows)".strip() for label, count in zip(labels, counts, strict=True))
    yield Paragraph(f"Runs: {len(labels)}", [listing(runs)])
    if data.gridded:
        for grid in data.grids:
            yield Paragraph("Grid", [_axis_line(axis) for axis in grid.axes])


def _parameter_line(name: str, parameter: Parameter) -> str:
    line = f"{name}: from {parameter.low:g} to {parameter.high:g}"
    line += ", no guess" if parameter.guess is None else f", guess {parameter.guess:g}"
    if parameter.per_run:
        line += ", one for each run"
    if parameter.lag:
        line += ", a lag"
    return line


def _about_given(prepared: Prepared) -> Iterator[Paragraph]:
    if hidden := prepared.data.names.hidden:
        yield Paragraph("Hidden states", [listing(hidden)])
    if parameters := prepared.given.parameters.items():
        yield Paragraph("Parameters", [_parameter_line(*named) for named in parameters])
    if starts := prepared.given.initial.items():
        yield Paragraph("Given starts", [f"{name} = {written(start)}" for name, start in starts])


def _about_goal(goal: Goal, problem: Problem | None) -> Paragraph:
    lines = []
    if goal.known:
        lines.append(f"known: {written(goal.known)}")
    if problem:
        lines.append(f"{len(problem.rows.design)} regression rows, {problem.scheme} derivatives")
    terms = listing(goal.candidates, TERMS_LISTED) or "none"
    lines.append(f"{len(goal.candidates)} candidate terms: {terms}")
    return Paragraph(f"Target {goal.settings.label}", lines)


def inspect_config(config: Config) -> tuple[list[Paragraph], list[Notice]]:
    """Build every regression problem, and fit none."""
    prepared = prepare(config)
    data = prepared.data
    problems = {goal.settings: problem for goal, problem in prepared.plain}
    paragraphs = [*_about_data(data), *_about_given(prepared)]
    paragraphs += [_about_goal(goal, problems.get(goal.settings)) for goal in prepared.goals]
    notices = list(data.table.notices)
    # Solving uses the rows that a regression must drop or average.
    if not (prepared.searched and len(prepared.evolving) == len(prepared.goals)):
        notices += data.dropped.notices()
    notices += cell_notices(data.table, repaired_cells(data))
    for message in exclusion_messages(prepared.goals):
        notices.append(Notice("ambiguous", "unused_exclusion", message))
    return paragraphs, notices
