"""Arithmetic expressions as immutable trees, with evaluation and differentiation."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, TypeAlias

import numpy as np


@dataclass(frozen=True)
class Number:
    value: float


@dataclass(frozen=True)
class Symbol:
    name: str


@dataclass(frozen=True)
class Apply:
    """An operator or function from `OPERATIONS`, applied to its arguments."""

    operation: str
    arguments: tuple[Expression, ...]

    @cached_property
    def depth(self) -> int:
        """The most operations between this one and a name or number, counting itself."""
        return 1 + max(node.depth if isinstance(node, Apply) else 0 for node in self.arguments)


Expression: TypeAlias = Number | Symbol | Apply

ZERO: Expression = Number(0.0)
ONE: Expression = Number(1.0)
MINUS_ONE: Expression = Number(-1.0)

DELAY = "delay("
"""Among the values to evaluate with, the function that gives a name as it was some lag earlier."""
# Up to this power, repeated multiplication is several times as fast as np.power.
MAX_MULTIPLIED_POWER = 6


def _raise(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, float) and exponent in range(2, MAX_MULTIPLIED_POWER + 1):
        return reduce(np.multiply, [base] * int(exponent))
    return np.power(base, exponent)


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "tanh": np.tanh,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sign": np.sign,
}
OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": _raise,
    "neg": np.negative,
    **FUNCTIONS,
}


def _divide_or_zero(numerator: Any, denominator: Any) -> Any:
    if np.all(denominator):
        return np.divide(numerator, denominator)
    return np.where(denominator == 0, 0.0, numerator / np.where(denominator == 0, 1.0, denominator))


def _raise_or_zero(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, float) and exponent.is_integer():
        raised = _raise(base, abs(exponent))
        return raised if exponent >= 0 else _divide_or_zero(1.0, raised)
    if np.all(base > 0):
        return np.power(base, exponent)
    zero = np.where(base == 0, exponent != 0, (base < 0) & (exponent != np.floor(exponent)))
    return np.where(zero, 0.0, np.power(np.where(zero, 1.0, base), exponent))


MODEL_RULES: dict[str, Callable[..., Any]] = OPERATIONS | {
    "/": _divide_or_zero,
    "^": _raise_or_zero,
    "sqrt": lambda value: np.sqrt(np.maximum(value, 0)),
    "log": lambda value: np.log(np.abs(np.where(value == 0, 1.0, value))),
}
"""How a model's equations are evaluated, when it is fitted and when it is simulated.

Noise, or a solver's step, can take a state just past the edge of a function's domain, as when a
tank empties. So each function is continued beyond it: a root or fractional power of a negative
number is 0, a logarithm is that of the magnitude, and a pole's own point has the value 0. A
whole power has its usual value, whether the exponent is written or fitted. The compiled solver
follows the same rules. Plain `OPERATIONS` are for checking what users give.
"""


def apply(operation: str, *arguments: Expression) -> Apply:
    return Apply(operation, arguments)


def evaluate(
    expression: Expression,
    values: Mapping[str, Any],
    operations: Mapping[str, Callable[..., Any]] = OPERATIONS,
) -> Any:
    """The value of `expression`. Other `operations` give other algebras, such as SymPy's."""
    if isinstance(expression, Number):
        return expression.value
    if isinstance(expression, Symbol):
        return values[expression.name]
    if expression.operation == "delay":
        name, lag = expression.arguments
        return values[DELAY](symbols(name)[0], evaluate(lag, values, operations))
    arguments = (evaluate(argument, values, operations) for argument in expression.arguments)
    return operations[expression.operation](*arguments)


def symbols(expression: Expression) -> tuple[str, ...]:
    """The names in `expression`, once each, in order of appearance."""
    return tuple(dict.fromkeys(node.name for node in nodes(expression) if isinstance(node, Symbol)))


def nodes(expression: Expression) -> Iterator[Expression]:
    """`expression` and every expression within it."""
    yield expression
    if isinstance(expression, Apply):
        for argument in expression.arguments:
            yield from nodes(argument)


def delays(expression: Expression) -> list[tuple[str, Expression]]:
    """Each name that is read with a delay, and its lag."""
    calls = (node for node in nodes(expression) if isinstance(node, Apply))
    pairs = (call.arguments for call in calls if call.operation == "delay")
    return [(symbols(name)[0], lag) for name, lag in pairs]


def substitute(expression: Expression, replacements: Mapping[str, Expression]) -> Expression:
    if isinstance(expression, Apply):
        arguments = (substitute(argument, replacements) for argument in expression.arguments)
        return apply(expression.operation, *arguments)
    if isinstance(expression, Symbol):
        return replacements.get(expression.name, expression)
    return expression


def add(left: Expression, right: Expression) -> Expression:
    if ZERO in (left, right):
        return right if left == ZERO else left
    return apply("+", left, right)


def multiply(left: Expression, right: Expression) -> Expression:
    if ZERO in (left, right):
        return ZERO
    if ONE in (left, right):
        return right if left == ONE else left
    if isinstance(left, Number) and isinstance(right, Number):
        return Number(left.value * right.value)
    return apply("*", left, right)


def power(base: Expression, exponent: float) -> Expression:
    if exponent in (0, 1):
        return base if exponent else ONE
    return apply("^", base, Number(float(exponent)))


def _power_slopes(f: Expression, x: Expression, y: Expression) -> list[Expression]:
    lowered = power(x, y.value - 1) if isinstance(y, Number) else apply("^", x, apply("-", y, ONE))
    return [multiply(y, lowered), multiply(f, apply("log", x))]


# For each operation f(x) or f(x, y), its derivatives with respect to its arguments.
_SLOPES: dict[str, Callable[..., list[Expression]]] = {
    "+": lambda f, x, y: [ONE, ONE],
    "-": lambda f, x, y: [ONE, MINUS_ONE],
    "*": lambda f, x, y: [y, x],
    "/": lambda f, x, y: [apply("/", ONE, y), multiply(MINUS_ONE, apply("/", f, y))],
    "^": _power_slopes,
    "neg": lambda f, x: [MINUS_ONE],
    "sin": lambda f, x: [apply("cos", x)],
    "cos": lambda f, x: [multiply(MINUS_ONE, apply("sin", x))],
    "tan": lambda f, x: [add(ONE, power(f, 2))],
    "tanh": lambda f, x: [apply("-", ONE, power(f, 2))],
    "exp": lambda f, x: [f],
    "log": lambda f, x: [apply("/", ONE, x)],
    "sqrt": lambda f, x: [apply("/", Number(0.5), f)],
    "abs": lambda f, x: [apply("sign", x)],
    "sign": lambda f, x: [ZERO],
    "delay": lambda f, x, y: [ZERO, ZERO],
}


def differentiate(expression: Expression, name: str) -> Expression:
    """The partial derivative with respect to the symbol `name`."""
    if not isinstance(expression, Apply):
        return ONE if expression == Symbol(name) else ZERO
    outer = _SLOPES[expression.operation](expression, *expression.arguments)
    inner = (differentiate(argument, name) for argument in expression.arguments)
    return reduce(add, map(multiply, outer, inner))
