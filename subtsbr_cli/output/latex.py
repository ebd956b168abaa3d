"""Results as a LaTeX document. Its mathematics is in the subset that Matplotlib also typesets."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import starmap

from subtsbr_cli.output.numbers import addends, estimate_texts, significant
from subtsbr_cli.result.laws import known_term, solved_form
from subtsbr_cli.result.model import Equation, Findings
from subtsbr_cli.terms.expression import FUNCTIONS, Apply, Expression, Number, Symbol
from subtsbr_cli.terms.names import Names
from subtsbr_cli.terms.term import Term
from subtsbr_cli.terms.writing import ATOM, POWER, PRODUCT, SUM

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
# For each operation: its form, how tightly each argument must bind there, and how tightly it does.
_FORMS = {
    "+": ("%s + %s", [SUM, PRODUCT], SUM),
    "-": ("%s - %s", [SUM, PRODUCT], SUM),
    "neg": ("-%s", [PRODUCT], SUM),
    "/": (r"\frac{%s}{%s}", [SUM, SUM], PRODUCT),
    "^": ("%s^{%s}", [ATOM, SUM], POWER),
    **{name: (rf"\{name}\left(%s\right)", [SUM], POWER) for name in FUNCTIONS},
    "sqrt": (r"\sqrt{%s}", [SUM], POWER),
    "abs": (r"\left|%s\right|", [SUM], ATOM),
    "sign": (r"\mathrm{sign}\left(%s\right)", [SUM], POWER),
}
_GREEK_NAMES = """alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho
    sigma tau upsilon phi chi psi omega
    Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"""
_GREEK = {name: f"\\{name}" for name in _GREEK_NAMES.split()}
# Unicode spells it "lamda".
_GREEK |= {
    unicodedata.lookup(
        f"GREEK {'CAPITAL' if name[0].isupper() else 'SMALL'} LETTER {name.replace('mb', 'm')}"
    ): macro
    for name, macro in _GREEK.items()
}
_GREEK["\N{MICRO SIGN}"] = r"\mu"
_TEXT = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    **{letter: f"${macro}$" for letter, macro in _GREEK.items() if len(letter) == 1},
}


def _character(character: str) -> str:
    """One that pdfLaTeX has no glyph for is given by its code point."""
    has_glyph = character.isprintable() and ord(character) <= 0xFF
    return _TEXT.get(character, character if has_glyph else f"(U+{ord(character):04X})")


def escaped(text: str) -> str:
    """`text` for text mode."""
    return "".join(map(_character, unicodedata.normalize("NFC", " ".join(text.split()))))


def number_latex(text: str) -> str:
    """`1.5e-07` as a power of ten."""
    mantissa, _, exponent = text.partition("e")
    return rf"{mantissa} \times 10^{{{int(exponent)}}}" if exponent else mantissa


def _word(text: str) -> str:
    if text in _GREEK:
        return _GREEK[text]
    if not text.isascii():
        return rf"\text{{{escaped(text)}}}"
    return text if len(text) == 1 or text.isdigit() else rf"\mathrm{{{escaped(text)}}}"


def name_latex(name: str) -> str:
    """`xi1` and `k_on` get subscripts."""
    if match := re.fullmatch(r"([^\W\d_]+)(?:_([^\W_]+)|([0-9]+))", name):
        return f"{_word(match[1])}_{{{_word(match[2] or match[3])}}}"
    return _word(name)


def _symbol(name: str, names: Names) -> tuple[str, int]:
    variable, orders = names.split(name)
    if not any(orders):
        return name_latex(name), ATOM
    if names.discrete:
        return rf"{{{name_latex(variable)}}}_{{\mathrm{{next}}}}", ATOM

    def raised(base: str, order: int) -> str:
        return base if order == 1 else f"{base}^{{{order}}}"

    d = r"\partial" if names.space else "d"
    per_axis = zip(map(name_latex, names.axes), orders, strict=True)
    below = r"\,".join(raised(f"{d} {axis}", order) for axis, order in per_axis if order)
    return rf"\frac{{{raised(d, sum(orders))} {name_latex(variable)}}}{{{below}}}", PRODUCT


def _bracketed(text: str, binding: int, needed: int) -> str:
    return text if binding >= needed else rf"\left({text}\right)"


def _beside(left: str, right: str) -> str:
    """Two factors. A dot keeps digits from running together."""
    return left + (r" \cdot " if right[0].isdigit() else r"\,") + right


def _node(node: Expression, names: Names) -> tuple[str, int]:
    """The text, and how tightly it binds."""
    if isinstance(node, Symbol):
        return _symbol(node.name, names)
    if isinstance(node, Number):
        text = f"{node.value:.12g}".replace("3.14159265359", r"\pi ")
        return number_latex(text), SUM if "-" in text or "e" in text else ATOM
    parts = [_node(argument, names) for argument in node.arguments]
    if node.operation in _FORMS:
        form, needs, binding = _FORMS[node.operation]
        texts = (_bracketed(*part, need) for part, need in zip(parts, needs, strict=True))
        return form % tuple(texts), binding
    first, left, right = node.arguments[0], parts[0][0], _bracketed(*parts[1], PRODUCT)
    if node.operation == "delay":
        return rf"{left}\left({name_latex(names.time)} - {right}\right)", ATOM
    if isinstance(first, Apply) and first.operation in ("neg", "*") and left.startswith("-"):
        # A leading minus needs no brackets, and becomes that of the whole product.
        return _beside(left, right), SUM
    return _beside(_bracketed(*parts[0], PRODUCT), right), PRODUCT


def term_latex(term: Term, names: Names) -> str:
    return _bracketed(*_node(term.expression, names), PRODUCT)


def _weighted(term: Term, weight: float, size: str, names: Names) -> str:
    """`size` is the text of the weight without its sign."""
    text = term_latex(term, names)
    if not term.factors or text.startswith(r"\frac{1}"):
        text = text.replace("1", size, 1)
    elif size != "1":
        text = _beside(size, text)
    return f"- {text.rstrip()}" if weight < 0 else text.rstrip()


def equation_latex(equation: Equation, names: Names, *, with_std: bool) -> list[str]:
    """The target, and then the pieces of the right side, between which a line may break."""
    known = known_term(equation, names)
    products = [_node(known.expression, names)[0]] if known else []
    for weight in equation.terms:
        mean, std = map(number_latex, estimate_texts(abs(weight.mean), weight.std))
        size = rf"({mean} \pm {std})" if with_std else mean
        products.append(_weighted(Term.parse(weight.term, names), weight.mean, size, names))
    return [term_latex(Term.parse(equation.target, names), names), *addends(products)]


def solved_latex(equation: Equation, names: Names) -> str | None:
    """An implicit equation solved for its derivative, where that can be done."""
    form = solved_form(equation, names)
    if form is None or equation.solves_for is None:
        return None

    def product(term: Term, weight: float) -> str:
        size = "1" if abs(weight) == 1 else number_latex(significant(abs(weight)))
        return _weighted(term, weight, size, names)

    numerator, denominator = (" ".join(addends(starmap(product, side))) for side in form)
    quotient = numerator if denominator == "1" else rf"\frac{{{numerator}}}{{{denominator}}}"
    return f"{term_latex(Term.parse(equation.solves_for, names), names)} = {quotient}"


def _rows(result: Findings) -> Iterator[str]:
    """Those of its `align*` block."""
    for equation in result.equations:
        target, *pieces = equation_latex(equation, result.variables.names, with_std=True)
        for start in range(0, len(pieces), TERMS_PER_LINE):
            opening = r"&\quad" if start else f"{target} &="
            yield " ".join([opening, *pieces[start : start + TERMS_PER_LINE]])
        if note := ": ".join(filter(None, (equation.name, equation.where))):
            yield rf"&\qquad \text{{({escaped(note)})}}"
        if solved := solved_latex(equation, result.variables.names):
            yield r"\text{so}\quad " + solved.replace(" = ", " &= ", 1)
    for parameter in result.parameters:
        mean, std = map(number_latex, estimate_texts(parameter.mean, parameter.std))
        run = "" if parameter.run is None else rf"\quad \text{{({escaped(parameter.run)})}}"
        yield rf"{name_latex(parameter.name)} &= {mean} \pm {std}{run}"


def latex_text(results: Sequence[Findings]) -> str:
    """A document for pdfLaTeX, with a section for each result."""
    lines = [_PREAMBLE]
    for result in results:
        lines.append(rf"\section*{{{escaped(result.config)}}}")
        if rows := " \\\\\n".join(f"  {row}" for row in _rows(result)):
            lines += [r"\begin{align*}", rows, r"\end{align*}"]
        lines += [rf"\par Warning: {escaped(warning.message)}" for warning in result.warnings]
        lines.append("")
    return "\n".join([*lines, "\\end{document}\n"])
