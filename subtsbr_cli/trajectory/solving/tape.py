"""Expressions as one shared list of operations, which the compiled solver interprets."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from subtsbr_cli.arrays import Ints
from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.expression import Expression, Number, Symbol
from subtsbr_cli.trajectory.solving.integrator import SIGNAL_ORDERS, Code, Operation

_LEAVES = ("value", "state", "number", "time")
_OPERATORS = {"*": "multiply", "+": "add", "-": "subtract", "/": "divide", "^": "power"}
_KINDS = {
    name: Operation[_OPERATORS.get(name, name).upper()].value
    for name in (*_LEAVES, "signal", *_OPERATORS, *ex.FUNCTIONS)
}

Entry = tuple[int, int, int]
"""A matrix's row and column, and the register that holds that entry."""


class _Instruction(NamedTuple):
    """See `Operation` for what the arguments mean. A function's second is the register of 0."""

    operation: str
    a: int
    b: int
    number: float


@cache
def _slope(operation: str, position: int) -> Expression:
    """The derivative of an operation on the symbols 0 and 1, by the one at `position`."""
    arguments = map(Symbol, "0" if operation in ex.FUNCTIONS else "01")
    return ex.differentiate(ex.apply(operation, *arguments), str(position))


def _placed(entries: Sequence[Entry], places: Mapping[int, int]) -> Ints:
    rows = [(row, column, places[register]) for row, column, register in entries]
    return np.array(rows, dtype=np.int64).reshape(-1, 3)


