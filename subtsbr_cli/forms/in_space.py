"""Smooth coefficients that vary in space, for the terms of a field's law."""

import math
from collections.abc import Iterator

from subtsbr_cli.forms.form import Argument, Form


def coefficients(axis: Argument, period: float) -> Iterator[Form]:
    """A parabola, and the longest waves that fit the domain."""
    centre: dict[str, str | float] = {"v": axis.name, "m": axis.centre}
    yield Form("v - m", centre)
    yield Form("(v - m)^2", centre)
    for wave in ("sin", "cos"):
        for turns in (1, 2):
            wavenumber = float(f"{2 * math.pi * turns / period:.6g}")
            yield Form(f"{wave}(k*v)", {"v": axis.name, "k": wavenumber})
