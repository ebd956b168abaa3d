"""Solutions and data, written as the records of a result."""

import hashlib
import math

import numpy as np

from subtsbr_cli.arrays import Ints
from subtsbr_cli.errors import Notice, listing
from subtsbr_cli.grids.dropped import locate
from subtsbr_cli.inference.posterior import adjusted_criterion
from subtsbr_cli.pipeline.solve import Solution
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.result.diagnostics import FitTrace
from subtsbr_cli.result.model import DataFile, DataSummary, Equation, Outlier, Rival, Weight
from subtsbr_cli.robust import robust_scale
from subtsbr_cli.table.table import Table

# Rivals less probable than this are not close; at most this many are listed.
LEAST_RIVAL, RIVALS_LISTED = 0.01, 5
# Outliers listed one by one in a result; the warning counts them all.
OUTLIERS_LISTED = 100_000


def trace_of(solution: Solution) -> FitTrace:
    task, posterior = solution.task, solution.posterior
    observed = task.rows.design[:, task.target]
    fitted = task.rows.design[:, task.columns(posterior.support)] @ posterior.mean
    if solution.verdict is not None:
        residuals = -solution.verdict.residuals
    else:
        scale = (
            max(robust_scale(observed - fitted), np.finfo(float).eps * np.abs(observed).max())
            or 1.0
        )
        residuals = (observed - fitted) / scale
    return FitTrace(observed, fitted, residuals, solution.outcome.criteria)


def equation_of(
    solution: Solution, trace: FitTrace, scheme: str, solves_for: str | None
) -> Equation:
    goal, posterior, verdict = solution.goal, solution.posterior, solution.verdict
    chances = verdict.probabilities if verdict else {}
    terms = [
        Weight(
            term=str(goal.candidates[at]),
            factors=goal.candidates[at].powers,
            mean=mean,
            std=std,
            support=min(sum(p for one, p in chances.items() if at in one), 1.0)
            if verdict
            else None,
        )
        for at, mean, std in zip(posterior.support, posterior.mean, posterior.std, strict=True)
    ]
    rivals = [
        Rival(
            terms={
                str(goal.candidates[at]): w
                for at, w in zip(support, verdict.weights[support], strict=True)
            },
            probability=chance,
        )
        for support, chance in list(chances.items())[1 : RIVALS_LISTED + 1]
        if verdict and chance >= LEAST_RIVAL
    ]
    kept = verdict.kept if verdict else np.ones(len(trace.observed), dtype=np.bool_)
    size = float(np.linalg.norm(trace.observed[kept]))
    used = int(kept.sum()) if verdict else solution.outcome.size
    criterion = posterior.criterion if math.isfinite(posterior.criterion) else None
    return Equation(
        target=str(goal.target),
        criterion=criterion,
        terms=terms,
        covariance=posterior.covariance.tolist(),
        name=goal.settings.name,
        where=goal.settings.where,
        solves_for=solves_for,
        adjusted_criterion=None if criterion is None else adjusted_criterion(criterion, used),
        probability=chances.get(posterior.support),
        rivals=rivals,
        residual=float(np.linalg.norm((trace.observed - trace.fitted)[kept])) / size
        if size
        else 0.0,
        S=solution.outcome.size,
        L=solution.outcome.count,
        threshold=solution.task.threshold,
        derivative=scheme,
        refined=verdict is not None,
        seed=goal.settings.seed,
        candidates=len(goal.candidates),
        rows=len(trace.observed),
        rows_used=used,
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


def repaired_cells(data: Dataset) -> tuple[list[Outlier], list[Notice]]:
    found: dict[str, list[Ints]] = {}
    for (grid, name, _), cleaned in data.cleaned.items():
        if cleaned.outlying.any():
            found.setdefault(name, []).append(grid.row[cleaned.outlying])
    cells = {name: np.concatenate(parts) for name, parts in found.items()}
    if not cells:
        return [], []
    places = [f"{len(rows)} in {name} ({locate(data.table, rows)})" for name, rows in cells.items()]
    message = (
        f"Outlying or clipped cells were replaced from their neighbours: {listing(places)}. The "
        "JSON result lists them. If they are real, sample faster or use derivative: central."
    )
    records = [
        one for name, rows in cells.items() for one in outlier_records(data.table, rows, name, None)
    ]
    return records, [Notice("outliers", message)]


def combined_hash(hashes: list[str]) -> str:
    """One file's own hash, or a hash of the hashes of several."""
    return hashes[0] if len(hashes) == 1 else hashlib.sha256("".join(hashes).encode()).hexdigest()


def data_summary(data: Dataset) -> DataSummary:
    table = data.table
    good = {name: table.columns[name].copy() for name in (*data.axes, *data.names.measured)}
    for (grid, name, _), cleaned in data.cleaned.items():
        if name in good:
            good[name][grid.row[cleaned.outlying]] = np.nan
    ranges = {
        name: (float(np.nanmin(one)), float(np.nanmax(one)))
        for name, one in good.items()
        if np.isfinite(one).any()
    }
    return DataSummary(
        sha256=combined_hash([source.sha256 for source in table.sources]),
        files=[DataFile(path=source.path, sha256=source.sha256) for source in table.sources],
        rows=len(table),
        runs=len(table.run_labels),
        ranges=ranges,
        noise={name: cleaned.noise for (_, name, _), cleaned in data.cleaned.items()},
    )
