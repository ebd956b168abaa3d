"""One config, from its data to its result."""

from collections.abc import Mapping

from subtsbr_cli.config.schema import Config
from subtsbr_cli.diagnosis.checks import run_checks
from subtsbr_cli.diagnosis.context import Context
from subtsbr_cli.execution.cores import single_threaded_blas
from subtsbr_cli.execution.threads import Threads
from subtsbr_cli.pipeline.field_check import check_field
from subtsbr_cli.pipeline.fitting import fit_goals
from subtsbr_cli.pipeline.preparation import prepare
from subtsbr_cli.pipeline.report_data import runs_for_report
from subtsbr_cli.pipeline.writing.data import cell_notices
from subtsbr_cli.pipeline.writing.result import result_of, with_warnings
from subtsbr_cli.result.diagnostics import Discovery
from subtsbr_cli.result.model import Findings
from subtsbr_cli.workers import Workers


@single_threaded_blas()
def run_discovery(
    config: Config,
    workers: Workers,
    frame: object = None,
    contents: Mapping[str, bytes] | None = None,
    *,
    jobs: int = 1,
    for_report: bool = False,
) -> Discovery:
    """`workers` share out subsamples and chunks; `jobs` threads, a field's variables and laws."""
    prepared = prepare(config, frame, contents, workers, Threads(jobs))
    data = prepared.data
    fitted = fit_goals(prepared, workers, jobs)
    result = result_of(config, fitted)
    field_fit = check_field(result, data)
    if field_fit:
        result = result.model_copy(update={"fit": result.fit | dict(field_fit.agreements)})
    notices = [
        *data.table.notices,
        *fitted.row_notices,
        *cell_notices(data.table, fitted.outlying_cells),
        *prepared.notices,
        *run_checks(Context(fitted, result, workers, field_fit)),
    ]
    result = with_warnings(result, notices)
    if not for_report:
        return Discovery(result, (), ())
    traces = tuple(answer.trace for answer in fitted.answers)
    return Discovery(result, runs_for_report(data, result), traces)


@single_threaded_blas()
def redraw(config: Config, result: Findings, contents: Mapping[str, bytes]) -> Discovery:
    """A stored result with its data, for a report. How each fit went is not stored."""
    return Discovery(result, runs_for_report(prepare(config, None, contents).data, result), ())
