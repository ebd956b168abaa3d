"""Names, terms and sums as LaTeX mathematics, in the subset that Matplotlib also typesets."""

import re
import unicodedata

from subtsbr_cli.output.numbers import significant, weight_text
from subtsbr_cli.result.laws import WeightedTerms, known_term, solved_form
from subtsbr_cli.result.model import Equation, ParameterEstimate
from subtsbr_cli.terms.expression import Apply, Expression, Number, Symbol
from subtsbr_cli.terms.names import Names
from subtsbr_cli.terms.term import Term
from subtsbr_cli.terms.writing import Binding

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


def escaped(text: str) -> str:
    """`text` for text mode. What pdfLaTeX has no glyph for is given by its code point."""
    return "".join(
        _TEXT.get(character)
        or (
            character
            if character.isprintable() and ord(character) <= 0xFF
            else f"(U+{ord(character):04X})"
        )
        for character in unicodedata.normalize("NFC", " ".join(text.split()))
    )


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


def _symbol(name: str, names: Names) -> tuple[str, Binding]:
    variable, orders = names.split(name)
    if not any(orders):
        return name_latex(name), Binding.ATOM

    if names.discrete:
        return rf"{{{name_latex(variable)}}}_{{\mathrm{{next}}}}", Binding.ATOM

    def raised(base: str, order: int) -> str:
        return base if order == 1 else f"{base}^{{{order}}}"

    d = r"\partial" if names.space else "d"
    below = r"\,".join(
        raised(f"{d} {name_latex(axis)}", order)
        for axis, order in zip(names.axes, orders, strict=True)
        if order
    )
    return rf"\frac{{{raised(d, sum(orders))} {name_latex(variable)}}}{{{below}}}", Binding.PRODUCT


def _bracketed(text: str, binding: Binding, needed: Binding) -> str:
    return text if binding >= needed else rf"\left({text}\right)"


def _bound(node: Expression, names: Names, needed: Binding) -> str:
    return _bracketed(*_node(node, names), needed)


def _node(node: Expression, names: Names) -> tuple[str, Binding]:
    if isinstance(node, Symbol):
        return _symbol(node.name, names)
    if isinstance(node, Number):
        text = f"{node.value:.12g}".replace("3.14159265359", r"\pi ")
        return number_latex(text), Binding.SUM if "-" in text or "e" in text else Binding.ATOM
    return _operation(node, names)


def _beside(left: str, right: str) -> str:
    """Two factors. A dot keeps digits from running together."""
    return left + (r" \cdot " if right[0].isdigit() else r"\,") + right


def _product(node: Apply, names: Names) -> tuple[str, Binding]:
    first, second = node.arguments
    left, binding = _node(first, names)
    right = _bound(second, names, Binding.PRODUCT)
    if isinstance(first, Apply) and first.operation in ("neg", "*") and left.startswith("-"):
        # A leading minus needs no brackets, and becomes that of the whole product.
        return _beside(left, right), Binding.SUM
    return _beside(_bracketed(left, binding, Binding.PRODUCT), right), Binding.PRODUCT


def _operation(node: Apply, names: Names) -> tuple[str, Binding]:
    def first(needed: Binding = Binding.SUM) -> str:
        return _bound(node.arguments[0], names, needed)

    def last(needed: Binding = Binding.SUM) -> str:
        return _bound(node.arguments[-1], names, needed)

    match node.operation:
        case "+" | "-":
            return f"{first()} {node.operation} {last(Binding.PRODUCT)}", Binding.SUM
        case "neg":
            return f"-{first(Binding.PRODUCT)}", Binding.SUM
        case "*":
            return _product(node, names)
        case "/":
            return rf"\frac{{{first()}}}{{{last()}}}", Binding.PRODUCT
        case "^":
            return f"{first(Binding.ATOM)}^{{{last()}}}", Binding.POWER
        case "sqrt":
            return rf"\sqrt{{{first()}}}", Binding.POWER
        case "abs":
            return rf"\left|{first()}\right|", Binding.ATOM
        case "delay":
            earlier = f"{name_latex(names.time)} - {last(Binding.PRODUCT)}"
            return rf"{first()}\left({earlier}\right)", Binding.ATOM
        case "sign":
            return rf"\mathrm{{sign}}\left({first()}\right)", Binding.POWER
        case function:
            return rf"\{function}\left({first()}\right)", Binding.POWER


def term_latex(term: Term, names: Names) -> str:
    return _bound(term.expression, names, Binding.PRODUCT)


def _weighted(term: Term, size: str, names: Names) -> str:
    text = term_latex(term, names)
    if not term.factors:
        return size
    if text.startswith(r"\frac{1}"):
        return text.replace("1", size, 1)
    return text if size == "1" else _beside(size, text)


def _summands(parts: list[tuple[Term, float, str]], names: Names) -> list[str]:
    """Signed pieces from each term, its weight and the text of the weight's size."""
    pieces: list[str] = []
    for term, weight, size in parts:
        body = _weighted(term, size, names).rstrip()
        if weight < 0:
            pieces.append(f"- {body}")
        else:
            pieces.append(f"+ {body}" if pieces else body)
    return pieces or ["0"]


def right_side(equation: Equation, names: Names, *, with_std: bool) -> list[str]:
    """The sum in pieces, between which a line may break."""
    parts = []
    for weight in equation.terms:
        size = number_latex(weight_text(abs(weight.mean), weight.std))
        if with_std:
            size = rf"({size} \pm {number_latex(significant(weight.std, 2))})"
        parts.append((Term.parse(weight.term, names), weight.mean, size))
    pieces = _summands(parts, names)
    if (known := known_term(equation, names)) is None:
        return pieces
    signed = [
        piece if piece.startswith(("+", "-")) else f"+ {piece}" for piece in pieces[: len(parts)]
    ]
    return [_bound(known.expression, names, Binding.SUM), *signed]


def parameter_latex(parameter: ParameterEstimate) -> str:
    mean = number_latex(weight_text(parameter.mean, parameter.std))
    std = number_latex(significant(parameter.std, 2))
    run = "" if parameter.run is None else rf"\quad \text{{({escaped(parameter.run)})}}"
    return rf"{name_latex(parameter.name)} = {mean} \pm {std}{run}"


def solved_latex(equation: Equation, names: Names) -> str | None:
    """An implicit equation solved for its derivative, where that can be done."""
    form = solved_form(equation, names)
    if form is None or equation.solves_for is None:
        return None

    def total(side: WeightedTerms) -> str:
        sized = [
            (term, weight, "1" if abs(weight) == 1 else number_latex(significant(abs(weight))))
            for term, weight in side
        ]
        return " ".join(_summands(sized, names))

    numerator, denominator = map(total, form)
    quotient = numerator if denominator == "1" else rf"\frac{{{numerator}}}{{{denominator}}}"
    return f"{term_latex(Term.parse(equation.solves_for, names), names)} = {quotient}"
