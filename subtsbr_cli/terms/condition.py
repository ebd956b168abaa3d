"""`where` conditions, which choose rows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from subtsbr_cli.arrays import Bools
from subtsbr_cli.errors import InputError
from subtsbr_cli.terms.expression import OPERATIONS, Apply, Expression, Symbol, evaluate, symbols
from subtsbr_cli.terms.parser import RELATIONS, TEXT_MARK, Parser

# `x == 0.3` must match a coordinate stored as 0.30000000000000004, yet tell apart clock times
# a second apart.
EQUALITY_TOLERANCE = 1e-11
LOGIC = ("and", "or", "not")


def _equal(left: Any, right: Any) -> Any:
    left, right = np.asarray(left), np.asarray(right)
    numeric = [side.dtype.kind in "fiu" for side in (left, right)]
    if all(numeric):
        return np.isclose(left, right, rtol=EQUALITY_TOLERANCE, atol=0)
    if any(numeric):
        raise TypeError
    return left == right


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **OPERATIONS,
    "==": _equal,
    "!=": lambda left, right: ~_equal(left, right),
    "<": lambda left, right: np.less(left, right) & ~_equal(left, right),
    ">": lambda left, right: np.greater(left, right) & ~_equal(left, right),
    "<=": lambda left, right: np.less(left, right) | _equal(left, right),
    ">=": lambda left, right: np.greater(left, right) | _equal(left, right),
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
}


def _is_test(expression: Expression) -> bool:
    if not isinstance(expression, Apply):
        return False
    if expression.operation in LOGIC:
        return all(map(_is_test, expression.arguments))
    return expression.operation in RELATIONS


@dataclass(frozen=True)
class Condition:
    text: str
    expression: Expression

    @classmethod
    def parse(cls, text: str) -> "Condition":
        expression = Parser(text, Symbol, condition=True).parse()
        if not _is_test(expression):
            raise InputError(f"'{text}' is not a condition. Write a comparison, such as t > 5.")
        return cls(text, expression)

    @property
    def names(self) -> tuple[str, ...]:
        """The variables, constants or headers that the condition reads."""
        return tuple(name for name in symbols(self.expression) if not name.startswith(TEXT_MARK))

    def holds(self, values: Mapping[str, Any]) -> Bools:
        """Test every row. `values` gives an array of numbers or of text for each name."""
        texts = {name: name[1:] for name in symbols(self.expression) if name.startswith(TEXT_MARK)}
        try:
            with np.errstate(all="ignore"):
                return np.asarray(evaluate(self.expression, {**values, **texts}, _OPERATIONS))
        except TypeError:
            raise InputError(
                f"The condition '{self.text}' mixes text with numbers. Compare a text column "
                "with 'quoted text' and a numeric column with a number."
            ) from None
