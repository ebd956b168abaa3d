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
    if isinstance(expression, Apply):
        names = (name for argument in expression.arguments for name in symbols(argument))
        return tuple(dict.fromkeys(names))
    return (expression.name,) if isinstance(expression, Symbol) else ()


def nodes(expression: Expression) -> Iterator[Expression]:
    """`expression` and every expression within it."""
    yield expression
    if isinstance(expression, Apply):
        for argument in expression.arguments:
            yield from nodes(argument)


def delays(expression: Expression) -> list[tuple[str, Expression]]:
    """Each name that is read with a delay, and its lag."""
    return [
        (symbols(node.arguments[0])[0], node.arguments[1])
        for node in nodes(expression)
        if isinstance(node, Apply) and node.operation == "delay"
    ]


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


def _function_slope(call: Apply) -> Expression:
    """f'(x), where `call` is f(x). It is 0 for a sign."""
    x = call.arguments[0]
    match call.operation:
        case "sin":
            return apply("cos", x)
        case "cos":
            return multiply(MINUS_ONE, apply("sin", x))
        case "tan":
            return add(ONE, power(call, 2))
        case "tanh":
            return apply("-", ONE, power(call, 2))
        case "exp":
            return call
        case "log":
            return apply("/", ONE, x)
        case "sqrt":
            return apply("/", Number(0.5), call)
        case "abs":
            return apply("sign", x)
        case _:
            return ZERO


def _slope(expression: Apply, position: int) -> Expression:
    """The derivative of `expression` with respect to its argument at `position`."""
    first, last = expression.arguments[0], expression.arguments[-1]
    match expression.operation, position:
        case ("+", _) | ("-", 0):
            return ONE
        case ("-", 1) | ("neg", _):
            return MINUS_ONE
        case "*", _:
            return expression.arguments[1 - position]
        case "/", 0:
            return apply("/", ONE, last)
        case "/", 1:
            return multiply(MINUS_ONE, apply("/", expression, last))
        case "^", 0:
            if isinstance(last, Number):
                return multiply(last, power(first, last.value - 1))
            return multiply(last, apply("^", first, apply("-", last, ONE)))
        case "^", 1:
            return multiply(expression, apply("log", first))
        case _:
            return _function_slope(expression)


def differentiate(expression: Expression, name: str) -> Expression:
    """The partial derivative with respect to the symbol `name`."""
    if not isinstance(expression, Apply):
        return ONE if expression == Symbol(name) else ZERO
    total: Expression = ZERO
    for position, argument in enumerate(expression.arguments):
        inner = differentiate(argument, name)
        if inner != ZERO:
            total = add(total, multiply(_slope(expression, position), inner))
    return total
