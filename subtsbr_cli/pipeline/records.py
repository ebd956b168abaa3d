"""Solutions and data, written as the records of a result."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from subtsbr_cli.arrays import Bools, Ints
from subtsbr_cli.errors import InputError, listing
from subtsbr_cli.grids.dropped import locate
from subtsbr_cli.inference.posterior import Posterior, Support, adjusted_criterion
from subtsbr_cli.notices import Notice, data_notice
from subtsbr_cli.problem.build import Problem, build_problems
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.problem.goals import Goal
from subtsbr_cli.result.diagnostics import FitTrace
from subtsbr_cli.result.model import DataFile, DataSummary, Equation, Outlier, Rival, Weight
from subtsbr_cli.robust import robust_scale
from subtsbr_cli.selection.solve import Solution
from subtsbr_cli.table.sources import combined_hash
from subtsbr_cli.table.table import Table
from subtsbr_cli.terms.term import Term
from subtsbr_cli.terms.writing import written

# Rivals less probable than this are not close; at most this many are listed.
LEAST_RIVAL, RIVALS_LISTED = 0.01, 5
# Outliers listed one by one in a result; the warning counts them all.
OUTLIERS_LISTED = 100_000


def trace_of(solution: Solution) -> FitTrace:
    task, posterior = solution.task, solution.posterior
    observed = task.rows.design[:, task.target]
    fitted = task.rows.design[:, task.columns(posterior.support)] @ posterior.mean
    if task.known is not None:
        fitted = fitted + task.rows.design @ task.known
    if solution.selected is not None:
        residuals = -solution.selected.residuals
    else:
        scale = (
            max(robust_scale(observed - fitted), np.finfo(float).eps * np.abs(observed).max())
            or 1.0
        )
        residuals = (observed - fitted) / scale
    return FitTrace(observed, fitted, residuals, solution.outcome.criteria)


def weight_records(
    posterior: Posterior,
    terms: Sequence[Term] | Mapping[int, Term],
    chances: Mapping[Support, float],
    rows: int,
) -> dict[str, Any]:
    """The fields of an equation that follow from its posterior and the `chances` of each
    support."""
    criterion = posterior.criterion if math.isfinite(posterior.criterion) else None
    weights = [
        Weight(
            term=str(terms[at]),
            factors=terms[at].powers,
            mean=mean,
            std=std,
            support=min(sum(p for one, p in chances.items() if at in one), 1.0)
            if chances
            else None,
        )
        for at, mean, std in zip(posterior.support, posterior.mean, posterior.std, strict=True)
    ]
    return {
        "terms": weights,
        "covariance": posterior.covariance.tolist(),
        "criterion": criterion,
        "adjusted_criterion": None if criterion is None else adjusted_criterion(criterion, rows),
        "probability": min(chances[posterior.support], 1.0) if chances else None,
    }


def residual_share(trace: FitTrace, kept: Bools) -> float:
    size = float(np.linalg.norm(trace.observed[kept]))
    return float(np.linalg.norm((trace.observed - trace.fitted)[kept])) / size if size else 0.0


def retraced(
    data: Dataset,
    problem: Problem,
    solution: Solution,
    trace: FitTrace,
    left: Term,
    right: Mapping[Term, float],
) -> tuple[FitTrace, float]:
    """`trace` and the residual's share for another equation, on the same kind of rows."""
    kept = (
        solution.selected.kept if solution.selected else np.ones(len(trace.fitted), dtype=np.bool_)
    )
    if not {left, *right} <= problem.places.keys():
        try:
            (problem,) = build_problems(
                data,
                [
                    Goal(
                        solution.goal.settings,
                        Term.of(solution.goal.target.symbols[0]),
                        (*right, left),
                    )
                ],
            )
        except (InputError, KeyError):
            # A term is undefined on some noisy rows. The proposal's share is much the same.
            return replace(trace, observed=np.empty(0), fitted=np.empty(0)), residual_share(
                trace, kept
            )
        kept = np.ones(len(problem.rows.design), dtype=np.bool_)
    design = problem.rows.design
    fitted = design[:, problem.columns(list(right))] @ np.array([*right.values()])
    trace = replace(trace, observed=design[:, problem.columns([left])[0]], fitted=fitted)
    return trace, residual_share(trace, kept)


