"""Numbers in significant digits, so that no kept term prints as 0.000."""

import math
from collections.abc import Iterable

# A weight shows digits down to the second digit of its standard deviation, within these bounds.
MIN_DIGITS, MAX_DIGITS = 3, 6


def significant(value: float, digits: int = MIN_DIGITS) -> str:
    """`value` to `digits` significant digits, keeping the trailing zeros that count."""
    return f"{value:#.{digits}g}".replace(".e", "e").removesuffix(".")


def weight_text(mean: float, std: float) -> str:
    """`mean` to as many digits as `std` justifies."""
    if not mean or not std:
        return significant(mean, MAX_DIGITS)
    digits = math.floor(math.log10(abs(mean))) - math.floor(math.log10(std)) + 2
    return significant(mean, min(max(digits, MIN_DIGITS), MAX_DIGITS))


def signed_sum(parts: Iterable[tuple[str, str]]) -> str:
    """(term, signed weight) texts as a sum such as `0.5 x - 1.5 x*y`; 0 if there are none."""
    products = [weight if term == "1" else f"{weight} {term}" for term, weight in parts]
    signed = (f" - {one[1:]}" if one.startswith("-") else f" + {one}" for one in products[1:])
    return "".join([*products[:1], *signed]) or "0"


def sum_text(parts: Iterable[tuple[str, float]]) -> str:
    """(term, weight) pairs as a sum, in few digits."""
    return signed_sum((term, f"{weight:.{MIN_DIGITS + 1}g}") for term, weight in parts)
