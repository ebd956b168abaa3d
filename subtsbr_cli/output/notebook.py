"""A result as a notebook shows it."""

from markupsafe import Markup

from subtsbr_cli.output import figures
from subtsbr_cli.output.agreement import agreement_sentence
from subtsbr_cli.output.escape import printable
from subtsbr_cli.output.latex_math import right_side, term_latex
from subtsbr_cli.output.numbers import significant, weight_text
from subtsbr_cli.output.report_math import typeset
from subtsbr_cli.output.text import equation_text
from subtsbr_cli.result.model import Findings
from subtsbr_cli.terms.term import Term


def notebook_html(result: Findings) -> str:
    """Equations are drawn as SVG, so they need no script. Users' text is kept from MathJax."""
    names, lines = result.variables.names, list[object]()
    with figures.styled():
        for one in result.equations:
            left = term_latex(Term.parse(one.target, names), names)
            right = " ".join(right_side(one, names, with_std=True))
            lines.append(typeset(f"{left} = {right}", equation_text(one)))
    texts = [
        f"{one.label} = {weight_text(one.mean, one.std)} ± {significant(one.std, 2)}"
        for one in result.parameters
    ]
    texts += [f"Warning [{one.code}]: {one.message}" for one in result.warnings]
    lines = [printable(agreement_sentence(result)), *lines, *map(printable, texts)]
    body = Markup("").join(Markup("<p>{}</p>").format(line) for line in lines if line)
    return str(Markup('<div class="tex2jax_ignore mathjax_ignore">{}</div>').format(body))
