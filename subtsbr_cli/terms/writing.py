"""An expression as text that parses back to it."""

import math

import numpy as np

from subtsbr_cli.terms.expression import Expression, Number, Symbol

_SUM, _PRODUCT, _POWER, _ATOM = range(4)


def _bound(node: Expression, needed: int) -> str:
    text, binding = _written(node)
    return text if binding >= needed else f"({text})"


def _written(node: Expression) -> tuple[str, int]:
    """The text, and how tightly it binds."""
    if isinstance(node, Symbol):
        return node.name, _ATOM
    if isinstance(node, Number):
        text = "pi" if node.value == math.pi else repr(float(node.value)).removesuffix(".0")
        if text.endswith("00000"):
            text = np.format_float_scientific(node.value, trim="-").replace("+", "")
        return text, _PRODUCT if node.value < 0 else _ATOM
    first, last = node.arguments[0], node.arguments[-1]
    match node.operation:
        case "+" | "-":
            right, sign = _bound(last, _PRODUCT), node.operation
            if right.startswith("-"):
                right, sign = right[1:], "+" if sign == "-" else "-"
            return f"{_bound(first, _SUM)} {sign} {right}", _SUM
        case "*" | "/":
            return f"{_bound(first, _PRODUCT)}{node.operation}{_bound(last, _POWER)}", _PRODUCT
        case "^":
            return f"{_bound(first, _ATOM)}^{_bound(last, _ATOM)}", _POWER
        case "neg":
            return f"-{_bound(first, _POWER)}", _PRODUCT
        case function:
            return f"{function}({', '.join(map(written, node.arguments))})", _ATOM


def written(expression: Expression) -> str:
    return _written(expression)[0]
