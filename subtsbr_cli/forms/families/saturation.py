"""Michaelis-Menten, Hill and Haldane terms, and a ratio of two variables."""

from collections.abc import Iterator
from itertools import permutations

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.forms.form import Argument, Form, Scope

# The half-way point, as a share of the largest value.
HALVES = np.geomspace(0.002, 8, 13)
HILL_EXPONENTS = np.array([0.5, 1.4, 2.5, 3.5, 5, 8, 12])
# Haldane's square over the variable itself, at the largest value.
INHIBITIONS = np.geomspace(0.1, 100, 4)
# One part of a denominator over the other, at the largest values.
RATIOS = np.geomspace(0.02, 50, 8)


def _half_way_points(argument: Argument) -> Floats:
    halves = argument.size * HALVES
    if not argument.positive:
        return halves
    # A pole must lie clear of the values that noise takes below zero.
    return halves[halves > -2 * argument.low]


def _of_whole_order(argument: Argument, order: int, scope: Scope) -> Form:
    others, power = scope.factors_without(argument), argument.term**order
    factors = [*others, *(power * term for term in others)]
    if order == 2:
        factors += [argument.term * term for term in others]
    return Form(
        "1/(K + v^n)",
        {"v": argument.name, "n": float(order)},
        {"K": _half_way_points(argument) ** order},
        factors,
        length=max(order / 2 + 0.5, 1.5 * order - 1.5),
        usual=power,
    )


def _of_a_concentration(argument: Argument, scope: Scope) -> Iterator[Form]:
    for order in (1, 2, 3, 4):
        yield _of_whole_order(argument, order, scope)
    v, others = {"v": argument.name}, scope.factors_without(argument)
    halves = _half_way_points(argument)[::2]
    for hill in ("1/(1 + (v/K)^n)", "1/(1 + (K/v)^n)"):
        yield Form(hill, v, {"K": halves, "n": HILL_EXPONENTS}, others)
    inhibited = {"K": halves, "c": INHIBITIONS / argument.size}
    factors = [argument.term * term for term in others]
    yield Form("1/(K + v + c*v^2)", v, inhibited, factors, usual=argument.term)


def _ratio(first: Argument, second: Argument) -> Form:
    factors = [second.term]
    # Over either order of the pair, their product is the same form.
    if first.name < second.name:
        factors.append(first.term * second.term)
    names, ratios = {"v": first.name, "w": second.name}, RATIOS * second.size / first.size
    return Form("1/(K*v + w)", names, {"K": ratios}, factors, usual=second.term)


def saturation(scope: Scope) -> Iterator[Form]:
    for argument in scope.arguments:
        if argument.positive:
            yield from _of_a_concentration(argument, scope)
        else:
            yield _of_whole_order(argument, 2, scope)
    positive = [argument for argument in scope.arguments if argument.positive]
    for first, second in permutations(positive, 2):
        yield _ratio(first, second)
