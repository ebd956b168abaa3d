"""Multiple shooting: a system solved from every node to the next, and linearised about that.

With x[k] the path at node k and θ the fitted numbers, the solver gives the state φ(x[k-1], θ) that
the system reaches by node k, and its derivatives F[k] by x[k-1] and G[k] by θ. The defect is
φ - x[k]. No solve is longer than one interval, so chaos does no harm (Bock and Plitt, 1984).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from subtsbr_cli.arrays import Bools, Floats, Ints
from subtsbr_cli.model.system import Input, System, Values, WeightKey
from subtsbr_cli.terms.term import Term
from subtsbr_cli.trajectory.fitting.kalman import Process
from subtsbr_cli.trajectory.fitting.record import PRECISION, Record
from subtsbr_cli.trajectory.solving import integrator
from subtsbr_cli.trajectory.solving.compiler import Compiler, Program

# The solver's error in a step, as a share of a variable's size, while systems are compared.
TOLERANCE = 1e-5
# A free start has a prior this many times as wide as its variable's size.
START_PRIOR_WIDTH = 10.0
# Work is counted, not timed, so that budgets give the same result on every machine. Its unit is
# about a microsecond, and a call of any kernel takes this many.
CALL_WORK = 80.0
# The work for each number in each step of the solver.
STEP_WORK = 0.02


def first_path(system: System, record: Record) -> Floats:
    """The smoothed data and their slopes. A hidden state starts at their typical size."""
    nodes = record.nodes
    # Each node's slope is taken between its neighbours in the segment.
    before = np.arange(len(nodes)) - ~nodes.starts_segment
    after = np.arange(len(nodes)) + np.append(~nodes.starts_segment[1:], False)
    durations = np.maximum(nodes.times[after] - nodes.times[before], record.step)
    columns: list[Floats] = []
    for name in system.variables:
        if name in system.measured:
            columns.append(nodes.smooth[:, system.measured.index(name)])
        elif name in system.states:
            columns.append(np.full(len(nodes), record.scales.mean()))
        else:
            columns.append((columns[-1][after] - columns[-1][before]) / durations)
    return np.column_stack(columns)


@dataclass
class Workspace:
    """The one thing that fits to a record share and change."""

    work: float = 0.0
    """Spent so far on solving and filtering."""
    last_guess: Any = None
    last_regression: Any = None
    """The best fit is examined many times in a row, so its regression is kept."""


@dataclass(frozen=True)
class Linearised:
    system: System
    program: Program
    values: Values
    path: Floats
    """The state at each node, (nodes, variables)."""
    process: Process
    sensitivities: Floats
    """(nodes, columns + 1, variables): G, and then the defect."""


@dataclass(frozen=True)
class Shooting:
    """A record, and the means to solve systems over it that differ from `system` only in terms."""

    system: System
    record: Record
    compiler: Compiler
    workspace: Workspace
    sizes: Floats
    """Of each variable."""
    tolerance: float = TOLERANCE
    slack: float = PRECISION
    """How far any path may drift from a true solution over a run, as a share of its size."""
    fixed: bool = False
    """Whether weights and parameters stay as they are, so that only paths and noise are fitted."""

    @classmethod
    def of(cls, system: System, record: Record) -> "Shooting":
        runs = np.unique(record.nodes.run).tolist()
        compiler = Compiler(system, record.sampled.curves.shifts, runs)
        unsized = cls(system, record, compiler, Workspace(), np.ones(0))
        return unsized.sized_by(first_path(system, record))

    def sized_by(self, path: Floats) -> "Shooting":
        sizes = np.sqrt(np.mean(path**2, axis=0))
        sizes[self.measured] = self.record.scales
        for place in np.flatnonzero(self.orders):
            sizes[place] = max(sizes[place], sizes[place - 1] / self.record.span)
        return replace(self, sizes=np.where(sizes > 0, sizes, 1.0))

    def with_inputs(self, inputs: Sequence[Input]) -> "Shooting":
        """The same inputs, interpolated in other ways."""
        record = self.record.with_inputs(inputs)
        compiler = Compiler(self.system, record.sampled.curves.shifts, self.compiler.runs)
        return replace(self, record=record, compiler=compiler)

    def _places(self, names: Sequence[str]) -> Ints:
        return np.array([self.system.variables.index(name) for name in names], dtype=np.int64)

    @cached_property
    def measured(self) -> Ints:
        """The variable that each column of readings measures."""
        return self._places(self.system.measured)

    @cached_property
    def given(self) -> Ints:
        """The variables whose starts are given."""
        return self._places(list(self.system.initial))

    @cached_property
    def hidden(self) -> Bools:
        """For each variable, whether it is a hidden state or a derivative of one."""
        names = self.system.names
        return np.array([names.split(name)[0] in names.hidden for name in self.system.variables])

    @cached_property
    def orders(self) -> Ints:
        """For each variable, how many times its state is differentiated."""
        return np.array([self.system.names.split(name)[1][0] for name in self.system.variables])

    @cached_property
    def governed(self) -> list[int]:
        """For each law, the variable whose rate it gives."""
        return [self.system.rates.index(law.unknown) for law in self.system.laws]

    def residuals(self, path: Floats) -> Floats:
        """The readings less `path`, (nodes, measured), as shares of each state's scale.

        They are NaN where there is no reading, and infinite where the path has blown up.
        """
        predicted = np.nan_to_num(path[:, self.measured], nan=np.inf)
        return np.asarray((self.record.data - predicted) / self.record.scales)

    def errors(self, path: Floats) -> Floats:
        """The root mean square of each state's `residuals`."""
        squares = self.residuals(path) ** 2
        return np.asarray(np.sqrt(np.mean(squares, axis=0, where=self.record.observed)))

    def terms_along(self, terms: Sequence[Term], values: Values, path: Floats) -> Floats:
        """(terms, nodes)."""
        code, read = self.compiler.terms(terms)
        return self.record.evaluate(code, path, self.compiler.table(read, values))

    def integrate(
        self,
        program: Program,
        table: Floats,
        jobs: Ints,
        starts: Floats,
        path: Floats,
        out: Floats,
        *,
        guided: Bools | None = None,
        give_up: bool = False,
        most_steps: int = integrator.MAX_STEPS,
    ) -> bool:
        """Whether every job was solved, by the stiff method if need be. See `integrator.integrate`.

        The `guided` variables are reset to `path` at each node.
        """
        variables = len(self.sizes)
        reset = np.zeros(variables, dtype=np.bool_) if guided is None else guided
        problem = (program.code, self.record.timeline, table, jobs, starts, path, reset, self.sizes)

        def attempt(method: int) -> int:
            status, steps = integrator.integrate(
                *problem, self.tolerance, method, most_steps, give_up, out
            )
            numbers = out.shape[1] * (variables if method == integrator.STIFF else 1)
            numbers_per_step = numbers + len(program.code.operations) / 4
            self.workspace.work += CALL_WORK + steps * numbers_per_step * STEP_WORK
            return status

        if self.system.discrete:
            return attempt(integrator.MAP) == integrator.SOLVED
        status = attempt(integrator.EXPLICIT)
        # Without sensitivities the solver cannot tell stiffness from a blow-up.
        maybe_stiff = status == integrator.FAILED and not give_up and guided is None
        if status == integrator.TOO_STIFF or maybe_stiff:
            status = attempt(integrator.STIFF)
        return status == integrator.SOLVED

    def _start_variances(self, path: Floats) -> Floats:
        """A hidden state's prior is as wide as its own path, so as to favour no scale."""
        magnitudes = np.sqrt(np.mean(path**2, axis=0))
        sizes = np.where(self.hidden & (magnitudes > 0), magnitudes, self.sizes)
        variances = np.tile((START_PRIOR_WIDTH * sizes) ** 2, (len(self.record.starts), 1))
        if len(self.given):
            variances[np.ix_(self.record.nodes.starts_run[self.record.starts], self.given)] = 0.0
        return variances

    def linearise(
        self, system: System, values: Values, path: Floats, candidates: Sequence[WeightKey] = ()
    ) -> Linearised | None:
        """With columns for the weights of `candidates` too. None if an interval blows up."""
        record, (count, n) = self.record, path.shape
        program = self.compiler.program(system, candidates, fixed=self.fixed)
        table = self.compiler.table(program.read, values)
        jobs = record.intervals
        out = np.zeros((count, 1 + n + len(program.columns), n))
        flat = out.reshape(count, -1)
        if not self.integrate(program, table, jobs, path[jobs[:, 0]], path, flat, give_up=True):
            return None
        flows = np.ascontiguousarray(out[:, 1 : 1 + n])
        defects = out[:, 0] - path
        sensitivities = np.concatenate([out[:, 1 + n :], defects[:, None]], axis=1)
        sensitivities[record.starts] = 0.0
        if program.initial:
            nodes = record.run_starts
            outputs = record.evaluate(program.initial, path[nodes], table, nodes)
            for variable, start in zip(self.given, np.split(outputs, len(self.given)), strict=True):
                sensitivities[nodes, :-1, variable] = start[1:].T
                sensitivities[nodes, -1, variable] = start[0] - path[nodes, variable]
        if not np.isfinite(sensitivities.sum() + flows.sum()):
            return None
        residuals = np.ascontiguousarray(record.data - path[:, self.measured])
        process = Process(
            flows, record.steps, self._start_variances(path), residuals, self.measured
        )
        return Linearised(system, program, values, path, process, sensitivities)

    def solve(self, system: System, values: Values, path: Floats, restarts: Bools) -> Floats:
        """The solution, which sets out from `path` at each of `restarts`. NaN where it blows up."""
        starts = np.flatnonzero(restarts)
        ends = np.append(starts[1:], len(path)) - 1
        jobs = np.column_stack([starts, ends, self.record.nodes.run[starts], starts + 1])
        jobs = jobs[ends > starts]
        out = np.where(restarts[:, None], path, np.nan)
        program = self.compiler.program(system, fixed=True)
        table = self.compiler.table(program.read, values)
        self.integrate(program, table, jobs, path[jobs[:, 0]], path, out)
        return out
