"""`subtsbr discover`."""

from collections.abc import Generator
from contextlib import closing
from pathlib import Path
from textwrap import indent
from typing import TYPE_CHECKING, get_args

import click

from subtsbr_cli.commands.common import FILE, say
from subtsbr_cli.commands.running import cluster_at, overrides_from, running_options, show_progress
from subtsbr_cli.notices import Code

if TYPE_CHECKING:
    from subtsbr_cli.pipeline.batch import Outcome

WARNINGS_UNDER_STRICT = 3


def _tell(outcome: "Outcome", *, new: bool, several: bool, quiet: bool) -> None:
    from subtsbr_cli.result.diagnostics import Failure

    if isinstance(outcome, Failure):
        say(f"Error: {outcome.error}")
    elif not quiet:
        origin = f"{outcome.result.config}: "
        if not new:
            say(f"{origin}up to date, skipped.")
        for warning in outcome.result.warnings:
            say(f"Warning [{warning.code}]: {origin * several}{warning.message}")


@click.command()
@click.argument("configs", metavar="CONFIG_OR_DATA...", nargs=-1, required=True)
@click.option(
    "--format",
    "format_name",
    type=click.Choice(["text", "json", "csv", "latex"]),
    help="Default: text, or as --output's suffix implies; json for a folder.",
)
@click.option(
    "--output", "-o", metavar="PATH", help="A file, or a folder (DIR/) for one result per config."
)
@click.option("--report", type=FILE, metavar="FILE.html", help="Also write a page with figures.")
@click.option("--resume", is_flag=True, help="Skip configs whose result in the folder is current.")
@click.option("--strict", is_flag=True, help="Exit with status 3 if there is any warning.")
@click.option(
    "--allow",
    "allowed",
    multiple=True,
    type=click.Choice(get_args(Code)),
    metavar="CODE",
    help="With --strict, this warning does not change the exit status. Repeatable.",
)
@running_options
def discover(
    configs: tuple[str, ...],
    format_name: str | None,
    output: str | None,
    report: Path | None,
    resume: bool,
    strict: bool,
    allowed: tuple[str, ...],
    assignments: tuple[str, ...],
    seed: int | None,
    jobs: int | None,
    scheduler: str | None,
    quiet: bool,
    **tls: str | None,
) -> None:
    """Find the equations that each config asks for.

    For a data file, a config is guessed as by init, and shown.
    """
    watch = show_progress(quiet)
    overrides = overrides_from(assignments, seed)

    from subtsbr_cli.commands.destination import Destination
    from subtsbr_cli.execution.cores import usable_cores
    from subtsbr_cli.output.files import check_output, write_atomically
    from subtsbr_cli.pipeline.guessing import with_notices
    from subtsbr_cli.pipeline.plan import plan_batch
    from subtsbr_cli.result.diagnostics import Discovery, Failure

    plan = plan_batch(configs, overrides)
    destination = Destination(output, format_name, configs, plan.inputs, resume)
    if report:
        check_output(
            report,
            [*plan.inputs, *destination.files, *filter(None, [destination.path])],
            "--report",
        )

    for origin, starter in plan.guesses.items():
        if not quiet:
            from subtsbr_cli.starter.yaml_text import starter_text

            say(f"Guessed a config for {origin}. To change it, use --set, or save it with init.")
            say(indent(starter_text(starter, origin), "  "))

    def as_they_finish() -> Generator[tuple[int, "Outcome", bool], None, None]:
        yield from ((position, failure, True) for position, failure in plan.failures.items())
        if not plan.configs:
            return
        with cluster_at(scheduler, tls) as cluster:
            from subtsbr_cli.pipeline.batch import run_batch

            yield from run_batch(
                plan.configs,
                jobs or usable_cores(),
                cluster,
                stored=destination.files if resume else None,
                for_report=bool(report),
                watch=watch,
                piped=plan.piped,
            )

    finished = {}
    # Closing stops the workers at once if a result cannot be written.
    with closing(as_they_finish()) as stream:
        for position, outcome, new in stream:
            if new and isinstance(outcome, Discovery) and configs[position] in plan.guesses:
                outcome = with_notices(outcome, plan.guesses[configs[position]].notices)
            finished[position] = outcome
            if new:
                entry = outcome.result if isinstance(outcome, Discovery) else outcome
                destination.finished(position, [entry])
            _tell(outcome, new=new, several=len(configs) > 1, quiet=quiet)
    outcomes = [finished[position] for position in sorted(finished)]
    discoveries = [one for one in outcomes if isinstance(one, Discovery)]
    failures = [one for one in outcomes if isinstance(one, Failure)]
    destination.close([one.result if isinstance(one, Discovery) else one for one in outcomes])
    if report and (discoveries or not report.is_file()):
        from subtsbr_cli.output.report import report_html

        write_atomically(
            report, report_html(discoveries, [(one.config, one.error) for one in failures])
        )
    warned = strict and any(
        warning.code not in allowed for one in discoveries for warning in one.result.warnings
    )
    status = max(
        (one.exit_status for one in failures), default=WARNINGS_UNDER_STRICT if warned else 0
    )
    click.get_current_context().exit(status)
