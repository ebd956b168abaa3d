"""Every product of the factors up to a degree."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations_with_replacement

from subtsbr_cli.errors import InputError
from subtsbr_cli.limits import MAX_POWER
from subtsbr_cli.terms.term import Term


def check_count(count: int, limit: int) -> None:
    if count > limit:
        shown = f"{count:,}" if count < 10**15 else "over 10^15"
        raise InputError(
            f"basis: this makes {shown} terms, and the limit is {limit:,}. "
            "Lower the degree or harmonics, or list fewer factors under 'of'."
        )


def products(factors: Sequence[Term], once: Sequence[Term], degree: int, limit: int) -> list[Term]:
    """Products of `factors` and at most one of `once`, counted before any is built."""
    size = len(factors)
    count = math.comb(size + degree, size) + len(once) * math.comb(max(size + degree - 1, 0), size)
    check_count(count, limit)
    if degree > MAX_POWER:
        raise InputError(f"basis.degree: {degree} is past the limit of {MAX_POWER}. Lower it.")
    return list(_products(tuple(factors), tuple(once), degree))


@lru_cache(maxsize=4)
def _products(factors: tuple[Term, ...], once: tuple[Term, ...], degree: int) -> list[Term]:
    """The equations of a system mostly share these."""
    terms: list[Term] = []
    previous: list[Term] = []
    for power in range(degree + 1):
        choices = combinations_with_replacement(factors, power)
        current = [math.prod(chosen, start=Term()) for chosen in choices]
        terms += current + [term * single for single in once for term in previous]
        previous = current
    return terms
