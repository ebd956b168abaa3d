"""Sines and cosines of variables, of their differences and in products, in any angular unit."""

import math
from collections.abc import Iterator
from itertools import combinations, permutations, product

import numpy as np

from subtsbr_cli.forms.form import Argument, Form, Scope

# Radians, degrees, their doubles and whole turns cost less than a free frequency.
UNITS = {
    "v": (1.0, 0.0),
    "pi*v/180": (math.pi / 180, 0.5),
    "2*v": (2.0, 1.5),
    "pi*v/90": (math.pi / 90, 2.0),
    "2*pi*v": (2 * math.pi, 2.0),
}
# An angle covers from this many radians, under which its sine is a line, to that many.
LEAST, MOST = 0.4, 400.0
# In another unit it covers this many, or that unit would serve merely to write a line.
CURVED = 1.2
# The radians that a variable of unknown unit may cover, and a phase.
SWEEPS, PHASES = (
    np.append(np.geomspace(LEAST, 6, 8), np.arange(8, 42, 2.0)),
    np.linspace(-1.8, 1.8, 5),
)
# A variable that keeps its sign and makes no whole turn is seldom an angle. Its sine mostly mimics
# a parabola, so it is this much longer.
UNLIKE_AN_ANGLE = 6.0
WAVES = ("sin", "cos")


def _units(*angles: Argument) -> Iterator[tuple[str, float]]:
    widest = max(one.width for one in angles)
    signed = any(one.changes_sign for one in angles)
    for text, (unit, length) in UNITS.items():
        if (LEAST if unit == 1 else CURVED) < unit * widest < MOST:
            yield text, length + UNLIKE_AN_ANGLE * (not signed and unit * widest < 2 * math.pi)


def sines(scope: Scope) -> Iterator[Form]:
    for one in scope.arguments:
        v, free = {"v": one.name}, {"k": SWEEPS / one.width}
        others = [other for other in scope.arguments if other != one]
        factors = [scope.factors[0], *(other.term for other in others)]
        for angle, length in _units(one):
            for wave in WAVES:
                yield Form(f"{wave}({angle})", v, factors=factors, length=1 + length)
                for other in (other for other in others if other.low > 0):
                    yield Form(f"{wave}({angle})/w", {**v, "w": other.name}, length=2.5 + length)
            if angle == "v":
                yield Form("tan(v)", v, length=2 + length)
                yield Form("sin(v + p)", v, {"p": PHASES}, length=1 + length)
        length = 1 + UNLIKE_AN_ANGLE * (not one.changes_sign)
        for wave in WAVES:
            yield Form(f"{wave}(k*v)", v, free, factors, length)
        yield Form(
            "sin(k*(v - m) + p)",
            {**v, "m": one.centre},
            {"k": free["k"][::2], "p": PHASES},
            length=length,
        )
    for first, second in combinations(scope.arguments, 2):
        both = {"v": first.name, "w": second.name}
        free = {"k": SWEEPS / max(first.width, second.width)}
        for angle, length in (
            ("k*v", UNLIKE_AN_ANGLE * (not (first.changes_sign or second.changes_sign))),
            *list(_units(first, second))[:1],
        ):
            texts = [f"{wave}({angle.replace('v', '(v - w)')})" for wave in WAVES]
            texts += [
                f"{a}({angle})*{b}({angle.replace('v', 'w')})" for a, b in product(WAVES, WAVES)
            ]
            yield from (
                Form(text, both, free if "k" in angle else {}, length=4 + length) for text in texts
            )
    for (first, second), wave in product(permutations(scope.arguments, 2), WAVES):
        both = {"v": first.name, "w": second.name}
        for angle, length in list(_units(first, second))[:1]:
            for ending in ("*tan({})", "/tan({})", "*sin({})^2"):
                text = f"{wave}({angle}){ending.format(angle.replace('v', 'w'))}"
                yield Form(text, both, length=3 + length)
