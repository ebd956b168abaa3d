"""Equations as SymPy objects, built from their trees so that no text is evaluated."""

import math
import operator
from collections.abc import Callable
from typing import Any

import sympy

from subtsbr_cli.result.model import Equation
from subtsbr_cli.result.solved import WeightedTerms, solved_form
from subtsbr_cli.terms.expression import FUNCTIONS, evaluate
from subtsbr_cli.terms.names import Names
from subtsbr_cli.terms.term import Term

# Larger whole numbers stay floats, so that SymPy never expands 9^9^9 exactly.
MAX_EXACT = 1_000


def _exact(value: Any) -> Any:
    """`x^2.0` is `x**2`, and pi is pi."""
    if not isinstance(value, float):
        return value
    if value == math.pi:
        return sympy.pi
    whole = value.is_integer() and abs(value) <= MAX_EXACT
    return sympy.Integer(int(value)) if whole else sympy.Float(value)


def _power(base: Any, exponent: Any) -> Any:
    return base.evalf() ** exponent if base.is_Rational and exponent.is_number else base**exponent


def _on_exact(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments: function(*map(_exact, arguments))


_OPERATIONS = {
    name: _on_exact(function)
    for name, function in {
        "+": operator.add,
        "-": operator.sub,
        "*": operator.mul,
        "/": operator.truediv,
        "^": _power,
        "neg": operator.neg,
        **{name: getattr(sympy, "Abs" if name == "abs" else name) for name in FUNCTIONS},
    }.items()
}


def _term(term: Term) -> Any:
    symbols = {name: sympy.Symbol(name) for name in term.symbols}
    return _exact(evaluate(term.expression, symbols, _OPERATIONS))


def _sum(terms: WeightedTerms) -> Any:
    return sympy.Add(*(_exact(weight) * _term(term) for term, weight in terms))


def sympy_equation(equation: Equation, names: Names) -> Any:
    form = solved_form(equation, names)
    if form is None:
        left = equation.target
        right = _sum([(Term.parse(weight.term, names), weight.mean) for weight in equation.terms])
    else:
        left, right = equation.solves_for or equation.target, _sum(form[0]) / _sum(form[1])
    return sympy.Eq(_term(Term.parse(left, names)), right, evaluate=False)
