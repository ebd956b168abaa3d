"""A system's rates and their derivatives, as code for the solver."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.model.law import Law, weight_symbol, without_unknown
from subtsbr_cli.model.system import Key, ParameterKey, System, Values, WeightKey
from subtsbr_cli.terms.expression import Apply, Expression, Symbol
from subtsbr_cli.terms.term import Term
from subtsbr_cli.trajectory.solving.integrator import Code
from subtsbr_cli.trajectory.solving.tape import Entry, Tape

Column: TypeAlias = WeightKey | str
"""A weight, or a parameter by its name, whatever the run."""


@dataclass(frozen=True)
class Program:
    code: Code
    columns: tuple[Column, ...]
    """What the solver differentiates by."""
    keys: tuple[Key, ...]
    """The same, with a parameter that differs by run once for each."""
    read: tuple[Column, ...]
    """The columns of the table of values that the code reads."""
    initial: Code | None
    """Gives each value in `system.initial`, followed by its derivatives by the `columns`."""
    denominators: Code | None
    """Gives those of the implicit laws."""


class Compiler:
    """Puts systems that differ only in their terms on one tape, so that they share their work.

    `shifts` are those of the `InputCurves`, and `runs` the runs that will be solved.
    """

    def __init__(self, system: System, shifts: Sequence[float], runs: Sequence[int]) -> None:
        self._system = system
        self._shifts = shifts
        self.runs = list(runs)
        self._tape = Tape()
        self._variables = {
            name: self._tape.leaf("state", name, place)
            for place, name in enumerate(system.variables)
        }
        self._inputs = [(name, delayed) for name, delayed, _ in system.inputs]
        self._parameters: dict[str, int] = {}
        self._terms: dict[Term, int] = {}
        self._laws: dict[tuple[int, Law], tuple[int, int]] = {}
        self._programs: dict[tuple[tuple[Law, ...], bool], Program] = {}

    def _input(self, name: str, lag: int | None) -> int:
        """An input or its derivative, as it was the register `lag` earlier."""
        delayed, order = lag is not None, 0
        if (name, delayed) not in self._inputs:
            name, (order, *_) = self._system.names.split(name)
        place = self._inputs.index((name, delayed))
        shift = self._tape.number(self._shifts[place])
        return self._tape.signal(place, order, self._tape.apply("+", lag or 0, shift))

    def _symbol(self, name: str) -> int:
        names, tape = self._system.names, self._tape
        if name in self._variables:
            return self._variables[name]
        if name in self._system.constants:
            return tape.number(self._system.constants[name])
        if name == names.time:
            return tape.leaf("time")
        if name in names.parameters or names.try_split(name) is None:
            return self._parameters.setdefault(name, tape.leaf("value", name))
        return self._input(name, None)

    def _register(self, expression: Expression, weights: Sequence[WeightKey] = ()) -> int:
        leaves = {
            weight_symbol(position): self._tape.leaf("value", key)
            for position, key in enumerate(weights)
        }

        def resolve(node: Expression) -> int | None:
            if isinstance(node, Symbol):
                return leaves[node.name] if node.name in leaves else self._symbol(node.name)
            if isinstance(node, Apply) and node.operation == "delay":
                name, lag = node.arguments
                assert isinstance(name, Symbol)
                return self._input(name.name, self._tape.add(lag, resolve))
            return None

        return self._tape.add(self._system.with_smooth_signs(expression), resolve)

    def _term(self, term: Term) -> int:
        if term not in self._terms:
            self._terms[term] = self._register(term.expression)
        return self._terms[term]

    def _parameters_in(self, registers: Sequence[int]) -> list[str]:
        return [
            name
            for name, leaf in self._parameters.items()
            if any(self._tape.reads(register, leaf) for register in registers)
        ]

    def _law(self, place: int, law: Law) -> tuple[int, int]:
        """The registers of its unknown, and of its denominator."""
        if (place, law) not in self._laws:
            weights = [WeightKey(place, term) for term in law.terms]
            unknown = self._register(law.right_side, weights)
            self._laws[place, law] = unknown, self._register(law.denominator, weights)
        return self._laws[place, law]

    def _gradient(
        self, system: System, columns: Sequence[Column], rates: list[int], denominators: list[int]
    ) -> list[Entry]:
        """The derivative of the rates by each column.

        A law is  unknown = N / D, and a weight w brings w·a to N or -w·b to D, as its term is a or
        b·unknown. The derivative by w is then the term's own value over D, even where w is 0.
        """
        tape, entries = self._tape, []
        rows = {name: row for row, name in enumerate(self._system.rates)}
        for place, column in enumerate(columns):
            if isinstance(column, str):
                leaf = self._parameters[column]
                entries += [(i, place, tape.derivative(rate, leaf)) for i, rate in enumerate(rates)]
                continue
            unknown = system.laws[column.law].unknown
            rest = without_unknown(column.term, unknown)
            assert rest is not None
            value = self._term(rest)
            if rest is not column.term:
                value = tape.apply("*", value, rates[rows[unknown]])
            entries.append((rows[unknown], place, tape.apply("/", value, denominators[column.law])))
        return [entry for entry in entries if entry[2] != tape.zero]

    def _jacobian(self, rates: Sequence[int]) -> list[Entry]:
        return [
            (i, j, self._tape.derivative(rate, variable))
            for i, rate in enumerate(rates)
            for j, variable in enumerate(self._variables.values())
            if self._tape.reads(rate, variable)
        ]

    def _leaves(self, columns: Sequence[Column]) -> list[int]:
        return [self._tape.leaf("value", column) for column in columns]

    def _compile(self, system: System, candidates: Sequence[WeightKey], fixed: bool) -> Program:
        tape = self._tape
        registers, denominators = dict(self._variables), []
        for place, law in enumerate(system.laws):
            registers[law.unknown], denominator = self._law(place, law)
            denominators.append(denominator)
        rates = [registers[name] for name in self._system.rates]
        starts = [self._register(expression) for expression in system.initial.values()]
        own: list[Column] = [*system.weights, *self._parameters_in([*rates, *starts])]
        columns = [] if fixed else [*own, *candidates]
        gradient = self._gradient(system, columns, rates, denominators)
        read = list(dict.fromkeys([*own, *self._parameters_in([entry[2] for entry in gradient])]))
        leaves, initial = self._leaves(read), []
        for start in starts:
            initial += [start, *(tape.derivative(start, leaf) for leaf in self._leaves(columns))]
        implicit = [register for register in denominators if register != tape.one]
        return Program(
            tape.code(rates, leaves, self._jacobian(rates), gradient),
            tuple(columns),
            tuple(key for column in columns for key in self.keys(column)),
            tuple(read),
            tape.code(initial, leaves) if initial else None,
            tape.code(implicit, leaves) if implicit else None,
        )

    def program(
        self, system: System, candidates: Sequence[WeightKey] = (), *, fixed: bool = False
    ) -> Program:
        """Code with sensitivities to the system's own numbers, then to the weights of `candidates`.

        A `fixed` system has none, except to its state. No law may read the unknown of another.
        """
        if candidates:
            return self._compile(system, candidates, fixed)
        if (system.laws, fixed) not in self._programs:
            self._programs[system.laws, fixed] = self._compile(system, (), fixed)
        return self._programs[system.laws, fixed]

    def terms(self, terms: Sequence[Term]) -> tuple[Code, list[str]]:
        """Code whose outputs are `terms`, and the parameters that its table must give."""
        registers = [self._term(term) for term in terms]
        read = self._parameters_in(registers)
        return self._tape.code(registers, self._leaves(read)), read

    def keys(self, column: Column) -> list[Key]:
        if not isinstance(column, str):
            return [column]
        parameter = self._system.parameters.get(column)
        if parameter and parameter.per_run:
            return [ParameterKey(column, run) for run in self.runs]
        return [ParameterKey(column)]

    def table(self, read: Sequence[Column], values: Values) -> Floats:
        """`values` as the solver reads them: one row, or one for each run if they differ."""
        columns = [[values.get(key, 0.0) for key in self.keys(column)] for column in read]
        if all(len(column) == 1 for column in columns):
            return np.array(columns, dtype=np.float64).reshape(1, -1)
        table = np.zeros((self.runs[-1] + 1, len(read)))
        for place, column in enumerate(columns):
            table[self.runs, place] = column
        return table
