"""An expression as text that parses back to it."""

import math

import numpy as np

from subtsbr_cli.terms.expression import Expression, Number, Symbol

# How tightly a written form binds. It is bracketed where its place needs more.
SUM = 0
PRODUCT = 1
POWER = 2
ATOM = 3


def _bound(node: Expression, needed: int) -> str:
    text, binding = _written(node)
    return text if binding >= needed else f"({text})"


def _written(node: Expression) -> tuple[str, int]:
    """The text, and how tightly it binds."""
    if isinstance(node, Symbol):
        return node.name, ATOM
    if isinstance(node, Number):
        text = "pi" if node.value == math.pi else repr(float(node.value)).removesuffix(".0")
        if text.endswith("00000"):
            text = np.format_float_scientific(node.value, trim="-").replace("+", "")
        return text, PRODUCT if node.value < 0 else ATOM
    first, last = node.arguments[0], node.arguments[-1]
    match node.operation:
        case "+" | "-":
            right, sign = _bound(last, PRODUCT), node.operation
            if right.startswith("-"):
                right, sign = right[1:], "+" if sign == "-" else "-"
            return f"{_bound(first, SUM)} {sign} {right}", SUM
        case "*" | "/":
            left, right = _bound(first, PRODUCT), _bound(last, POWER)
            return f"{left}{node.operation}{right}", PRODUCT
        case "^":
            return f"{_bound(first, ATOM)}^{_bound(last, ATOM)}", POWER
        case "neg":
            return f"-{_bound(first, POWER)}", PRODUCT
        case function:
            return f"{function}({', '.join(map(written, node.arguments))})", ATOM


def written(expression: Expression) -> str:
    return _written(expression)[0]
