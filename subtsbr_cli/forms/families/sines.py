"""Sines and cosines of variables, of their differences and in products, in any angular unit."""

import math
from collections.abc import Iterator
from itertools import combinations, permutations, product
from typing import NamedTuple

import numpy as np

from subtsbr_cli.forms.form import Argument, Form, Scope


class Angle(NamedTuple):
    text: str
    """The variable v in radians."""
    length: float
    """What it adds to a form's."""

    def of(self, variable: str) -> str:
        return self.text.replace("v", variable)


# Radians, degrees, their doubles and whole turns, which cost less than a free frequency. Each is
# listed by the radians in one unit.
UNITS = {
    1.0: Angle("v", 0.0),
    math.pi / 180: Angle("pi*v/180", 0.5),
    2.0: Angle("2*v", 1.5),
    math.pi / 90: Angle("pi*v/90", 2.0),
    2 * math.pi: Angle("2*pi*v", 2.0),
}
# Over fewer radians than this, a sine is a line.
LEAST_SWEEP = 0.4
# A unit other than the radian needs this many, or it would serve merely to write a line.
LEAST_CONVERTED_SWEEP = 1.2
# Over more than this, a variable is not taken for an angle.
MOST_SWEEP = 400.0
# The radians that a variable of unknown unit may cover.
SWEEPS = np.append(np.geomspace(LEAST_SWEEP, 6, 8), np.arange(8, 42, 2.0))
PHASES = np.linspace(-1.8, 1.8, 5)
# A variable that keeps its sign and makes no whole turn is seldom an angle. Its sine mostly mimics
# a parabola, so it is this much longer.
UNLIKE_AN_ANGLE = 6.0
WAVES = ("sin", "cos")


def _unlikeness(*arguments: Argument, sweep: float = 0.0) -> float:
    if sweep >= 2 * math.pi or any(argument.changes_sign for argument in arguments):
        return 0.0
    return UNLIKE_AN_ANGLE


def _plausible_angles(*arguments: Argument) -> list[Angle]:
    """The units that these variables could be in, the likeliest first."""
    angles, widest = [], max(argument.width for argument in arguments)
    for radians, angle in UNITS.items():
        sweep = radians * widest
        if (LEAST_SWEEP if radians == 1 else LEAST_CONVERTED_SWEEP) < sweep < MOST_SWEEP:
            angles.append(Angle(angle.text, angle.length + _unlikeness(*arguments, sweep=sweep)))
    return angles


def _of_one(argument: Argument, scope: Scope) -> Iterator[Form]:
    v, factors = {"v": argument.name}, scope.factors_without(argument)
    divisors = [other.name for other in scope.arguments if other != argument and other.low > 0]
    for angle, length in _plausible_angles(argument):
        for wave in WAVES:
            yield Form(f"{wave}({angle})", v, factors=factors, length=1 + length)
            for divisor in divisors:
                yield Form(f"{wave}({angle})/w", {**v, "w": divisor}, length=2.5 + length)
        if angle == "v":
            yield Form("tan(v)", v, length=2 + length)
            yield Form("sin(v + p)", v, {"p": PHASES}, length=1 + length)
    frequencies, length = SWEEPS / argument.width, 1 + _unlikeness(argument)
    for wave in WAVES:
        yield Form(f"{wave}(k*v)", v, {"k": frequencies}, factors, length)
    shifted = {"k": frequencies[::2], "p": PHASES}
    yield Form("sin(k*(v - m) + p)", {**v, "m": argument.centre}, shifted, length=length)


def _of_a_pair(first: Argument, second: Argument) -> Iterator[Form]:
    """Waves of the difference, and products of waves, as coupled oscillators have."""
    names = {"v": first.name, "w": second.name}
    free = Angle("k*v", _unlikeness(first, second))
    for angle in (free, *_plausible_angles(first, second)[:1]):
        constants = {"k": SWEEPS / max(first.width, second.width)} if angle is free else {}
        texts = [f"{wave}({angle.of('(v - w)')})" for wave in WAVES]
        texts += [f"{a}({angle.text})*{b}({angle.of('w')})" for a, b in product(WAVES, WAVES)]
        for text in texts:
            yield Form(text, names, constants, length=4 + angle.length)


def _on_a_sphere(first: Argument, second: Argument) -> Iterator[Form]:
    """The products that spherical coordinates give."""
    names = {"v": first.name, "w": second.name}
    for wave, angle in product(WAVES, _plausible_angles(first, second)[:1]):
        for ending in ("*tan({})", "/tan({})", "*sin({})^2"):
            text = f"{wave}({angle.text}){ending.format(angle.of('w'))}"
            yield Form(text, names, length=3 + angle.length)


def sines(scope: Scope) -> Iterator[Form]:
    for argument in scope.arguments:
        yield from _of_one(argument, scope)
    for first, second in combinations(scope.arguments, 2):
        yield from _of_a_pair(first, second)
    for first, second in permutations(scope.arguments, 2):
        yield from _on_a_sphere(first, second)
