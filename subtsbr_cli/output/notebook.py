"""A result as a notebook shows it."""

from markupsafe import Markup

from subtsbr_cli.output import figures
from subtsbr_cli.output.escape import printable
from subtsbr_cli.output.latex_math import right_side, term_latex
from subtsbr_cli.output.numbers import significant, weight_text
from subtsbr_cli.output.report_math import typeset
from subtsbr_cli.output.sentences import agreement_sentence, dropped_sentence, warning_label
from subtsbr_cli.output.text import equation_text
from subtsbr_cli.result.model import Findings
from subtsbr_cli.terms.term import Term


def notebook_html(result: Findings) -> str:
    """Equations are drawn as SVG, so they need no script. Users' text is kept from MathJax."""
    names = result.variables.names
    lines: list[str] = [printable(agreement_sentence(result))]
    with figures.styled():
        for equation in result.equations:
            left = term_latex(Term.parse(equation.target, names), names)
            right = " ".join(right_side(equation, names, with_std=True))
            lines.append(typeset(f"{left} = {right}", equation_text(equation)))
            lines.append(printable(dropped_sentence(equation)))
    for parameter in result.parameters:
        mean, std = weight_text(parameter.mean, parameter.std), significant(parameter.std, 2)
        lines.append(printable(f"{parameter.label} = {mean} ± {std}"))
    for warning in result.warnings:
        lines.append(printable(f"{warning_label(warning)}: {warning.message}"))
    body = Markup("").join(Markup("<p>{}</p>").format(line) for line in lines if line)
    return str(Markup('<div class="tex2jax_ignore mathjax_ignore">{}</div>').format(body))
