"""Numbers in significant digits, so that no kept term prints as 0.000."""

import math
from collections.abc import Iterable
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


def estimate_texts(mean: float, std: float) -> tuple[str, str]:
    return weight_text(mean, std), significant(std, 2)


def product_text(weight: str, term: str) -> str:
    """A term such as `x + y` or `2^x` is bracketed, and a weight of plain 1 is left out."""
    if term == "1":
        return weight
    depths = accumulate((mark == "(") - (mark == ")") for mark in term)
    is_sum = any(mark in "+-" and not depth for mark, depth in zip(term, depths, strict=True))
    if term.startswith("1/") and not is_sum:
        return weight + term[1:]
    factor = f"({term})" if is_sum or term[0] in "0123456789." else term
    return f"{weight[:-1]}{factor}" if weight in ("1", "-1") else f"{weight} {factor}"


def addends(products: Iterable[str]) -> list[str]:
    """The pieces of a sum, in text or LaTeX: each but the first opens with `+ ` or `- `."""
    first, *rest = list(products) or ["0"]
    return [first, *(f"- {text[1:].lstrip()}" if text[0] == "-" else f"+ {text}" for text in rest)]


def sum_text(parts: Iterable[tuple[str, float]]) -> str:
    """(term, weight) pairs as a sum such as `0.5 x - 1.5 x*y`, in few digits; 0 if it is empty."""
    products = (product_text(f"{weight:.{MIN_DIGITS + 1}g}", term) for term, weight in parts)
    return " ".join(addends(products))


def after_known(known: str | None, found: str) -> str:
    """A whole right side: the given part, and then the sum that was found."""
    if known is None or found == "0":
        return known or found
    return " ".join(addends([known, found]))
