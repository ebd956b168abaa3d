"""One self-contained HTML page for one or more discoveries."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from importlib import resources

import jinja2
import numpy as np
import yaml
from markupsafe import Markup

from subtsbr_cli.errors import listing
from subtsbr_cli.output import figures, numbers, text
from subtsbr_cli.output.escape import printable
from subtsbr_cli.output.latex import equation_latex, solved_latex
from subtsbr_cli.output.report_figures import field_images, fit_images, series_image
from subtsbr_cli.result.diagnostics import Discovery, RunData
from subtsbr_cli.result.model import Equation, Findings
from subtsbr_cli.simulation.replay import Replay, replay
from subtsbr_cli.simulation.score import Z95
from subtsbr_cli.simulation.signals import short_label
from subtsbr_cli.terms.names import Names
from subtsbr_cli.version import __version__

# As many as can be told apart in one panel.
MAX_SERIES_RUNS = 5
# Each run of a field takes a row of heat maps for every state.
MAX_FIELD_RUNS = 2
# The JSON result lists them all.
MAX_OUTLIERS_LISTED = 100

_Gallery = tuple[list[Markup], list[str]]
"""Images, and the sentences under them."""


def _typeset_pieces(equation: Equation, names: Names) -> list[Markup]:
    """The equation, in pieces between which a line may break."""
    target, first, *rest = equation_latex(equation, names, with_std=False)
    # Set alone, a piece's sign would be spaced as a unary one.
    latex = [rf"{target}\, =", first, *(rf"{piece[0]}\;{piece[1:]}" for piece in rest)]
    plain = [equation.known] if equation.known else []
    for weight in equation.terms:
        plain.append(numbers.product_text(numbers.significant(weight.mean), weight.term))
    return list(map(figures.typeset, latex, [f"{equation.target} =", *numbers.addends(plain)]))


def _remarks(runs: Sequence[RunData], replays: Sequence[Replay]) -> list[str]:
    """A solver's warning keeps its first sentence: the rest is advice on `simulate`."""
    remarks = []
    if any(mask.any() for run in runs for mask in run.outlying.values()):
        remarks.append("Red crosses are outliers.")
    remarks += dict.fromkeys(solved.remark for solved in replays)
    for run, solved in zip(runs, replays, strict=True):
        if solved.prediction:
            prefix = f"Run {short_label(run.label)}: " if len(runs) > 1 else ""
            for warning in solved.prediction.warnings:
                remarks.append(prefix + re.split(r"(?<=\.) ", warning)[0])
    return remarks


def _series_gallery(result: Findings, runs: Sequence[RunData], total: int) -> _Gallery:
    """A panel for each state, with these of the `total` runs."""
    declared = result.variables
    replays = [replay(result, run) for run in runs]
    pairs = [(run, solved.prediction) for run, solved in zip(runs, replays, strict=True)]
    key = "Dots are measurements."
    if any(solved.prediction for solved in replays):
        key += " Lines are the solved model, shaded with its 95% band."
    if declared.hidden:
        key += f" Hidden, and so only fitted: {listing(declared.hidden)}."
    if total > 1:
        key += f" Each colour is a run; {len(runs)} of {total} are shown."
    images = [series_image(state, pairs, declared) for state in declared.names.evolving]
    return images, [key, *_remarks(runs, replays)]


def _galleries(discovery: Discovery) -> Iterator[_Gallery]:
    result, total = discovery.result, max(discovery.result.data.runs, len(discovery.runs))
    if series := [run for run in discovery.runs if len(run.axes) < 2]:
        yield _series_gallery(result, series[:MAX_SERIES_RUNS], total)
    for run in [run for run in discovery.runs if len(run.axes) >= 2][:MAX_FIELD_RUNS]:
        solved, images = replay(result, run), list[Markup]()
        for state in result.variables.states:
            images += field_images(state, run, solved.prediction, result.variables)
        heading = [f"Run {short_label(run.label)}, one of {total}."] if total > 1 else []
        yield images, heading + _remarks([run], [solved])


def _shown(value: object) -> object:
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def report_html(discoveries: Sequence[Discovery], failures: Sequence[tuple[str, str]] = ()) -> str:
    """`failures` holds the config and the error message of each discovery that gave no result."""
    environment = jinja2.Environment(
        autoescape=True,
        finalize=_shown,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        significant=numbers.significant,
        weight=numbers.weight_text,
        percent=lambda share: f"{100 * share:.3g}%" if share >= 1e-4 else "under 0.01%",
        listing=listing,
        yaml=partial(yaml.safe_dump, sort_keys=False, allow_unicode=True, default_flow_style=None),
        typeset=figures.typeset,
        typeset_pieces=_typeset_pieces,
        solved_latex=solved_latex,
        galleries=_galleries,
        fit_images=fit_images,
    )
    source = resources.files(__package__).joinpath("report.html.jinja").read_text("utf-8")
    constants = {"version": __version__, "z95": Z95, "most_outliers": MAX_OUTLIERS_LISTED}
    template = environment.from_string(source, constants)
    with figures.styled(), np.errstate(all="ignore"):
        return template.render(discoveries=discoveries, failures=failures, text=text)
