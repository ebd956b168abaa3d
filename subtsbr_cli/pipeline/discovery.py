"""One config, from its data to its result."""

from collections.abc import Mapping

from subtsbr_cli.config.schema import Config
from subtsbr_cli.execution.cores import single_threaded_blas
from subtsbr_cli.execution.threads import Threads
from subtsbr_cli.pipeline.field_check import with_field_fit
from subtsbr_cli.pipeline.findings import Collector
from subtsbr_cli.pipeline.preparation import prepare
from subtsbr_cli.pipeline.report_data import runs_for_report
from subtsbr_cli.pipeline.trajectories import solve_trajectories
from subtsbr_cli.pipeline.varying_coefficients import with_varying_coefficients
from subtsbr_cli.problem.build import Problem
from subtsbr_cli.problem.goals import Goal
from subtsbr_cli.result.diagnostics import Discovery
from subtsbr_cli.result.model import Declared
from subtsbr_cli.result.result import Result
from subtsbr_cli.selection.implicit import solve_implicit
from subtsbr_cli.selection.solve import Solution, solve
from subtsbr_cli.terms.names import Names
from subtsbr_cli.version import __version__
from subtsbr_cli.workers import Serial, Workers


def _regression(shared: tuple[Names, Workers], item: tuple[Goal, Problem]) -> Solution:
    goal, problem = item
    return (solve_implicit if goal.settings.implicit else solve)(problem, goal, *shared)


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
    data, names, regressions, given = prepared.data, prepared.data.names, {}, None
    together = isinstance(data.threads, Threads) and jobs > 1 and len(prepared.plain) > 1
    shared = (names, Serial() if together else workers)
    found = dict(data.threads.map(_regression, shared, prepared.plain))
    for at, (goal, problem) in enumerate(prepared.plain):
        regressions[id(goal)] = with_varying_coefficients(data, problem, found[at], workers)
    if prepared.informed:
        # SciPy's optimisers are slow to import.
        from subtsbr_cli.selection.given_terms import solve_given

        given = solve_given(data, prepared.informed, prepared.given.parameters, workers)
        regressions |= zip(map(id, prepared.informed), given.solutions, strict=True)
    solutions = {key: solution for key, (_, solution) in regressions.items()}
    solved = solve_trajectories(prepared, solutions, given.values if given else {})

    findings = Collector(prepared, solved, given)
    for goal in prepared.goals:
        findings.add(goal, regressions.get(id(goal)), workers)
    declared = config.variables.model_dump(exclude={"columns"})
    fields = findings.fields()
    parameters = list(dict.fromkeys(one.name for one in fields["parameters"]))
    result = Result(
        config=config.origin,
        **fields,
        variables=Declared(**declared, parameters=parameters, discrete=names.discrete),
        settings=config.as_mapping(),
        seed=config.seed,
        program_version=__version__,
    )
    result = with_field_fit(result, data)
    if not for_report:
        return Discovery(result, (), ())
    return Discovery(result, runs_for_report(data, result), tuple(findings.traces))


@single_threaded_blas()
def redraw(config: Config, result: Result, contents: Mapping[str, bytes]) -> Discovery:
    """A stored result with its data, for a report. How each fit went is not stored."""
    return Discovery(result, runs_for_report(prepare(config, None, contents).data, result), ())
