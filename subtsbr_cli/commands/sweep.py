"""`subtsbr sweep`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

from subtsbr_cli.commands.common import FILE, emit
from subtsbr_cli.commands.running import cluster_at, overrides_from, running_options, show_progress
from subtsbr_cli.errors import InputError, blamed_on
from subtsbr_cli.output.files import check_output, image_format, write_atomically

# Repeats past this change no printed digit.
MAX_REPEATS = 100_000

_axis = partial(click.option, metavar="LIST")


def _values(
    option: str, text: str | None, check: Callable[[Any], Any], words: tuple[str, ...] = ()
) -> list[Any]:
    """A comma-separated list, each entry valid for the config key of the same name."""
    try:
        values = [check(part.strip()) for part in text.split(",")] if text else []
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None
    if any(isinstance(value, str) and value not in words for value in values):
        raise InputError(f"{option} {text}: a sweep needs numbers, as in {option} 10,30,100.")
    return list(dict.fromkeys(values))


def _truth(statements: tuple[str, ...]) -> dict[str, list[str]]:
    truth = {}
    for statement in statements:
        target, equals, terms = statement.partition("=")
        if not equals:
            raise InputError(f"--truth {statement}: write TARGET=TERM,TERM, as in 'x_t=x,x*y'.")
        truth[target.strip()] = [term for term in terms.split(",") if term.strip()]
    return truth


@click.command()
@click.argument("config")
@_axis("--S", "--s", "sizes", help="Rows or fractions, as in 20,60,0.5. Default: 5% to all.")
@_axis("--L", "--l", "counts", help="Numbers of subsamples. Default: 1,3,10,30,100.")
@_axis("--threshold", "thresholds", help="Default: the config's.")
@click.option(
    "--repeats",
    type=click.IntRange(1, MAX_REPEATS),
    default=50,
    show_default=True,
    help="Seeds tried at each setting.",
)
@click.option(
    "--truth",
    multiple=True,
    metavar="TARGET=TERMS",
    help="Score against these terms, as in 'x_t=x,x*y'. Repeatable.",
)
@click.option(
    "--format",
    "format_name",
    type=click.Choice(["text", "csv", "json"]),
    help="Default: text, or as --output's suffix implies.",
)
@click.option("--output", "-o", type=FILE, help="Write the table here.")
@click.option("--plot", type=FILE, help="Draw contour plots: .png, .svg or .pdf.")
@running_options
def sweep(
    config: str,
    sizes: str | None,
    counts: str | None,
    thresholds: str | None,
    repeats: int,
    truth: tuple[str, ...],
    format_name: str | None,
    output: Path | None,
    plot: Path | None,
    assignments: tuple[str, ...],
    seed: int | None,
    jobs: int | None,
    scheduler: str | None,
    quiet: bool,
    **tls: str | None,
) -> None:
    """Run the published algorithm over a grid of S, L and threshold."""
    from subtsbr_cli.config import values
    from subtsbr_cli.config.load import load_config
    from subtsbr_cli.pipeline.plan import data_inputs

    watch = show_progress(quiet)
    grid = (
        _values("--S", sizes, values.subsample_size, ("all",)),
        _values("--L", counts, values.subsample_count),
        _values("--threshold", thresholds, values.threshold, ("auto",)),
    )
    true_terms = _truth(truth)
    loaded = load_config(config, overrides_from(assignments, seed))
    with blamed_on(config):
        inputs = [Path(config), *data_inputs(loaded)]
    if output:
        check_output(output, inputs, "--output")
    if plot:
        image_format(plot)
        check_output(plot, [*inputs, output] if output else inputs, "--plot")

    from subtsbr_cli.execution.cores import usable_cores
    from subtsbr_cli.execution.processes import Processes
    from subtsbr_cli.output.sweep import SWEEP_FORMATS, sweep_plot
    from subtsbr_cli.pipeline.sweep import Study, run_sweep

    with cluster_at(scheduler, tls) as cluster, blamed_on(config):
        workers = watch(cluster or Processes(jobs or usable_cores()), "settings")
        rows = run_sweep(loaded, Study(*grid, repeats, true_terms), workers)
    implied = output.suffix.lower().lstrip(".") if output else ""
    emit(SWEEP_FORMATS.get(format_name or implied, SWEEP_FORMATS["text"])(rows), output)
    if plot:
        write_atomically(plot, sweep_plot(rows, image_format(plot)))
