"""The derivatives of a term with respect to the measurements in it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from subtsbr_cli.limits import MAX_TERMS
from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.expression import Expression, Symbol
from subtsbr_cli.terms.term import Term


@dataclass(frozen=True)
class Calculus:
    slopes: dict[str, Expression]
    """The first derivative for each name."""
    curvatures: dict[tuple[str, str], Expression]
    """The second derivatives that are not zero, each pair of names once."""
    polynomial: bool


@lru_cache(maxsize=2 * MAX_TERMS)
def calculus(term: Term) -> Calculus:
    slopes = {name: ex.differentiate(term.expression, name) for name in term.symbols}
    curvatures = {
        (first, second): ex.differentiate(slopes[first], second)
        for at, first in enumerate(term.symbols)
        for second in term.symbols[at:]
    }
    return Calculus(
        {name: slope for name, slope in slopes.items() if slope != ex.ZERO},
        {pair: curvature for pair, curvature in curvatures.items() if curvature != ex.ZERO},
        all(isinstance(factor.expression, Symbol) for factor, _ in term.factors),
    )


def finite(expression: Expression, values: Mapping[str, Any], polynomial: bool) -> Any:
    """A derivative's value, with zero where it has a pole or is undefined."""
    if polynomial:
        return ex.evaluate(expression, values)
    with np.errstate(all="ignore"):
        return np.nan_to_num(ex.evaluate(expression, values), posinf=0.0, neginf=0.0)
