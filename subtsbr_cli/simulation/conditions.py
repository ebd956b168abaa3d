"""Finds the discovered laws that hold at the start or on an edge."""

from collections.abc import Mapping

import numpy as np

from subtsbr_cli.errors import InputError
from subtsbr_cli.result.system import Law, System
from subtsbr_cli.terms.condition import Condition

Place = tuple[float, ...]
"""A time, and a position along each space axis."""


def _holds(law: Law, system: System, constants: Mapping[str, float], place: Place) -> bool:
    condition = Condition.parse(law.equation.where or "")
    values = {**constants, **dict(zip(system.names.axes, place, strict=False))}
    return values.keys() >= set(condition.names) and bool(np.all(condition.holds(values)))


def laws_at(
    system: System, constants: Mapping[str, float], inside: Place, outside: Place
) -> dict[str, Law]:
    """The laws whose `where` holds at one place and not at the other, by what they give."""
    found: dict[str, Law] = {}
    for law in system.conditions:
        if _holds(law, system, constants, inside) and not _holds(law, system, constants, outside):
            other = found.setdefault(law.unknown, law)
            if other is not law:
                raise InputError(
                    f"Both {other.label} and {law.label} give {law.unknown} in the same place. "
                    "Name the equations to use with --equation."
                )
    return found
