"""Numbers in significant digits, so that no kept term prints as 0.000."""

import math
from collections.abc import Iterable
from functools import reduce
from itertools import accumulate

# A weight shows digits down to the second digit of its standard deviation, within these bounds.
MIN_DIGITS = 3
MAX_DIGITS = 6


def significant(value: float, digits: int = MIN_DIGITS) -> str:
    """`value` to `digits` significant digits, keeping the trailing zeros that count."""
    return f"{value:#.{digits}g}".replace(".e", "e").removesuffix(".")


def weight_text(mean: float, std: float) -> str:
    """`mean` to as many digits as `std` justifies."""
    if not mean or not std:
        return significant(mean, MAX_DIGITS)
    digits = math.floor(math.log10(abs(mean))) - math.floor(math.log10(std)) + 2
    return significant(mean, min(max(digits, MIN_DIGITS), MAX_DIGITS))


def _product(weight: str, term: str) -> str:
    """A term such as `x + y` or `2^x` is bracketed, and a weight of plain 1 is left out."""
    if term == "1":
        return weight
    depths = accumulate((mark == "(") - (mark == ")") for mark in term)
    is_sum = any(mark in "+-" and not depth for mark, depth in zip(term, depths, strict=True))
    if term.startswith("1/") and not is_sum:
        return weight + term[1:]
    factor = f"({term})" if is_sum or term[0] in "0123456789." else term
    return f"{weight[:-1]}{factor}" if weight in ("1", "-1") else f"{weight} {factor}"


def _plus(left: str, right: str) -> str:
    return f"{left} - {right[1:]}" if right.startswith("-") else f"{left} + {right}"


def signed_sum(parts: Iterable[tuple[str, str]]) -> str:
    """(term, signed weight) texts as a sum such as `0.5 x - 1.5 x*y`; 0 if there are none."""
    products = [_product(weight, term) for term, weight in parts]
    return reduce(_plus, products) if products else "0"


def sum_text(parts: Iterable[tuple[str, float]]) -> str:
    """(term, weight) pairs as a sum, in few digits."""
    return signed_sum((term, f"{weight:.{MIN_DIGITS + 1}g}") for term, weight in parts)


def after_known(known: str | None, found: str) -> str:
    """A whole right side: the given part, and then the sum that was found."""
    if known is None or found == "0":
        return known or found
    return _plus(known, found)
