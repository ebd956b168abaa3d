"""Exponentials, Arrhenius factors, sigmoids and logarithms."""

from collections.abc import Iterator

import numpy as np

from subtsbr_cli.forms.form import Form, Scope, either_sign

# How far an exponent moves over the range of its variable.
SWEEPS = np.geomspace(0.4, 40, 9)
# Where a sigmoid turns, as a share of that range from its lower end.
MIDDLES = np.array([-0.3, 0.0, 0.06, 0.15, 0.3, 0.5, 0.7, 0.9, 1.3])


def exponentials(scope: Scope) -> Iterator[Form]:
    for one in scope.arguments:
        v, factors, rates = {"v": one.name}, scope.factors, SWEEPS / one.width
        others = [term for term in factors if term != one.term]
        # Counting from a centre keeps the weight from hanging on the exponent.
        yield Form("exp(k*(v - m))", {**v, "m": one.centre}, {"k": either_sign(rates)}, factors)
        if SWEEPS[0] < one.width < SWEEPS[-1] and not one.centre:
            yield Form("exp(-v)", v, factors=factors, length=1.5)
            yield Form("exp(v)", v, factors=factors, length=1.5)
        turns = {"k": either_sign(2 * rates[2::2]), "c": one.low + one.width * MIDDLES}
        yield Form("1/(1 + exp(k*(v - c)))", v, turns, others)
        if one.changes_sign:
            yield Form("tanh(k*v)", v, {"k": 2 * rates})
        if one.low > 0:
            energies = {"E": SWEEPS / (1 / one.low - 1 / one.high)}
            text = "exp(E*(1/m - 1/v))" if one.centre else "exp(-E/v)"
            squares = [term * term for term in others[1:]]
            yield Form(text, {**v, "m": one.centre}, energies, others + squares, length=0.5)
            yield Form("log(v)", v, factors=factors, length=1.5)
        if one.positive:
            yield Form("log(v/K)", v, {"K": one.size * np.geomspace(1e-3, 100, 11)}, factors[1:])
        offsets = one.width * np.geomspace(0.01, 3, 6) - one.low
        yield Form("log(v + c)", v, {"c": offsets}, length=1.5)
