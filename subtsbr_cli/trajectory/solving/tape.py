"""Expressions as one shared list of operations, which the compiled solver interprets."""

from collections.abc import Callable, Hashable, Sequence
from functools import cache

import numpy as np

from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.expression import Expression, Number, Symbol
from subtsbr_cli.trajectory.solving.integrator import OPERATIONS, Code

_KINDS = {name: kind for kind, name in enumerate(OPERATIONS)}
_LEAVES = ("value", "state", "number", "time")

Entry = tuple[int, int, int]
"""A matrix's row and column, and the register that holds that entry."""


@cache
def _slope(operation: str, position: int) -> Expression:
    """The derivative of an operation on the symbols 0 and 1."""
    arguments = map(Symbol, "0" if operation in ex.FUNCTIONS else "01")
    return ex.differentiate(ex.apply(operation, *arguments), str(position))


class Tape:
    """Each distinct operation has one register, so models share the terms that they have in
    common."""

    def __init__(self) -> None:
        self._operations: list[tuple[str, int, int, float]] = []
        self._registers: dict[tuple[str, int, int, float], int] = {}
        self._reads: list[int] = []
        """For each register, a bit for every leaf that it depends on."""
        self._leaves: dict[Hashable, int] = {}
        self._derivatives: dict[tuple[int, int], int] = {}
        self.zero, self.one = self.number(0.0), self.number(1.0)

    def _store(self, operation: str, a: int, b: int, number: float, reads: int) -> int:
        key = (operation, a, b, number)
        if key not in self._registers:
            self._registers[key] = len(self._operations)
            self._operations.append(key)
            self._reads.append(reads)
        return self._registers[key]

    def number(self, value: float) -> int:
        return self._store("number", 0, 0, value, 0)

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
        return (
            self._store("signal", lag, 4 * signal + order, 0.0, reads) if order < 4 else self.zero
        )

    def reads(self, register: int, leaf: int) -> bool:
        return bool(self._reads[register] & self._reads[leaf])

    def apply(self, operation: str, a: int, b: int = 0) -> int:
        zero, one = self.zero, self.one
        if operation == "neg":
            return self.apply("-", zero, a)
        if operation in "*/" and (a == zero or b in (zero, one)):
            return a if b == one else zero
        if operation in "+-" and b == zero:
            return a
        if (operation, a) in (("+", zero), ("*", one)):
            return b
        first, second = self._operations[a], self._operations[b]
        if first[0] == second[0] == "number" and operation in "+-*":
            return self.number(float(ex.OPERATIONS[operation](first[3], second[3])))
        if operation == "^" and second[0] == "number" and second[3].is_integer():
            return self._whole_power(a, int(second[3]))
        return self._store(operation, a, b, 0.0, self._reads[a] | self._reads[b])

    def _whole_power(self, base: int, power: int) -> int:
        if power < 0:
            return self.apply("/", self.one, self._whole_power(base, -power))
        result = self.one
        for bit in f"{power:b}":
            result = self.apply("*", result, result)
            result = self.apply("*", result, base) if bit == "1" else result
        return result

    def add(self, expression: Expression, resolve: Callable[[Expression], int | None]) -> int:
        """`resolve` gives the register of each symbol, and of any node that it treats specially."""
        if isinstance(expression, Number):
            return self.number(expression.value)
        if (register := resolve(expression)) is not None or isinstance(expression, Symbol):
            return register or 0
        arguments = (self.add(argument, resolve) for argument in expression.arguments)
        return self.apply(expression.operation, *arguments)

    def derivative(self, register: int, leaf: int) -> int:
        if not self.reads(register, leaf):
            return self.zero
        if register == leaf:
            return self.one
        if (register, leaf) not in self._derivatives:
            self._derivatives[register, leaf] = self._chain_rule(register, leaf)
        return self._derivatives[register, leaf]

    def _chain_rule(self, register: int, leaf: int) -> int:
        operation, a, b, _ = self._operations[register]
        if operation == "signal":
            slope = self.signal(b // 4, b % 4 + 1, a)
            return self.apply("neg", self.apply("*", slope, self.derivative(a, leaf)))
        inner = [self.derivative(a, leaf), self.derivative(b, leaf)]
        if operation in "+-":
            return self.apply(operation, *inner)
        if operation == "*":
            return self.apply("+", self.apply("*", inner[0], b), self.apply("*", a, inner[1]))
        total, arguments = self.zero, {Symbol("0"): a, Symbol("1"): b}
        for position, change in enumerate(inner):
            if change != self.zero:
                slope = self.add(_slope(operation, position), arguments.get)  # type: ignore[arg-type]
                total = self.apply("+", total, self.apply("*", slope, change))
        return total

    def code(
        self,
        outputs: Sequence[int],
        values: Sequence[int],
        jacobian: Sequence[Entry] = (),
        gradient: Sequence[Entry] = (),
    ) -> Code:
        """Just the operations that these need. `values` orders the leaves that a table gives."""
        place: dict[int, int] = {}
        # What the outputs need comes first, so that they can be had without the derivatives.
        for wanted in (outputs, [entry[2] for entry in (*jacobian, *gradient)]):
            needed, waiting = set(), [self.zero, *wanted]
            while waiting:
                register = waiting.pop()
                if register not in needed and register not in place:
                    needed.add(register)
                    operation, a, b, _ = self._operations[register]
                    if operation not in _LEAVES:
                        waiting += (a,) if operation == "signal" else (a, b)
            place |= zip(sorted(needed), range(len(place), len(place) + len(needed)), strict=True)
        column = {register: at for at, register in enumerate(values)}
        rows, numbers = [], []
        for register in place:
            operation, a, b, number = self._operations[register]
            if operation == "value":
                a = column[register]
            elif operation not in _LEAVES:
                a, b = place[a], b if operation == "signal" else place[b]
            rows.append((_KINDS[operation], a, b))
            numbers.append(number)
        first, second = (
            np.array([(i, j, place[at]) for i, j, at in entries], dtype=np.int64).reshape(-1, 3)
            for entries in (jacobian, gradient)
        )
        return Code(
            np.array(rows, dtype=np.int64),
            np.array(numbers),
            np.array([place[at] for at in outputs], dtype=np.int64),
            first,
            second,
        )