class Tape:
    """Operations in the order that they can be done, each known by its place: its register.

    Each distinct operation has one register, so models share the terms that they have in common.
    Derivatives are more operations on the same tape, added by the chain rule.
    """

    def __init__(self) -> None:
        self._instructions: list[_Instruction] = []
        self._registers: dict[tuple[str, int, int, float], int] = {}
        self._reads: list[int] = []
        """For each register, a bit for every leaf that it depends on."""
        self._leaves: dict[Hashable, int] = {}
        self._derivatives: dict[tuple[int, int], int] = {}
        self.zero = self.number(0.0)
        self.one = self.number(1.0)

    def _store(self, operation: str, a: int, b: int, number: float, reads: int) -> int:
        key = (operation, a, b, number)
        if key not in self._registers:
            self._registers[key] = len(self._instructions)
            self._instructions.append(_Instruction(*key))
            self._reads.append(reads)
        return self._registers[key]

    def number(self, value: float) -> int:
        return self._store("number", 0, 0, float(value), 0)

    def leaf(self, kind: str, key: Hashable = None, position: int = 0) -> int:
        """The time, the state at `position`, or the value that `key` names."""
        if (kind, key) not in self._leaves:
            count = len(self._leaves)
            place = count if kind == "value" else position
            self._leaves[kind, key] = self._store(kind, place, 0, 0.0, 1 << count)
        return self._leaves[kind, key]

    def signal(self, signal: int, order: int, lag: int) -> int:
        """A derivative of a sampled signal, as it was the register `lag` earlier."""
        reads = self._reads[lag] | self._reads[self.leaf("time")]
        if order >= SIGNAL_ORDERS:
            return self.zero
        return self._store("signal", lag, SIGNAL_ORDERS * signal + order, 0.0, reads)

    def reads(self, register: int, leaf: int) -> bool:
        return bool(self._reads[register] & self._reads[leaf])

    def _identity(self, operation: str, a: int, b: int) -> int | None:
        """The result, if an argument of 0 or 1 makes the operation needless."""
        if operation in ("*", "/"):
            if self.zero in (a, b):
                return self.zero
            if b == self.one:
                return a
        if operation in ("+", "-") and b == self.zero:
            return a
        if (operation, a) in (("+", self.zero), ("*", self.one)):
            return b
        return None

    def apply(self, operation: str, a: int, b: int = 0) -> int:
        """The register of an operation on the registers `a` and `b`."""
        if operation == "neg":
            return self.apply("-", self.zero, a)
        if (register := self._identity(operation, a, b)) is not None:
            return register
        first, second = self._instructions[a], self._instructions[b]
        if second.operation == "number":
            if first.operation == "number" and operation in ("+", "-", "*"):
                return self.number(ex.OPERATIONS[operation](first.number, second.number))
            if operation == "^" and second.number.is_integer():
                return self._whole_power(a, int(second.number))
        return self._store(operation, a, b, 0.0, self._reads[a] | self._reads[b])

    def _whole_power(self, base: int, power: int) -> int:
        """By repeated squaring."""
        if power < 0:
            return self.apply("/", self.one, self._whole_power(base, -power))
        result = self.one
        for bit in f"{power:b}":
            result = self.apply("*", result, result)
            if bit == "1":
                result = self.apply("*", result, base)
        return result

    def add(self, expression: Expression, resolve: Callable[[Expression], int | None]) -> int:
        """`resolve` gives the register of each symbol, and of any node that it treats specially."""
        if isinstance(expression, Number):
            return self.number(expression.value)
        if (register := resolve(expression)) is not None:
            return register
        assert not isinstance(expression, Symbol), f"{expression.name} has no register"
        arguments = (self.add(argument, resolve) for argument in expression.arguments)
        return self.apply(expression.operation, *arguments)

    def derivative(self, register: int, leaf: int) -> int:
        """The partial derivative by a state or a value."""
        if not self.reads(register, leaf):
            return self.zero
        if register == leaf:
            return self.one
        if (register, leaf) not in self._derivatives:
            self._derivatives[register, leaf] = self._chain_rule(register, leaf)
        return self._derivatives[register, leaf]

    def _chain_rule(self, register: int, leaf: int) -> int:
        operation, a, b, _ = self._instructions[register]
        if operation == "signal":
            # The derivative of u(t - lag) is -u'(t - lag) times that of the lag.
            signal, order = divmod(b, SIGNAL_ORDERS)
            slope = self.signal(signal, order + 1, a)
            return self.apply("neg", self.apply("*", slope, self.derivative(a, leaf)))
        da, db = self.derivative(a, leaf), self.derivative(b, leaf)
        if operation in ("+", "-"):
            return self.apply(operation, da, db)
        if operation == "*":
            return self.apply("+", self.apply("*", da, b), self.apply("*", a, db))
        arguments: dict[Expression, int] = {Symbol("0"): a, Symbol("1"): b}
        total = self.zero
        for position, change in enumerate((da, db)):
            if change != self.zero:
                slope = self.add(_slope(operation, position), arguments.get)
                total = self.apply("+", total, self.apply("*", slope, change))
        return total

    def _schedule(self, wanted: Iterable[int], places: dict[int, int]) -> None:
        """Give the next `places` to the `wanted` registers and all that they read, in order."""
        needed, waiting = set(), list(wanted)
        while waiting:
            register = waiting.pop()
            if register in needed or register in places:
                continue
            needed.add(register)
            operation, a, b, _ = self._instructions[register]
            if operation == "signal":
                waiting.append(a)
            elif operation not in _LEAVES:
                waiting += (a, b)
        for register in sorted(needed):
            places[register] = len(places)

    def code(
        self,
        outputs: Sequence[int],
        values: Sequence[int],
        jacobian: Sequence[Entry] = (),
        gradient: Sequence[Entry] = (),
    ) -> Code:
        """Just the operations that these need. `values` orders the leaves that a table gives."""
        places: dict[int, int] = {}
        # What the outputs need comes first, so that they can be had without the derivatives.
        self._schedule([self.zero, *outputs], places)
        self._schedule([register for _, _, register in (*jacobian, *gradient)], places)
        columns = {register: column for column, register in enumerate(values)}
        operations, numbers = [], []
        for register in places:
            operation, a, b, number = self._instructions[register]
            if operation == "value":
                a = columns[register]
            elif operation == "signal":
                a = places[a]
            elif operation not in _LEAVES:
                a, b = places[a], places[b]
            operations.append((_KINDS[operation], a, b))
            numbers.append(number)
        return Code(
            np.array(operations, dtype=np.int64),
            np.array(numbers),
            np.array([places[register] for register in outputs], dtype=np.int64),
            _placed(jacobian, places),
            _placed(gradient, places),
        )
