"""Numbers in significant digits, so that no kept term prints as 0.000."""

import math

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
