"""Exponentials, Arrhenius factors, sigmoids and logarithms."""

from collections.abc import Iterator

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.forms.form import Form, Scope

# How far an exponent moves over the range of its variable.
SWEEPS = np.geomspace(0.4, 40, 9)
# Where a sigmoid turns, as a share of that range from its lower end.
MIDDLES = np.array([-0.3, 0.0, 0.06, 0.15, 0.3, 0.5, 0.7, 0.9, 1.3])
# Where a logarithm crosses zero, as a share of the largest value.
CAPACITIES = np.geomspace(1e-3, 100, 11)
# How far below the range a logarithm has its pole, as a share of the range.
POLE_GAPS = np.geomspace(0.01, 3, 6)


def _either_sign(sizes: Floats) -> Floats:
    return np.concatenate([-sizes[::-1], sizes])


def exponentials(scope: Scope) -> Iterator[Form]:
    for argument in scope.arguments:
        v, low, width = {"v": argument.name}, argument.low, argument.width
        # Counting from a centre keeps the weight from hanging on the exponent.
        centred: dict[str, str | float] = {**v, "m": argument.centre}
        factors, others = scope.factors, scope.factors_without(argument)
        rates = SWEEPS / width
        yield Form("exp(k*(v - m))", centred, {"k": _either_sign(rates)}, factors)
        if SWEEPS[0] < width < SWEEPS[-1] and not argument.centre:
            yield Form("exp(-v)", v, factors=factors, length=1.5)
            yield Form("exp(v)", v, factors=factors, length=1.5)
        turns = {"k": _either_sign(2 * rates[2::2]), "c": low + width * MIDDLES}
        yield Form("1/(1 + exp(k*(v - c)))", v, turns, others)
        if argument.changes_sign:
            yield Form("tanh(k*v)", v, {"k": 2 * rates})
        if low > 0:
            energies = {"E": SWEEPS / (1 / low - 1 / argument.high)}
            arrhenius = "exp(E*(1/m - 1/v))" if argument.centre else "exp(-E/v)"
            squares = scope.squares_without(argument)
            yield Form(arrhenius, centred, energies, others + squares, length=0.5)
            yield Form("log(v)", v, factors=factors, length=1.5)
        if argument.positive:
            yield Form("log(v/K)", v, {"K": argument.size * CAPACITIES}, factors[1:])
        yield Form("log(v + c)", v, {"c": width * POLE_GAPS - low}, length=1.5)
