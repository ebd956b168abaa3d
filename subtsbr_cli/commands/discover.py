"""`subtsbr discover`."""

from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from textwrap import indent
from typing import TYPE_CHECKING, get_args

import click

from subtsbr_cli.commands.common import FILE, say
from subtsbr_cli.commands.running import cluster_at, overrides_from, running_options, show_progress
from subtsbr_cli.errors import listing, shown, suggest
from subtsbr_cli.notices import DATA_REASONS, Code

if TYPE_CHECKING:
    from subtsbr_cli.pipeline.batch import Outcome
    from subtsbr_cli.pipeline.plan import Plan
    from subtsbr_cli.result.diagnostics import Failure
    from subtsbr_cli.result.model import Findings

WARNINGS_UNDER_STRICT = 3


def _known_warnings(
    _context: click.Context, _option: click.Parameter, allowed: tuple[str, ...]
) -> tuple[str, ...]:
    """Each must be a code or a reason. The checks are slow to import, so codes are tried first."""
    known = [*get_args(Code), *DATA_REASONS]
    if not set(allowed) <= set(known):
        from subtsbr_cli.diagnosis.checks import CHECKS

        known += [check.reason for check in CHECKS]
    for name in allowed:
        if name not in known:
            raise click.BadParameter(
                f"{shown(name)} is neither a warning's code nor its reason. {suggest(name, known)}"
            )
    return allowed


def _tell(outcome: "Outcome", *, new: bool, several: bool, quiet: bool) -> None:
    from subtsbr_cli.result.diagnostics import Failure

    if isinstance(outcome, Failure):
        say(f"Error: {outcome.error}")
    elif not quiet:
        origin = f"{outcome.result.config}: "
        if not new:
            say(f"{origin}up to date, skipped.")
        for warning in outcome.result.warnings:
            say(f"Warning [{warning.code}]: {origin if several else ''}{warning.message}")


def _entry(outcome: "Outcome") -> "Findings | Failure":
    """What is written of it."""
    from subtsbr_cli.result.diagnostics import Discovery

    return outcome.result if isinstance(outcome, Discovery) else outcome


def _show_guesses(plan: "Plan") -> None:
    for origin, starter in plan.guesses.items():
        from subtsbr_cli.starter.yaml_text import starter_text

        say(f"Guessed a config for {origin}. To change it, use --set, or save it with init.")
        say(indent(starter_text(starter, origin), "  "))


def _with_doubts_of_guess(outcome: "Outcome", plan: "Plan", origin: str) -> "Outcome":
    """What was in doubt when a config was guessed becomes a warning of its result."""
    from subtsbr_cli.result.diagnostics import Discovery

    if not (isinstance(outcome, Discovery) and origin in plan.guesses):
        return outcome
    from subtsbr_cli.pipeline.writing.result import with_warnings

    return replace(outcome, result=with_warnings(outcome.result, plan.guesses[origin].notices))


def _write_report(path: Path, outcomes: Sequence["Outcome"]) -> None:
    """A report of nothing but failures does not replace an earlier one."""
    from subtsbr_cli.output.files import write_atomically
    from subtsbr_cli.output.report import report_html
    from subtsbr_cli.result.diagnostics import Discovery, Failure

    discoveries = [outcome for outcome in outcomes if isinstance(outcome, Discovery)]
    failures = [outcome for outcome in outcomes if isinstance(outcome, Failure)]
    errors = [(failure.config, failure.error) for failure in failures]
    if discoveries or not path.is_file():
        write_atomically(path, report_html(discoveries, errors))


def _exit_status(
    outcomes: Sequence["Outcome"], allowed: Sequence[str], *, strict: bool, quiet: bool
) -> int:
    from subtsbr_cli.result.diagnostics import Discovery, Failure

    if statuses := [outcome.exit_status for outcome in outcomes if isinstance(outcome, Failure)]:
        return max(statuses)
    reasons = {
        warning.reason or warning.code: None
        for outcome in outcomes
        if isinstance(outcome, Discovery)
        for warning in outcome.result.warnings
        if warning.code not in allowed and warning.reason not in allowed
    }
    if not (strict and reasons):
        return 0
    if not quiet:
        say(f"--strict failed the run for: {listing(reasons)}. To accept one, give it to --allow.")
    return WARNINGS_UNDER_STRICT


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
    callback=_known_warnings,
    metavar="CODE_OR_REASON",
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
    from subtsbr_cli.output.files import check_output
    from subtsbr_cli.pipeline.plan import plan_batch

    plan = plan_batch(configs, overrides)
    destination = Destination(output, format_name, configs, plan.inputs, resume)
    if report:
        check_output(
            report,
            [*plan.inputs, *destination.files, *filter(None, [destination.path])],
            "--report",
        )

    if not quiet:
        _show_guesses(plan)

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
            if new:
                outcome = _with_doubts_of_guess(outcome, plan, configs[position])
                destination.finished(position, [_entry(outcome)])
            finished[position] = outcome
            _tell(outcome, new=new, several=len(configs) > 1, quiet=quiet)
    outcomes = [finished[position] for position in sorted(finished)]
    destination.close([_entry(outcome) for outcome in outcomes])
    if report:
        _write_report(report, outcomes)
    click.get_current_context().exit(_exit_status(outcomes, allowed, strict=strict, quiet=quiet))
