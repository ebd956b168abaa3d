"""One config, from its data to its result."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from subtsbr_cli.config.schema import Config
from subtsbr_cli.errors import Notice
from subtsbr_cli.grids.dropped import locate
from subtsbr_cli.inference.workers import Workers
from subtsbr_cli.pipeline import records
from subtsbr_cli.pipeline.coarseness import coarseness_notices
from subtsbr_cli.pipeline.implicit import solve_implicit
from subtsbr_cli.pipeline.judge import fit_notices, outlying_rows
from subtsbr_cli.pipeline.relations import dependence_notices
from subtsbr_cli.pipeline.shown import shown_runs
from subtsbr_cli.pipeline.solve import sampling_for, solve
from subtsbr_cli.pipeline.symmetry import symmetry_notices
from subtsbr_cli.pipeline.threads import single_threaded_blas
from subtsbr_cli.problem.build import Problem, build_problems
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.problem.goals import Goal, plan_goals
from subtsbr_cli.result.diagnostics import Discovery
from subtsbr_cli.result.model import Declared, Outlier, ResultWarning
from subtsbr_cli.result.result import Result
from subtsbr_cli.table.load import load_table
from subtsbr_cli.version import __version__

if TYPE_CHECKING:
    import pandas as pd


def prepare(
    config: Config, frame: "pd.DataFrame | None" = None, contents: Mapping[str, bytes] | None = None
) -> tuple[Dataset, list[tuple[Goal, Problem]]]:
    """Everything short of fitting: each goal with its problem, in the order of the targets."""
    goals = plan_goals(config)
    data = Dataset(config, load_table(config, frame, contents), goals)
    problems = {
        id(goal): problem for problem in build_problems(data, goals) for goal in problem.goals
    }
    pairs = [(goal, problems[id(goal)]) for goal in goals]
    for goal, problem in pairs:
        # An impossible S or L is refused before any equation is fitted.
        sampling_for(goal.settings, len(problem.rows.design))
    return data, pairs


@single_threaded_blas()
def run_discovery(
    config: Config,
    workers: Workers,
    frame: "pd.DataFrame | None" = None,
    contents: Mapping[str, bytes] | None = None,
    *,
    for_report: bool = False,
) -> Discovery:
    data, pairs = prepare(config, frame, contents)
    equations, traces, notices = [], [], []
    outliers: list[Outlier] = []
    left_out = np.zeros(len(data.table), dtype=np.bool_)
    checked = set()
    for goal, problem in pairs:
        implicit = goal.settings.implicit
        solution = (solve_implicit if implicit else solve)(problem, goal, data.names, workers)
        trace = records.trace_of(solution)
        equation = records.equation_of(
            solution, trace, problem.scheme, str(goal.target) if implicit else None
        )
        equations.append(equation)
        traces.append(trace)
        if equation.terms and (goal.candidates, goal.settings.where) not in checked:
            checked.add((goal.candidates, goal.settings.where))
            notices += dependence_notices(data, problem, goal)
        if not implicit:
            notices += symmetry_notices(problem, solution, data.names, workers)
        notices += fit_notices(solution, equation, trace.residuals, data.names)
        notices += coarseness_notices(data, goal, equation)
        if problem.table_rows is not None and len(
            rows := problem.table_rows[outlying_rows(solution)]
        ):
            label = goal.settings.label
            left_out[rows] = True
            outliers += records.outlier_records(data.table, rows, None, label)
            message = (
                f"{label}: {len(rows)} outlying rows were left out ({locate(data.table, rows)})."
            )
            notices.append(Notice("outliers", f"{message} The JSON result lists them."))
    cells, repairs = records.repaired_cells(data)
    every = dict.fromkeys([*data.table.notices, *data.dropped.notices(), *repairs, *notices])
    result = Result(
        config=config.origin,
        equations=equations,
        warnings=[ResultWarning(code=notice.code, message=notice.message) for notice in every],
        outliers=cells + outliers,
        variables=Declared(**config.variables.model_dump(exclude={"columns"})),
        data=records.data_summary(data),
        settings=config.as_mapping(),
        seed=config.seed,
        program_version=__version__,
    )
    if not for_report:
        return Discovery(result, (), ())
    gridded = any(data.needs_grid(goal) for goal, _ in pairs)
    return Discovery(result, shown_runs(data, gridded, left_out), tuple(traces))
