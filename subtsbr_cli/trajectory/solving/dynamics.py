"""A model's rates and their derivatives, as code for the solver."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.terms.expression import Apply, Expression, Symbol
from subtsbr_cli.trajectory.fitting.record import Record
from subtsbr_cli.trajectory.solving import integrator
from subtsbr_cli.trajectory.solving.integrator import Code
from subtsbr_cli.trajectory.solving.tape import Tape
from subtsbr_cli.trajectory.system import PLAIN, SHARED, Key, Model, System, Values

# A jump has no slope to fit by, so sign() turns over this share of its argument's size.
SIGN_WIDTH = 0.005

Column = tuple[int, int] | str
"""A weight, or a parameter whatever its run."""


@dataclass(frozen=True)
class Program:
    model: Model
    code: Code
    columns: tuple[Column, ...]
    """What the solver differentiates by."""
    keys: tuple[Key, ...]
    """The same, with a parameter that differs by run once for each."""
    read: tuple[Column, ...]
    """The columns of the table of values."""
    initial: Code | None
    """The given starting values, each followed by its derivatives by `columns`."""
    denominators: Code | None


class Dynamics:
    """A system on one tape. `path` is a first guess at the solution over `record`."""

    def __init__(self, system: System, record: Record, path: Floats) -> None:
        self.system, self.tape = system, Tape()
        self._record, self._path = record, path
        self.runs: list[int] = np.unique(record.nodes.run).tolist()
        self.measured: Ints = np.array([system.variables.index(name) for name in system.measured])
        self.given: Ints = np.array(
            [system.variables.index(name) for name in system.initial], dtype=np.int64
        )
        self.hidden = np.array(
            [system.names.split(one)[0] in system.names.hidden for one in system.variables]
        )
        self.states = [
            self.tape.leaf("state", name, at) for at, name in enumerate(system.variables)
        ]
        self._unknowns = {law.unknown: self.tape.leaf("value", law.unknown) for law in system.laws}
        self.work = 0.0
        """Spent so far on solving and filtering."""
        self.last: tuple[Any, Any] = None, None
        """An estimate, and the regression there."""
        self._terms: dict[tuple[int, int], int] = {}
        self._programs: dict[tuple[Model, bool], Program] = {}

    def _signal(self, name: str, lag: int | None) -> int:
        variable, orders = self.system.names.split(name)
        if (name, lag is not None) in self.system.signals:
            variable, orders = name, (0,)
        signal = self.system.signals.index((variable, lag is not None))
        shift = self.tape.number(self._record.signals.shifts[signal])
        return self.tape.signal(signal, orders[0], self.tape.apply("+", lag or 0, shift))

    def _smooth_sign(self, argument: int) -> int:
        tape, size = self.tape, 0.0
        if not self._parameters_in([argument]):
            values = self.at_nodes(
                tape.code([argument], []), self._record, self._path, np.zeros((1, 0))
            )
            size = SIGN_WIDTH * float(np.sqrt(np.mean(values**2)))
        width = size or SIGN_WIDTH * float(self._record.scales.min())
        return tape.apply("tanh", tape.apply("*", argument, tape.number(1 / width)))

    def _resolve(self, node: Expression) -> int | None:
        system, tape = self.system, self.tape
        if isinstance(node, Apply) and node.operation == "delay":
            name, lag = node.arguments
            return self._signal(getattr(name, "name", ""), self.register(lag))
        if isinstance(node, Apply) and node.operation == "sign":
            return self._smooth_sign(self.register(node.arguments[0]))
        if not isinstance(node, Symbol):
            return None
        if node.name in system.variables:
            return self.states[system.variables.index(node.name)]
        if node.name in system.constants:
            return tape.number(system.constants[node.name])
        if node.name in system.parameters or node.name in self._unknowns:
            return tape.leaf("value", node.name)
        return (
            tape.leaf("time") if node.name == system.names.time else self._signal(node.name, None)
        )

    def register(self, expression: Expression) -> int:
        return self.tape.add(expression, self._resolve)

    def term(self, law: int, term: int) -> int:
        """The register of a term. It is linear in the law's unknown, if it holds that."""
        if (law, term) not in self._terms:
            own = self.system.laws[law]
            self._terms[law, term] = (
                self._unknowns[own.unknown]
                if term == PLAIN
                else self.register(own.terms[term].expression)
            )
        return self._terms[law, term]

    def _split(self, law: int, term: int) -> tuple[int, int]:
        """A term as (a, b), where it equals a + b times the law's unknown."""
        register = self.term(law, term)
        factor = self.tape.derivative(register, self.term(law, PLAIN))
        return (register if factor == self.tape.zero else self.tape.zero), factor

    def _parameters_in(self, registers: Sequence[int]) -> list[str]:
        tape = self.tape
        return [
            name
            for name in self.system.parameters
            if any(tape.reads(register, tape.leaf("value", name)) for register in registers)
        ]

    def _rate(self, model: Model, law: int) -> tuple[int, int]:
        """The law solved for its unknown, and the denominator of that."""
        tape, known = self.tape, self.system.laws[law].known
        above = tape.zero if known is None else self.register(known)
        below = self._split(law, model.left_sides[law])[1]
        for term in model.supports[law]:
            weight, (plain, factor) = tape.leaf("value", (law, term)), self._split(law, term)
            above = tape.apply("+", above, tape.apply("*", weight, plain))
            below = tape.apply("-", below, tape.apply("*", weight, factor))
        return tape.apply("/", above, below), below

    def _rates(self, model: Model) -> tuple[list[int], list[int]]:
        """Each variable's rate, and each law's denominator."""
        rates, denominators = [*self.states[1:], self.tape.zero], []
        for at, law in enumerate(self.system.laws):
            rates[law.position], below = self._rate(model, at)
            denominators.append(below)
        return rates, denominators

    def program(
        self, model: Model, candidates: Sequence[tuple[int, int]] = (), *, fixed: bool = False
    ) -> Program:
        """With sensitivities to the model's own quantities, then to the weights of `candidates`.

        A `fixed` model has none: only its path is fitted.
        """
        if not candidates and (model, fixed) in self._programs:
            return self._programs[model, fixed]
        system, tape = self.system, self.tape
        rates, below = self._rates(model)
        starts = [self.register(expression) for expression in system.initial.values()]
        own = self._parameters_in([*rates, *starts])
        columns: list[Column] = [] if fixed else [*model.weights, *own, *candidates]
        gradient = []
        for at, column in enumerate(columns):
            if isinstance(column, str):
                leaf = tape.leaf("value", column)
                gradient += [(i, at, tape.derivative(rate, leaf)) for i, rate in enumerate(rates)]
            else:
                position, (plain, factor) = system.laws[column[0]].position, self._split(*column)
                value = tape.apply("+", plain, tape.apply("*", factor, rates[position]))
                gradient.append((position, at, tape.apply("/", value, below[column[0]])))
        jacobian = [
            (i, j, tape.derivative(rate, state))
            for i, rate in enumerate(rates)
            for j, state in enumerate(self.states)
        ]
        others = self._parameters_in([self.term(*one) for one in candidates])
        read: list[Column] = list(dict.fromkeys([*model.weights, *own, *others]))
        leaves = [tape.leaf("value", column) for column in read]
        initial = [
            register
            for start in starts
            for register in (
                start,
                *(tape.derivative(start, tape.leaf("value", one)) for one in columns),
            )
        ]
        poles = [register for register in below if register != tape.one]
        program = Program(
            model,
            tape.code(
                rates,
                leaves,
                *([one for one in part if one[2] != tape.zero] for part in (jacobian, gradient)),
            ),
            tuple(columns),
            tuple(key for column in columns for key in self.keys(column)),
            tuple(read),
            tape.code(initial, leaves) if initial else None,
            tape.code(poles, leaves) if poles else None,
        )
        return program if candidates else self._programs.setdefault((model, fixed), program)

    def keys(self, column: Column) -> list[Key]:
        if not isinstance(column, str):
            return [column]
        return [
            (column, run)
            for run in (self.runs if self.system.parameters[column].per_run else [SHARED])
        ]

    def table(self, read: Sequence[Column], values: Values) -> Floats:
        """`values` as the solver reads them: one row, or one for each run if they differ."""
        columns = [[values.get(key, 0.0) for key in self.keys(column)] for column in read]
        if reduce(max, map(len, columns), 1) == 1:
            return np.array(columns, dtype=np.float64).reshape(1, -1)
        table = np.zeros((self.runs[-1] + 1, len(read)))
        for at, column in enumerate(columns):
            table[self.runs, at] = column
        return table

    def terms_at(
        self, record: Record, law: int, terms: Sequence[int], values: Values, path: Floats
    ) -> Floats:
        """Some of a law's terms along `path`, (terms, nodes)."""
        registers = [self.term(law, term) for term in terms]
        read = self._parameters_in(registers)
        code = self.tape.code(registers, [self.tape.leaf("value", name) for name in read])
        return self.at_nodes(code, record, path, self.table(read, values))

    @staticmethod
    def at_nodes(
        code: Code,
        record: Record,
        states: Floats,
        table: Floats,
        nodes: Ints | None = None,
        rows: Ints | None = None,
    ) -> Floats:
        """The outputs of `code`, of shape (outputs, nodes), with these `states` at the `nodes`.

        Each reads its run's row of `table`, unless `rows` are given.
        """
        nodes = np.arange(len(states)) if nodes is None else nodes
        out = np.empty((len(code[2]), len(nodes)))
        states = np.ascontiguousarray(states)
        integrator.evaluate(
            code,
            record.timeline,
            table,
            nodes,
            record.nodes.run[nodes] if rows is None else rows,
            states,
            out,
        )
        return out
