"""How many subsamples it takes to draw one without outliers (the paper's section 3.4)."""

import math
from decimal import MAX_EMAX, ROUND_CEILING, Context, Decimal

from subtsbr_cli.errors import InputError

# Up to this size the product is summed factor by factor, which is exact to rounding.
MAX_FACTORS_SUMMED = 100_000
# Below this log chance c, log(1 - c) is -c to double precision.
LOG_NEGLIGIBLE = -36.0
# Twelve digits, so that rounding error cannot lift a whole L to the next number.
_DECIMALS = Context(prec=12, Emax=MAX_EMAX)


def _log_clean_chance(p: float, size: int, rows: int | None) -> float:
    if rows is None:
        return size * math.log1p(-p)
    good = (1 - p) * rows
    if size > good * (1 + 1e-12):
        raise InputError(
            f"No subsample of S = {size} rows can avoid the outliers: only {good:g} of the "
            f"{rows} rows are good at p = {p:g}. Lower S to {math.floor(good)} or less."
        )
    if size <= MAX_FACTORS_SUMMED:
        return math.fsum(math.log1p(-p * rows / (rows - i)) for i in range(size))
    falling = [math.lgamma(n + 1) - math.lgamma(n - size + 1) for n in (good, rows)]
    return min(falling[0] - falling[1], size * math.log1p(-p))


def subsamples_needed(p: float, q: float, size: int, rows: int | None = None) -> Decimal:
    """The least L that gives, with confidence `q`, one subsample of `size` free of outliers.

    A share `p` of the `rows` are outliers; None takes the large-N limit. L can pass the range of
    a float, so it is a Decimal.
    """
    log_chance = _log_clean_chance(p, size, rows)
    if log_chance == 0:
        return Decimal(1)
    if log_chance < LOG_NEGLIGIBLE:
        log_miss = log_chance
    elif log_chance < -1:
        log_miss = math.log(-math.log1p(-math.exp(log_chance)))
    else:
        log_miss = math.log(-math.log(-math.expm1(log_chance)))
    count = _DECIMALS.exp(Decimal(math.log(-math.log1p(-q)) - log_miss))
    return max(count.to_integral_value(ROUND_CEILING, _DECIMALS), Decimal(1))