def bare_equation(goal: Goal, rows: int) -> Equation:
    """What a goal's settings alone say of its equation."""
    settings = goal.settings
    return Equation(
        target=str(goal.target),
        terms=[],
        known=written(goal.known) if goal.known else None,
        name=settings.name,
        where=settings.where,
        solves_for=str(goal.target) if settings.implicit else None,
        threshold=None if settings.threshold == "auto" else settings.threshold,
        refined=settings.refine,
        seed=settings.seed,
        candidates=len(goal.candidates),
        rows=rows,
        rows_used=rows,
    )


def equation_of(bare: Equation, solution: Solution, trace: FitTrace, scheme: str) -> Equation:
    goal, posterior, selected = solution.goal, solution.posterior, solution.selected
    chances = selected.probabilities if selected else {}
    rivals = [
        Rival(
            terms={
                str(goal.candidates[at]): w
                for at, w in zip(support, selected.weights[support], strict=True)
            },
            probability=chance,
        )
        for support, chance in list(chances.items())[1 : RIVALS_LISTED + 1]
        if selected and chance >= LEAST_RIVAL
    ]
    kept = selected.kept if selected else np.ones(len(trace.observed), dtype=np.bool_)
    used = int(kept.sum()) if selected else solution.outcome.size
    return bare.model_copy(
        update={
            "target": str(goal.target),
            **weight_records(posterior, goal.candidates, chances, used),
            "rivals": rivals,
            "residual": residual_share(trace, kept),
            "S": solution.outcome.size or None,
            "L": solution.outcome.count or None,
            "derivative": scheme,
            "candidates": len(goal.candidates),
            "rows": len(trace.observed),
            "rows_used": used,
        }
    )


def outlier_records(
    table: Table, rows: Ints, column: str | None, equation: str | None
) -> list[Outlier]:
    rows = np.sort(rows)[:OUTLIERS_LISTED]
    values = table.columns[column][rows].tolist() if column else [math.nan] * len(rows)
    return [
        Outlier(
            file=table.sources[source].path,
            line=line,
            column=column,
            value=value if math.isfinite(value) else None,
            equation=equation,
        )
        for source, line, value in zip(
            table.source[rows].tolist(), table.line[rows].tolist(), values, strict=True
        )
    ]


def outlying_cells(data: Dataset) -> dict[str, Ints]:
    """For each column, the table rows whose cells were repaired."""
    found: dict[str, list[Ints]] = {}
    for (grid, name, _), cleaned in data.cleaned.items():
        if cleaned.outlying.any():
            found.setdefault(name, []).append(grid.row[cleaned.outlying])
    return {name: np.concatenate(parts) for name, parts in found.items()}


def cell_records(table: Table, cells: Mapping[str, Ints]) -> tuple[list[Outlier], list[Notice]]:
    cells = {name: rows for name, rows in cells.items() if len(rows)}
    if not cells:
        return [], []
    places = [f"{len(rows)} in {name} ({locate(table, rows)})" for name, rows in cells.items()]
    message = (
        f"Outlying or clipped cells were set aside: {listing(places)}. The JSON result lists "
        "them. If they are real, sample faster."
    )
    records = [
        one for name, rows in cells.items() for one in outlier_records(table, rows, name, None)
    ]
    return records, [data_notice("outlying_cells", message)]


def data_summary(
    data: Dataset, cells: Mapping[str, Ints], noise: Mapping[str, float]
) -> DataSummary:
    table = data.table
    good = {name: table.columns[name].copy() for name in (*data.axes, *data.names.measured)}
    for name in good.keys() & cells.keys():
        good[name][cells[name]] = np.nan
    ranges = {
        name: (float(np.nanmin(one)), float(np.nanmax(one)))
        for name, one in good.items()
        if np.isfinite(one).any()
    }
    return DataSummary(
        sha256=combined_hash([source.sha256 for source in table.sources]),
        files=[
            DataFile(path=source.path, sha256=source.sha256, reduction=source.reduction)
            for source in table.sources
        ],
        rows=len(table),
        runs=len(table.run_labels),
        ranges=ranges,
        noise={name: cleaned.noise for (_, name, _), cleaned in data.cleaned.items()} | dict(noise),
    )
