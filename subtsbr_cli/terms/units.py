"""The physical dimension of names and terms. Pint parses the units."""

import re
from collections.abc import Mapping
from fractions import Fraction
from functools import cache
from itertools import compress
from typing import Any

from subtsbr_cli.errors import InputError
from subtsbr_cli.terms.expression import Apply, Expression, Number, Symbol
from subtsbr_cli.terms.names import Names

Dimension = frozenset[tuple[str, Fraction]]
"""Base dimensions with their non-zero exponents."""

DIMENSIONLESS: Dimension = frozenset()
# Pint evaluates arithmetic, so a unit may hold only small exponents, never a tower of them.
_POWER = re.compile(
    r"(\^|\*\*) *(-?\d{1,2}(\.\d{1,6})?|\(-?\d{1,2}(/\d{1,2})?\))(?![\d.]| *(\^|\*\*))"
)
# An exponent without its caret, as in m s-2 and m/s2.
_BARE_POWER = re.compile(r"(?<=[^\W\d_])(-?[1-9])(?![\w.])")
# Several times the longest unit in ordinary use.
MAX_UNIT_LENGTH = 100


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def parse_unit(text: str) -> Dimension | None:
    """The dimension of a unit such as m/s^2, or None if it is not one."""
    bare = _POWER.sub("", text)
    if len(text) > MAX_UNIT_LENGTH or "**" in bare or re.search(r"(?<![\w])(?!1\b)\d|\^", bare):
        return None
    try:
        powers = _registry().parse_units(text).dimensionality
        return frozenset(
            (base, Fraction(power).limit_denominator(1000)) for base, power in powers.items()
        )
    except Exception:  # Pint's tokenizer and evaluator raise a dozen unrelated types.
        return None


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time, or None if it is not one."""
    if parse_unit(unit) != parse_unit("s"):
        return None
    return float(_registry().Quantity(1, unit).to("s").magnitude)


def combine(*parts: tuple[Dimension, Fraction | int]) -> Dimension:
    """The product of dimensions, each raised to a power."""
    total: dict[str, Fraction] = {}
    for dimension, power in parts:
        for base, exponent in dimension:
            total[base] = total.get(base, Fraction(0)) + exponent * power
    return frozenset((base, exponent) for base, exponent in total.items() if exponent)


class Dimensions:
    """The dimensions that follow from `variables.units`."""

    def __init__(self, units: Mapping[str, str], names: Names) -> None:
        self._names = names
        self._known: dict[str, Dimension] = {}
        for name, text in units.items():
            dimension = parse_unit("1" if text == "-" else _BARE_POWER.sub(r"^\1", text))
            if dimension is None:
                raise InputError(
                    f"variables.units.{name}: '{text}' is not a unit. Write it as in m/s^2, "
                    "or 1 for none."
                )
            self._known[names.canonical(name)] = dimension
        for name, dimension in self._known.items():
            variable, orders = names.split(name)
            parts = [variable, *compress(names.axes, orders)]
            if any(orders) and set(parts) <= set(self._known) and dimension != self._derived(name):
                raise InputError(
                    f"variables.units: the unit of {name} is inconsistent with those of "
                    f"{' and '.join(parts)}. Correct it, or leave it out to have it derived."
                )

    def _derived(self, name: str) -> Dimension:
        variable, orders = self._names.split(name)
        if not any(orders):
            raise InputError(
                f"The dimensional basis needs the unit of '{name}'. Add it to variables.units, "
                "with 1 for none."
            )
        per_axis = zip(self._names.axes, orders, strict=True)
        powers = [(variable, 1), *((axis, -order) for axis, order in per_axis if order)]
        return combine(*((self.of(Symbol(part)), power) for part, power in powers))

    def of(self, node: Expression) -> Dimension:
        """Raises ValueError where the units within `node` do not agree."""
        if isinstance(node, Symbol):
            return self._known[node.name] if node.name in self._known else self._derived(node.name)
        if not isinstance(node, Apply):
            return DIMENSIONLESS
        first, last = self.of(node.arguments[0]), self.of(node.arguments[-1])
        match node.operation, node.arguments[-1]:
            case "*" | "/", _:
                return combine((first, 1), (last, 1 if node.operation == "*" else -1))
            case "^", Number(value):
                return combine((first, Fraction(value).limit_denominator(1000)))
            case "sqrt", _:
                return combine((first, Fraction(1, 2)))
            case "delay", _:
                return first
            case "sign", _:
                return DIMENSIONLESS
            case "+" | "-" | "neg" | "abs", _ if first == last:
                return first
        if first or last:
            raise ValueError(node.operation)
        return DIMENSIONLESS
