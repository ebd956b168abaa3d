"""How large each unknown is likely to be, so that a fit needs no guess.

As in dimensional analysis, the parts of a sum are taken to be alike in size, and a function's
argument to be near 1. In logarithms those are linear equations for the unknown sizes.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.terms.expression import Expression, Number, Symbol

# The weight of an unknown's default size, which matters only where nothing else sets it.
DEFAULT_WEIGHT = 0.01


class _LogSizes:
    """Equations, each a row that should vanish, in the logs of the unknown sizes and then 1."""

    def __init__(self, sizes: Mapping[str, float], defaults: Mapping[str, float]) -> None:
        self._sizes = sizes
        *unit_rows, self._one = np.eye(len(defaults) + 1)
        self._unknowns = dict(zip(defaults, unit_rows, strict=True))
        self.equations = [
            DEFAULT_WEIGHT * (row - math.log(defaults[name]) * self._one)
            for name, row in self._unknowns.items()
        ]

    def of(self, node: Expression) -> Floats:
        """The log of its size, as such a row. What it implies joins the equations."""
        if isinstance(node, Number):
            return np.asarray(math.log(abs(node.value) or 1.0) * self._one)
        if isinstance(node, Symbol):
            known = math.log(self._sizes.get(node.name) or 1.0) * self._one
            return np.asarray(self._unknowns.get(node.name, known))
        parts = list(map(self.of, node.arguments))
        first, last = parts[0], parts[-1]
        match node.operation, node.arguments[-1]:
            case "*", _:
                return first + last
            case "/", _:
                return first - last
            case "+" | "-", _:
                self.equations.append(first - last)
                return (first + last) / 2
            case "^", Number(power):
                return power * first
            case "^", _:
                self.equations.append(last)
                return first
            case "sqrt", _:
                return first / 2
            case "neg" | "abs" | "delay", _:
                return first
        if node.operation != "sign":
            self.equations.append(first)
        return np.zeros_like(first)


def likely_sizes(
    balances: Sequence[Sequence[Expression]],
    sizes: Mapping[str, float],
    defaults: Mapping[str, float],
) -> dict[str, float]:
    """The size of each name in `defaults`. The expressions in each balance are alike in size."""
    log_sizes = _LogSizes(sizes, defaults)
    for balance in balances:
        first, *others = map(log_sizes.of, balance)
        log_sizes.equations += [first - other for other in others]
    matrix = np.reshape(log_sizes.equations, (-1, len(defaults) + 1))
    logs = np.linalg.lstsq(matrix[:, :-1], -matrix[:, -1])[0]
    return dict(zip(defaults, np.exp(logs).tolist(), strict=True))
