"""The names that a config declares, and the derivatives that can be spelt with them."""

import math
import re
from dataclasses import dataclass
from functools import cached_property

from subtsbr_cli.errors import InputError, suggest
from subtsbr_cli.limits import MAX_DERIVATIVE_ORDER
from subtsbr_cli.terms.expression import Expression, Number, Symbol

NEXT = "_next"

Orders = tuple[int, ...]
"""How often to differentiate along each of `Names.axes`."""


@dataclass(frozen=True)
class Names:
    time: str
    space: tuple[str, ...] = ()
    states: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    constants: tuple[str, ...] = ()
    hidden: tuple[str, ...] = ()
    """States that have no column."""
    parameters: tuple[str, ...] = ()
    discrete: bool = False
    """Whether the model is a map. `x_next` then takes the place of `x_t`."""

    @property
    def axes(self) -> tuple[str, ...]:
        return (self.time, *self.space)

    @property
    def measured(self) -> tuple[str, ...]:
        return (*self.states, *self.inputs)

    @property
    def declared(self) -> tuple[str, ...]:
        return (*self.constants, *self.measured, *self.axes, *self.hidden, *self.parameters)

    @property
    def evolving(self) -> tuple[str, ...]:
        return (*self.states, *self.hidden)

    def derivative(self, variable: str, orders: Orders) -> str:
        """The canonical name of a derivative: `h`, (0, 1, 1) gives `h_xy`."""
        if self.discrete and orders == (1,):
            return variable + NEXT
        suffix = "".join(axis * order for axis, order in zip(self.axes, orders, strict=True))
        return f"{variable}_{suffix}" if suffix else variable

    def time_derivative(self, variable: str, order: int) -> str:
        return self.derivative(variable, (order, *[0] * len(self.space)))

    def split(self, name: str) -> tuple[str, Orders]:
        """The variable and orders of any valid name. A declared name has all orders zero."""
        parts = self.try_split(name)
        if parts is None:
            examples = [f"{state}_{axis}" for state in self.states for axis in self.axes]
            raise InputError(
                f"'{name}' is not declared under 'variables', nor is it a derivative of a state "
                f"or input. {suggest(name, [*self.declared, *examples])} An unknown constant "
                "goes under 'parameters'."
            )
        if max(parts[1]) > MAX_DERIVATIVE_ORDER:
            raise InputError(
                f"'{name}' is past order {MAX_DERIVATIVE_ORDER} along one axis. "
                "Supply it as a column and declare it as an input."
            )
        return parts

    @cached_property
    def _declared(self) -> frozenset[str]:
        return frozenset(self.declared)

    def try_split(self, name: str) -> tuple[str, Orders] | None:
        if name in self._declared:
            return name, (0,) * len(self.axes)
        for variable in sorted((*self.measured, *self.hidden), key=len, reverse=True):
            if self.discrete and name == variable + NEXT:
                return variable, (1,)
            if name.startswith(variable + "_"):
                orders = self._count_axes(name[len(variable) + 1 :])
                if orders is not None:
                    return variable, orders
        return None

    def _count_axes(self, suffix: str) -> Orders | None:
        longest_first = sorted(self.axes, key=len, reverse=True)
        spelt = re.findall("|".join(map(re.escape, longest_first)), suffix)
        return tuple(map(spelt.count, self.axes)) if spelt and "".join(spelt) == suffix else None

    def canonical(self, name: str) -> str:
        """`h_yx` and `h_xy` are one derivative."""
        return self.derivative(*self.split(name))

    def resolve(self, name: str) -> Expression:
        """The node for a name in a term."""
        if name == "pi" and name not in self.declared:
            return Number(math.pi)
        return Symbol(self.canonical(name))
