"""Results as a LaTeX document."""

from collections.abc import Sequence

from subtsbr_cli.output.latex_math import (
    escaped,
    parameter_latex,
    right_side,
    solved_latex,
    term_latex,
)
from subtsbr_cli.result.model import Equation, Findings
from subtsbr_cli.terms.names import Names
from subtsbr_cli.terms.term import Term

# Three weights with their deviations fill the width of the page.
TERMS_PER_LINE = 3

_PREAMBLE = r"""\documentclass{article}
\usepackage[T1]{fontenc}
\usepackage[margin=2cm]{geometry}
\usepackage{amsmath}
\allowdisplaybreaks
\begin{document}
Each weight is a posterior mean $\pm$ one standard deviation.
"""


def _aligned(equation: str) -> str:
    return equation.replace(" = ", " &= ", 1)


def _rows(equation: Equation, names: Names) -> list[str]:
    pieces = right_side(equation, names, with_std=True)
    first, *rest = (
        " ".join(pieces[start : start + TERMS_PER_LINE])
        for start in range(0, len(pieces), TERMS_PER_LINE)
    )
    rows = [f"{term_latex(Term.parse(equation.target, names), names)} &= {first}"]
    rows += [rf"&\quad {line}" for line in rest]
    if note := ": ".join(filter(None, (equation.name, equation.where))):
        rows.append(rf"&\qquad \text{{({escaped(note)})}}")
    if solved := solved_latex(equation, names):
        rows.append(r"\text{so}\quad " + _aligned(solved))
    return rows


def _section(result: Findings) -> str:
    names = result.variables.names
    rows = [row for equation in result.equations for row in _rows(equation, names)]
    rows += [_aligned(parameter_latex(parameter)) for parameter in result.parameters]
    lines = [rf"\section*{{{escaped(result.config)}}}"]
    if rows:
        lines += [r"\begin{align*}", " \\\\\n".join(f"  {row}" for row in rows), r"\end{align*}"]
    lines += [rf"\par Warning: {escaped(warning.message)}" for warning in result.warnings]
    return "\n".join(lines) + "\n"


def latex_text(results: Sequence[Findings]) -> str:
    """A document for pdfLaTeX, with one `align*` block for each result."""
    return "\n".join([_PREAMBLE, *map(_section, results), "\\end{document}\n"])
