"""A right side multiplied out, as terms with coefficients that do not vary."""

from collections.abc import Collection
from itertools import product

from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.expression import Apply, Expression, Number
from subtsbr_cli.terms.term import Term

# A product that would multiply out to more terms than this stays as it is.
MOST = 200

_Parts = list[tuple[Expression, Term]]


def _parts(node: Expression, fixed: Collection[str]) -> _Parts:
    if all(name in fixed for name in ex.symbols(node)):
        return [(node, Term())]
    if isinstance(node, Apply) and node.operation in ("+", "-", "neg", "*", "/"):
        first = _parts(node.arguments[0], fixed)
        last = first if node.operation == "neg" else _parts(node.arguments[1], fixed)
        negated = [(ex.multiply(Number(-1.0), size), term) for size, term in last]
        match node.operation:
            case "+" | "-":
                return first + (last if node.operation == "+" else negated)
            case "neg":
                return negated
            case "*" if len(first) * len(last) <= MOST:
                return [(ex.multiply(a, b), s * t) for (a, s), (b, t) in product(first, last)]
            case "/" if not any(term.factors for _, term in last):
                return [(ex.apply("/", size, node.arguments[1]), term) for size, term in first]
            case "/":
                below = node.arguments[1]
                return [
                    (size, Term.from_expression(ex.apply("/", term.expression, below)))
                    for size, term in first
                ]
    return [(ex.ONE, Term.from_expression(node))]


def summands(expression: Expression, fixed: Collection[str]) -> dict[Term, Expression]:
    """Each term with its coefficient, which reads only the `fixed` names."""
    found: dict[Term, Expression] = {}
    for size, term in _parts(expression, fixed):
        found[term] = ex.add(found.get(term, ex.ZERO), size)
    return {term: size for term, size in found.items() if size != ex.ZERO}
