"""`subtsbr simulate`: solve a discovered model."""

import math
import re
from pathlib import Path
from typing import Any

import click

from subtsbr_cli.commands.common import FILE, emit, say
from subtsbr_cli.errors import InputError
from subtsbr_cli.output.files import check_output, image_format, write_atomically
from subtsbr_cli.simulation import BOUNDARIES, INTERPOLATIONS, MAX_DRAWS, MIN_DRAWS

# Thirty runs that blow up need not give thirty lines.
MAX_WARNINGS = 10
WARNINGS_UNDER_STRICT = 3


def _number(text: str) -> float:
    import numpy as np

    from subtsbr_cli.terms.expression import Expression, Number, evaluate
    from subtsbr_cli.terms.parser import Parser

    def resolve(name: str) -> Expression:
        if name != "pi":
            raise InputError(f"'{text}' is not a number. Write one such as 100 or 2*pi.")
        return Number(math.pi)

    if re.search(r"\d([-/.])\d+\1\d|\d:\d", text):
        raise click.BadParameter(
            f"'{text}' looks like a date or a clock time. Give the time since the earliest row of "
            "the data, as a number."
        )
    try:
        with np.errstate(all="ignore"):
            value = float(evaluate(Parser(text, resolve).parse(), {}))
    except InputError as error:
        raise click.BadParameter(str(error)) from None
    if not math.isfinite(value):
        raise click.BadParameter(f"'{text}' is not a finite number.")
    return value


def _time(_context: click.Context, option: click.Parameter, text: str | None) -> float | None:
    value = None if text is None else _number(text)
    if option.name == "step" and value is not None and value <= 0:
        raise click.BadParameter("a step must be greater than 0.")
    return value


def _domain(_context: click.Context, _option: click.Parameter, text: str | None) -> Any:
    if text is not None and text.count(",") not in (1, 3):
        raise click.BadParameter("write the two ends, as in 0,5, or those of each axis: 0,5,0,2.")
    return None if text is None else tuple(map(_number, text.split(",")))


def _grid(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    counts: Any = click.IntRange(4, 100_000)
    return text and tuple(counts.convert(count, option, context) for count in text.split(","))


@click.command()
@click.argument("source", metavar="RESULT.json")
@click.option(
    "--initial",
    multiple=True,
    metavar="STATE",
    help="x=0.6,y=0.2, u=sin(x) or a CSV. Repeat it for more runs.",
)
@click.option(
    "--inputs",
    "--input",
    multiple=True,
    metavar="INPUTS",
    help="k=2,force=sin(t) or a CSV. Repeatable.",
)
@click.option("--until", callback=_time, metavar="T", help="The last time. Default: the data's.")
@click.option(
    "--start", callback=_time, metavar="T", help="The first time. Default: the data's, or 0."
)
@click.option("--step", callback=_time, metavar="DT", help="The time between rows.")
@click.option(
    "--points", type=click.IntRange(2, 5_000_000), metavar="N", help="The number of times."
)
@click.option("--against", metavar="DATA.csv", help="Score the prediction on these data.")
@click.option("--plot", type=FILE, metavar="FILE", help="Draw it, as PNG, SVG or PDF.")
@click.option("--output", "-o", type=FILE, help="Write the CSV here, not to standard output.")
@click.option(
    "--boundary",
    type=click.Choice(BOUNDARIES),
    help="PDE: for edges with no condition. fixed keeps the initial values; data reads --against.",
)
@click.option("--periodic", multiple=True, metavar="AXIS", help="PDE: this axis is periodic.")
@click.option("--left", multiple=True, metavar="VALUES", help="PDE: the left edge, as in u=sin(t).")
@click.option(
    "--right", multiple=True, metavar="VALUES", help="PDE: the right edge, as in u_x=-2*(u-1)."
)
@click.option("--bottom", multiple=True, metavar="VALUES", help="PDE: the second axis's low edge.")
@click.option("--top", multiple=True, metavar="VALUES", help="PDE: its high edge, as in u_y=0.")
@click.option("--edges", multiple=True, metavar="VALUES", help="PDE: all other edges, as in u=0.")
@click.option(
    "--domain",
    callback=_domain,
    metavar="A,B[,C,D]",
    help="PDE: the ends of each axis. Default: the data's.",
)
@click.option("--grid", callback=_grid, metavar="N[,M]", help="PDE: the number of positions.")
@click.option(
    "--interpolation",
    type=click.Choice(list(INTERPOLATIONS)),
    help="Of inputs between their times. Default: as in the fit.",
)
@click.option(
    "--draws",
    type=click.IntRange(0, MAX_DRAWS),
    metavar="N",
    help="Posterior draws; 0 for no band. Default: 200, or 40 for a PDE.",
)
@click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="Seeds the draws.")
@click.option("--max-steps", type=click.IntRange(1), metavar="N", help="The solver's step budget.")
@click.option(
    "--equation",
    "equations",
    multiple=True,
    metavar="NAME",
    help="Use only the equations with these names or targets. Repeatable.",
)
@click.option(
    "--run", metavar="LABEL", help="The run whose start and parameters to use. Default: the first."
)
@click.option("--select", metavar="N|CONFIG", help="One of several results in the file.")
@click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="KEY=VALUE",
    help="How to read the CSVs, as in data.run=trial. Repeatable.",
)
@click.option("--strict", is_flag=True, help="Exit with status 3 on a warning.")
def simulate(source: str, **options: Any) -> None:
    """Solve a discovered model, with 95% bands.

    \b
    Examples:
      subtsbr simulate result.json --initial x=0.6,y=0.2 --until 100
      subtsbr simulate result.json --against new.csv --plot check.png
      subtsbr simulate plate.json --initial "u=sin(x)*sin(y)" --edges u=0 --until 1
    """
    from subtsbr_cli.config.load import parse_overrides
    from subtsbr_cli.output.prediction_text import prediction_csv, score_text
    from subtsbr_cli.result.model import Findings
    from subtsbr_cli.result.reading import read_findings
    from subtsbr_cli.simulation.request import request_of
    from subtsbr_cli.simulation.run import prepare

    output, plot = options["output"], options["plot"]
    if 0 < (options["draws"] or 0) < MIN_DRAWS:
        raise InputError(f"A 95% band needs --draws {MIN_DRAWS} or more. For no band, use 0.")
    plot_format = image_format(plot) if plot else ""
    result = read_findings(Findings, source, options["select"])
    request = request_of(options | {"overrides": parse_overrides(options["assignments"])})
    prepared = prepare(result, request, options["equations"])
    used = [Path(source), Path(result.config), *prepared.paths]
    used += [Path(result.config).parent / file.path for file in result.data.files]
    for option, path in (("--output", output), ("--plot", plot)):
        if path is not None and str(path) != "-":
            check_output(path, used, option)
            used.append(path)

    simulation = prepared.run(**{key: options[key] for key in ("draws", "seed", "max_steps")})
    emit(prediction_csv(simulation.predictions, result.variables.names), output)
    if plot:
        from subtsbr_cli.output.prediction_plot import prediction_plot

        write_atomically(plot, prediction_plot(simulation.compared, result.variables, plot_format))
    warnings = [f"Warning: {warning}" for warning in simulation.warnings]
    if len(warnings) > MAX_WARNINGS:
        warnings[MAX_WARNINGS:] = [f"There are {len(warnings) - MAX_WARNINGS} more warnings."]
    for line in (*simulation.notes, *warnings, *map(score_text, simulation.scores)):
        say(line)
    if options["strict"] and warnings:
        click.get_current_context().exit(WARNINGS_UNDER_STRICT)
