"""One self-contained HTML page for one or more discoveries."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib import resources

import jinja2
import numpy as np
import yaml
from markupsafe import Markup

from subtsbr_cli.errors import listing
from subtsbr_cli.output import figures
from subtsbr_cli.output.escape import printable
from subtsbr_cli.output.latex_math import right_side, solved_latex, term_latex
from subtsbr_cli.output.numbers import significant, weight_text
from subtsbr_cli.output.report_figures import Image, field_images, fit_images, series_image
from subtsbr_cli.output.report_math import typeset
from subtsbr_cli.output.sentences import agreement_sentence, dropped_sentence, warning_label
from subtsbr_cli.result.diagnostics import Discovery, FitTrace, RunData
from subtsbr_cli.result.model import Equation, Findings
from subtsbr_cli.simulation.replay import Replay, replay
from subtsbr_cli.simulation.score import Z95
from subtsbr_cli.simulation.signals import short_label
from subtsbr_cli.terms.names import Names
from subtsbr_cli.terms.term import Term
from subtsbr_cli.version import __version__

# As many as can be told apart in one panel.
MAX_SERIES_RUNS = 5
# Each run of a field takes a row of heat maps for every state.
MAX_FIELD_RUNS = 2
# The JSON result lists them all.
MAX_OUTLIERS_LISTED = 100


@dataclass(frozen=True)
class _Gallery:
    images: list[Image]
    remarks: list[str]


@dataclass(frozen=True)
class _EquationView:
    equation: Equation
    pieces: list[Markup]
    """The typeset equation. A line may break between pieces."""
    solved: Markup | None
    images: list[Image]


def _plain_pieces(equation: Equation) -> list[str]:
    """What stands for each piece of the right side where it is not seen typeset."""
    pieces = [equation.known] if equation.known else []
    for weight in equation.terms:
        sign = "+" if pieces else ""
        text = f"{significant(weight.mean)} {weight.term}"
        pieces.append(text if text.startswith("-") else sign + text)
    return pieces or ["0"]


def _equation_view(equation: Equation, trace: FitTrace | None, names: Names) -> _EquationView:
    target = term_latex(Term.parse(equation.target, names), names)
    pieces = [typeset(rf"{target}\, =", f"{equation.target} =")]
    first, *rest = right_side(equation, names, with_std=False)
    # Set alone, a piece's sign would be spaced as a unary one.
    spaced = [first, *(rf"{piece[0]}\;{piece[1:]}" for piece in rest)]
    pieces += map(typeset, spaced, _plain_pieces(equation))
    solved = solved_latex(equation, names)
    return _EquationView(
        equation,
        pieces,
        typeset(solved, f"this determines {equation.solves_for}") if solved else None,
        list(fit_images(equation.target, trace)) if trace else [],
    )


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
    return _Gallery(images, [key, *_remarks(runs, replays)])


def _field_gallery(result: Findings, run: RunData, total: int) -> _Gallery:
    solved, images = replay(result, run), list[Image]()
    for state in result.variables.states:
        images += field_images(state, run, solved.prediction, result.variables)
    heading = [f"Run {short_label(run.label)}, one of {total}."] if total > 1 else []
    return _Gallery(images, heading + _remarks([run], [solved]))


def _galleries(discovery: Discovery) -> Iterator[_Gallery]:
    total = max(discovery.result.data.runs, len(discovery.runs))
    series = [run for run in discovery.runs if len(run.axes) < 2]
    fields = [run for run in discovery.runs if len(run.axes) >= 2]
    if series:
        yield _series_gallery(discovery.result, series[:MAX_SERIES_RUNS], total)
    for run in fields[:MAX_FIELD_RUNS]:
        yield _field_gallery(discovery.result, run, total)


def _section(discovery: Discovery) -> dict[str, object]:
    result = discovery.result
    traces = [*discovery.traces, *[None] * len(result.equations)]
    return {
        "result": result,
        "title": f"Equations for {listing(result.variables.states)}",
        "agreement": agreement_sentence(result),
        "equations": [
            _equation_view(equation, trace, result.variables.names)
            for equation, trace in zip(result.equations, traces, strict=False)
        ],
        "galleries": list(_galleries(discovery)),
        "settings": yaml.safe_dump(
            result.settings, sort_keys=False, allow_unicode=True, default_flow_style=None
        ),
    }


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
        significant=significant,
        weight=weight_text,
        dropped_sentence=dropped_sentence,
        warning_label=warning_label,
        percent=lambda share: f"{100 * share:.3g}%" if share >= 1e-4 else "under 0.01%",
    )
    source = resources.files(__package__).joinpath("report.html.jinja").read_text("utf-8")
    with figures.styled(), np.errstate(all="ignore"):
        sections = [_section(discovery) for discovery in discoveries]
    return environment.from_string(source).render(
        sections=sections,
        failures=failures,
        version=__version__,
        z95=Z95,
        most_outliers=MAX_OUTLIERS_LISTED,
    )
