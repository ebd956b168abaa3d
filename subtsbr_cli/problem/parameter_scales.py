"""How large each unknown is likely to be, so that a fit needs no guess.

As in dimensional analysis, the parts of a sum are taken to be alike in size, and a function's
argument to be near 1. In logarithms those are linear equations for the unknown sizes.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.model.system import Parameter
from subtsbr_cli.terms.expression import Expression, Number, Symbol

# The weight of an unknown's default size, which matters only where nothing else sets it.
DEFAULT_WEIGHT = 0.01
# Draws reach this many decades to each side of an unknown's size.
DECADES = 2.2
# The share of the unit interval that stands for negative values, where either sign is allowed.
NEGATIVE = 0.25


def likely_sizes(
    balances: Sequence[Sequence[Expression]],
    sizes: Mapping[str, float],
    defaults: Mapping[str, float],
) -> dict[str, float]:
    """The size of each name in `defaults`. The expressions in each balance are alike in size."""
    unknowns = list(defaults)
    unit = np.eye(len(unknowns) + 1)
    rows = [
        DEFAULT_WEIGHT * (unit[at] - math.log(defaults[name]) * unit[-1])
        for at, name in enumerate(unknowns)
    ]

    def size(node: Expression) -> Floats:
        """The log of the size, as multiples of those of the unknowns and of e."""
        if isinstance(node, Number):
            return np.asarray(math.log(abs(node.value) or 1.0) * unit[-1])
        if isinstance(node, Symbol):
            known = math.log(sizes.get(node.name) or 1.0) * unit[-1]
            return np.asarray(unit[unknowns.index(node.name)] if node.name in defaults else known)
        parts = [size(one) for one in node.arguments]
        first, last = parts[0], parts[-1]
        match node.operation, node.arguments[-1]:
            case "*" | "/", _:
                return first + last if node.operation == "*" else first - last
            case "+" | "-", _:
                rows.append(first - last)
                return (first + last) / 2
            case "^", Number(power):
                return power * first
            case "^", _:
                rows.append(last)
                return first
            case "neg" | "abs" | "delay" | "sqrt", _:
                return first / 2 if node.operation == "sqrt" else first
        rows.extend([first] * (node.operation != "sign"))
        return 0 * first

    for balance in balances:
        first, *others = map(size, balance)
        rows += [first - other for other in others]
    matrix = np.reshape(rows, (-1, len(unknowns) + 1))
    logs = np.linalg.lstsq(matrix[:, :-1], -matrix[:, -1])[0]
    return dict(zip(unknowns, np.exp(logs).tolist(), strict=True))


def spread_over(parameter: Parameter, size: float, shares: Floats) -> Floats:
    """Values for `shares` from 0 to 1: even between close bounds, and otherwise by ratios."""
    low, high, reach = parameter.low, parameter.high, 10**DECADES
    if parameter.guess:
        # A guess may know better than the data's scale, or be far off, so the draws span both.
        ratio = math.sqrt(abs(parameter.guess) / size)
        size, reach = size * ratio, reach * max(ratio, 1 / ratio)
    if parameter.lag or (math.isfinite(high - low) and high - low < size * reach**0.5):
        return np.asarray(low + (high - low) * np.clip(shares, 1e-3, 1 - 1e-3))
    if low >= 0 or high <= 0:
        sign, near, far = (1, low, high) if low >= 0 else (-1, -high, -low)
        top = min(max(size, near) * reach, far - near)
        return np.asarray(sign * (near + top * reach ** (2 * (np.minimum(shares, 1 - 1e-3) - 1))))
    rank = np.where(shares < NEGATIVE, 1 - shares / NEGATIVE, (shares - NEGATIVE) / (1 - NEGATIVE))
    values = np.where(shares < NEGATIVE, -size, size) * reach ** (2 * rank - 1)
    return np.asarray(np.clip(values, low, high))
