"""An expression as text that parses back to it."""

import math
from enum import IntEnum

import numpy as np

from subtsbr_cli.terms.expression import Expression, Number, Symbol


class Binding(IntEnum):
    """How tightly a written form holds together. It is bracketed where its place needs more."""

    SUM = 0
    PRODUCT = 1
    POWER = 2
    ATOM = 3


def _bound(node: Expression, needed: Binding) -> str:
    text, binding = _written(node)
    return text if binding >= needed else f"({text})"


def _written(node: Expression) -> tuple[str, Binding]:
    """The text, and how tightly it binds."""
    if isinstance(node, Symbol):
        return node.name, Binding.ATOM
    if isinstance(node, Number):
        text = "pi" if node.value == math.pi else repr(float(node.value)).removesuffix(".0")
        if text.endswith("00000"):
            text = np.format_float_scientific(node.value, trim="-").replace("+", "")
        return text, Binding.PRODUCT if node.value < 0 else Binding.ATOM
    first, last = node.arguments[0], node.arguments[-1]
    match node.operation:
        case "+" | "-":
            right, sign = _bound(last, Binding.PRODUCT), node.operation
            if right.startswith("-"):
                right, sign = right[1:], "+" if sign == "-" else "-"
            return f"{_bound(first, Binding.SUM)} {sign} {right}", Binding.SUM
        case "*" | "/":
            left, right = _bound(first, Binding.PRODUCT), _bound(last, Binding.POWER)
            return f"{left}{node.operation}{right}", Binding.PRODUCT
        case "^":
            return f"{_bound(first, Binding.ATOM)}^{_bound(last, Binding.ATOM)}", Binding.POWER
        case "neg":
            return f"-{_bound(first, Binding.POWER)}", Binding.PRODUCT
        case function:
            return f"{function}({', '.join(map(written, node.arguments))})", Binding.ATOM


def written(expression: Expression) -> str:
    return _written(expression)[0]
