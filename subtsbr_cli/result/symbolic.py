"""Equations as SymPy objects, built from their trees so that no text is evaluated."""

import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy

from subtsbr_cli.result.laws import WeightedTerms, known_term, solved_form, terms_of
from subtsbr_cli.result.model import Equation, Findings, Start
from subtsbr_cli.result.read_back import parameter_places
from subtsbr_cli.terms.expression import DELAY, FUNCTIONS, OPERATIONS, evaluate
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


def _bounded(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
    """On plain numbers, powers and functions go by floats: SymPy would follow 9^9^9^9 for ever."""

    def call(*arguments: Any) -> Any:
        exact = list(map(_exact, arguments))
        plain = all(value.is_real and value.is_number for value in exact)
        if name in ("+", "-", "*", "/", "neg") or not plain:
            return function(*exact)
        with np.errstate(all="ignore"):
            return sympy.sympify(float(OPERATIONS[name](*map(np.float64, exact))))

    return call


_OPERATIONS = {
    name: _bounded(name, function)
    for name, function in {
        "+": operator.add,
        "-": operator.sub,
        "*": operator.mul,
        "/": operator.truediv,
        "^": operator.pow,
        "neg": operator.neg,
        **{name: getattr(sympy, "Abs" if name == "abs" else name) for name in FUNCTIONS},
    }.items()
}


def _term(term: Term) -> Any:
    symbols = {name: sympy.Symbol(name) for name in term.symbols}
    symbols[DELAY] = lambda name, lag: sympy.Function("delay")(sympy.Symbol(name), _exact(lag))
    return _exact(evaluate(term.expression, symbols, _OPERATIONS))


def _sum(terms: WeightedTerms) -> Any:
    return sympy.Add(*(_exact(weight) * _term(term) for term, weight in terms))


def _sympy_equation(equation: Equation, names: Names, parameters: Mapping[Any, Any]) -> Any:
    form = solved_form(equation, names, forms=True)
    if form is None:
        left, means = equation.target, [weight.mean for weight in equation.terms]
        right = _sum(list(zip(terms_of(equation, names), means, strict=True)))
        if (known := known_term(equation, names)) is not None:
            right += _term(known)
    else:
        left, right = equation.solves_for or equation.target, _sum(form[0]) / _sum(form[1])
    return sympy.Eq(_term(Term.parse(left, names)), right.xreplace(parameters), evaluate=False)


def sympy_equations(result: Findings, run: Start | None) -> list[Any]:
    """Every equation, whether or not they form one system. Functions such as sign stay plain."""
    parameters = {
        sympy.Symbol(name): sympy.Float(result.parameters[place].mean)
        for name, place in parameter_places(result, run).items()
    }
    names = result.variables.names
    return [_sympy_equation(equation, names, parameters) for equation in result.equations]
