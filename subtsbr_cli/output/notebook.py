"""A result as a notebook shows it."""

from markupsafe import Markup

from subtsbr_cli.output import figures, text
from subtsbr_cli.output.escape import printable
from subtsbr_cli.output.latex import equation_latex
from subtsbr_cli.output.numbers import estimate_texts
from subtsbr_cli.result.model import Findings


def notebook_html(result: Findings) -> str:
    """Equations are drawn as SVG, so they need no script. Users' text is kept from MathJax."""
    lines: list[str] = [printable(text.agreement_sentence(result))]
    with figures.styled():
        for equation in result.equations:
            target, *pieces = equation_latex(equation, result.variables.names, with_std=True)
            latex = " ".join([target, "=", *pieces])
            lines.append(figures.typeset(latex, text.equation_text(equation)))
            lines.append(printable(text.dropped_sentence(equation)))
    for parameter in result.parameters:
        mean, std = estimate_texts(parameter.mean, parameter.std)
        lines.append(printable(f"{parameter.label} = {mean} ± {std}"))
    for warning in result.warnings:
        lines.append(printable(f"{text.warning_label(warning)}: {warning.message}"))
    body = Markup("").join(Markup("<p>{}</p>").format(line) for line in lines if line)
    return str(Markup('<div class="tex2jax_ignore mathjax_ignore">{}</div>').format(body))
