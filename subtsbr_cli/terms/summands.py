"""A right side multiplied out, as terms with coefficients that do not vary."""

from collections.abc import Collection
from itertools import product

from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.expression import Apply, Expression
from subtsbr_cli.terms.term import Term

# A product that would multiply out to more terms than this stays as it is.
MAX_SUMMANDS = 200

_Parts = list[tuple[Expression, Term]]
"""Terms, each after its coefficient."""


def _negated(parts: _Parts) -> _Parts:
    return [(ex.multiply(ex.MINUS_ONE, coefficient), term) for coefficient, term in parts]


def _divided(parts: _Parts, divisor: Expression, *, varies: bool) -> _Parts:
    """The divisor goes into each term if it `varies`, and else into each coefficient."""
    if not varies:
        return [(ex.apply("/", coefficient, divisor), term) for coefficient, term in parts]
    return [
        (coefficient, Term.from_expression(ex.apply("/", term.expression, divisor)))
        for coefficient, term in parts
    ]


def _parts(node: Expression, fixed: Collection[str]) -> _Parts:
    if all(name in fixed for name in ex.symbols(node)):
        return [(node, Term())]
    if isinstance(node, Apply) and node.operation in ("+", "-", "neg", "*", "/"):
        sides = [_parts(argument, fixed) for argument in node.arguments]
        first, last = sides[0], sides[-1]
        match node.operation:
            case "+":
                return first + last
            case "-":
                return first + _negated(last)
            case "neg":
                return _negated(first)
            case "*" if len(first) * len(last) <= MAX_SUMMANDS:
                return [(ex.multiply(a, b), s * t) for (a, s), (b, t) in product(first, last)]
            case "/":
                varies = any(term.factors for _, term in last)
                return _divided(first, node.arguments[1], varies=varies)
    return [(ex.ONE, Term.from_expression(node))]


def summands(expression: Expression, fixed: Collection[str]) -> dict[Term, Expression]:
    """Each term with its coefficient, which reads only the `fixed` names."""
    totals: dict[Term, Expression] = {}
    for coefficient, term in _parts(expression, fixed):
        totals[term] = ex.add(totals.get(term, ex.ZERO), coefficient)
    return {term: total for term, total in totals.items() if total != ex.ZERO}
