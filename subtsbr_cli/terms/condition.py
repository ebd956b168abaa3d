"""`where` conditions, which choose rows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from subtsbr_cli.arrays import Bools
from subtsbr_cli.errors import InputError
from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.expression import Apply, Expression, Symbol, nodes, symbols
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


def _less(left: Any, right: Any) -> Any:
    """Text has no order: as text, 15/03 would come after 01/04, and 9 after 10."""
    if any(np.asarray(side).dtype.kind not in "fiu" for side in (left, right)):
        raise TypeError
    return np.less(left, right) & ~_equal(left, right)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **ex.OPERATIONS,
    "==": _equal,
    "!=": lambda left, right: ~_equal(left, right),
    "<": _less,
    ">": lambda left, right: _less(right, left),
    "<=": lambda left, right: _less(left, right) | _equal(left, right),
    ">=": lambda left, right: _less(right, left) | _equal(left, right),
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


def _texts(expression: Expression) -> list[str]:
    """The quoted texts in it."""
    return [name[1:] for name in symbols(expression) if name.startswith(TEXT_MARK)]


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

    def texts_beside(self, name: str) -> tuple[list[str], bool]:
        """The quoted texts that `name` is compared with, and whether any is for their order."""
        texts, ordered = list[str](), False
        for test in nodes(self.expression):
            if isinstance(test, Apply) and test.operation in RELATIONS and name in symbols(test):
                texts += _texts(test)
                ordered |= bool(_texts(test)) and test.operation not in ("==", "!=")
        return texts, ordered

    def holds(self, values: Mapping[str, Any], dates: Mapping[str, float] | None = None) -> Bools:
        """Test every row. `values` gives an array of numbers or of text for each name.

        `dates` gives the number that some quoted texts stand for.
        """
        quoted = _texts(self.expression)
        texts = {TEXT_MARK + text: (dates or {}).get(text, text) for text in quoted}
        try:
            with np.errstate(all="ignore"):
                return np.asarray(ex.evaluate(self.expression, {**values, **texts}, _OPERATIONS))
        except TypeError:
            raise InputError(
                f"The condition '{self.text}' mixes text with numbers, or orders text. Compare a "
                "numeric column with a number, a column of dates with a 'quoted date', and other "
                "text with 'quoted text' by == or !=."
            ) from None
