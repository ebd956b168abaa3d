"""Option values such as `x=0.6,y=0.2`, `u=sin(x)` or `profile.csv,u_t=0`."""

import os.path
from collections.abc import Collection
from dataclasses import dataclass

from subtsbr_cli.errors import InputError, listing, suggest
from subtsbr_cli.simulation.request import Argument
from subtsbr_cli.terms.expression import Expression, symbols
from subtsbr_cli.terms.names import Names
from subtsbr_cli.terms.parser import Parser


@dataclass(frozen=True)
class Assignments:
    formulas: dict[str, Expression]
    file: Argument | None = None


def _formula(text: str, names: Names, reads: Collection[str]) -> Expression:
    formula = Parser(text, names.resolve).parse()
    for name in symbols(formula):
        if name not in reads:
            raise InputError(f"a formula here may use {listing(reads)}, but not {name}.")
    return formula


def parse_assignments(
    option: str, text: Argument, names: Names, *, sets: Collection[str], reads: Collection[str]
) -> Assignments:
    """`sets` are the names that may be assigned, and `reads` those that formulas may use."""
    # Path.exists would raise on a long text.
    if not isinstance(text, str) or "=" not in text or os.path.exists(text):  # noqa: PTH110
        return Assignments({}, text or None)
    formulas: dict[str, Expression] = {}
    file = None
    try:
        for item in filter(None, map(str.strip, text.split(","))):
            name, equals, formula = map(str.strip, item.partition("="))
            if not equals:
                if file or item.replace(".", "").isdecimal():
                    raise InputError(f"'{item}' is not NAME=VALUE. Write decimals with a point.")
                file = item
                continue
            if name not in sets:
                fix = suggest(name, sets) if sets else "Leave the option out."
                raise InputError(f"'{name}' cannot be set here. {fix}")
            if name in formulas:
                raise InputError(f"{name} is set twice. Keep one value.")
            formulas[name] = _formula(formula, names, reads)
    except InputError as error:
        raise InputError(f"{option} {text}: {error}") from None
    return Assignments(formulas, file)
