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
from subtsbr_cli.output.agreement import agreement_sentence
from subtsbr_cli.output.escape import printable
from subtsbr_cli.output.latex_math import right_side, solved_latex, term_latex
from subtsbr_cli.output.numbers import significant, weight_text
from subtsbr_cli.output.report_figures import Image, field_images, fit_images, series_image
from subtsbr_cli.output.report_math import typeset
from subtsbr_cli.result.diagnostics import Discovery, FitTrace, RunData
from subtsbr_cli.result.model import Equation
from subtsbr_cli.simulation.replay import Replay, replay
from subtsbr_cli.simulation.score import Z95
from subtsbr_cli.simulation.signals import short_label
from subtsbr_cli.terms.names import Names
from subtsbr_cli.terms.term import Term
from subtsbr_cli.version import __version__

# Runs that can be told apart in one panel, and runs whose heat maps are shown.
MAX_SERIES_RUNS, MAX_FIELD_RUNS = 5, 2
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


def _equation_view(equation: Equation, trace: FitTrace | None, names: Names) -> _EquationView:
    target = term_latex(Term.parse(equation.target, names), names)
    plain = [f"{significant(weight.mean)} {weight.term}" for weight in equation.terms]
    plain[:0] = [equation.known] if equation.known else []
    plain = [text if text[0] == "-" or not n else f"+{text}" for n, text in enumerate(plain)]
    pieces = [typeset(rf"{target}\, =", f"{equation.target} =")]
    first, *rest = right_side(equation, names, with_std=False)
    # Set alone, a piece's sign would be spaced as a unary one.
    spaced = [first, *(rf"{piece[0]}\;{piece[1:]}" for piece in rest)]
    pieces += map(typeset, spaced, plain or ["0"])
    solved = solved_latex(equation, names)
    return _EquationView(
        equation,
        pieces,
        typeset(solved, f"this determines {equation.solves_for}") if solved else None,
        list(fit_images(equation.target, trace)) if trace else [],
    )


def _remarks(runs: Sequence[RunData], replays: Sequence[Replay]) -> list[str]:
    """A solver's warning keeps its first sentence: the rest is advice on `simulate`."""
    marked = any(mask.any() for run in runs for mask in run.outlying.values())
    remarks = ["Red crosses are outliers."] * marked
    remarks += dict.fromkeys(one.remark for one in replays)
    for run, one in zip(runs, replays, strict=True):
        prefix = f"Run {short_label(run.label)}: " * (len(runs) > 1)
        for warning in one.prediction.warnings if one.prediction else ():
            remarks.append(prefix + re.split(r"(?<=\.) ", warning)[0])
    return remarks


def _galleries(discovery: Discovery) -> Iterator[_Gallery]:
    result, declared = discovery.result, discovery.result.variables
    total = max(result.data.runs, len(discovery.runs))
    series = [run for run in discovery.runs if len(run.axes) < 2][:MAX_SERIES_RUNS]
    if series:
        replays = [replay(result, run) for run in series]
        solved = [(run, one.prediction) for run, one in zip(series, replays, strict=True)]
        key = "Dots are measurements."
        if any(one.prediction for one in replays):
            key += " Lines are the solved model, shaded with its 95% band."
        if declared.hidden:
            key += f" Hidden, and so only fitted: {listing(declared.hidden)}."
        if total > 1:
            key += f" Each colour is a run; {len(series)} of {total} are shown."
        yield _Gallery(
            [
                series_image(state, solved, declared)
                for state in (*declared.states, *declared.hidden)
            ],
            [key, *_remarks(series, replays)],
        )
    for run in [run for run in discovery.runs if len(run.axes) >= 2][:MAX_FIELD_RUNS]:
        one = replay(result, run)
        heading = [f"Run {short_label(run.label)}, one of {total}."] * (total > 1)
        yield _Gallery(
            [i for s in declared.states for i in field_images(s, run, one.prediction, declared)],
            heading + _remarks([run], [one]),
        )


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
