"""Multiple shooting: a model solved from every node to the next, and linearised about that."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from subtsbr_cli.arrays import Bools, Floats, Ints
from subtsbr_cli.trajectory.fitting.kalman import Process
from subtsbr_cli.trajectory.fitting.record import PRECISION, Record
from subtsbr_cli.trajectory.solving import integrator
from subtsbr_cli.trajectory.solving.dynamics import Dynamics, Program
from subtsbr_cli.trajectory.system import Model, System, Values

# The solver's error in a step, as a share of a variable's size, while models are compared.
TOLERANCE = 1e-5
# A free start has a prior this many times as wide as its variable's size.
DIFFUSE = 10.0
# Work is counted, not timed, so that budgets give the same result on every machine. Its unit is
# about a microsecond: this many for a call, for a number in a step, and for a product in the
# filter.
CALL_WORK, STEP_WORK, FILTER_WORK = 80.0, 0.02, 0.003


def first_path(system: System, record: Record) -> Floats:
    """The smoothed data and their differences. A hidden state starts at their typical size."""
    nodes, columns = record.nodes, list[Floats]()
    for name in system.variables:
        if name in system.measured:
            columns.append(nodes.smooth[:, system.measured.index(name)])
        elif name in system.names.declared:
            columns.append(np.full(len(nodes), record.scales.mean()))
        else:
            # Each node's slope is taken between its neighbours in the segment.
            before = np.arange(len(nodes)) - ~nodes.first
            after = np.arange(len(nodes)) + np.append(~nodes.first[1:], False)
            run = np.maximum(nodes.times[after] - nodes.times[before], record.step)
            columns.append((columns[-1][after] - columns[-1][before]) / run)
    return np.column_stack(columns)


@dataclass(frozen=True)
class Linearised:
    program: Program
    values: Values
    path: Floats
    """The state at each node, (nodes, variables)."""
    process: Process
    drive: Floats
    """(nodes, columns + 1, variables): the sensitivities, then the defect."""


@dataclass(frozen=True)
class Shooting:
    """A system and the record that its solutions must follow."""

    dynamics: Dynamics
    record: Record
    sizes: Floats
    """Of each variable."""
    tolerance: float = TOLERANCE
    slack: float = PRECISION
    """How far any path may drift from a true solution over a run, as a share of its size."""
    fixed: bool = False
    """Whether weights and parameters stay as they are, so that only paths and noise are fitted."""

    @classmethod
    def of(cls, system: System, record: Record) -> "Shooting":
        path = first_path(system, record)
        dynamics = Dynamics(system, record, path)
        return cls(dynamics, record, np.ones(0)).sized_by(path)

    def sized_by(self, path: Floats) -> "Shooting":
        system, record, sizes = self.system, self.record, np.sqrt(np.mean(path**2, axis=0))
        sizes[self.dynamics.measured] = record.scales
        for at, name in enumerate(system.variables):
            if name not in system.names.declared:
                sizes[at] = max(sizes[at], sizes[at - 1] / record.span)
        return replace(self, sizes=np.where(sizes > 0, sizes, 1.0))

    @property
    def system(self) -> System:
        return self.dynamics.system

    @cached_property
    def openings(self) -> Ints:
        """The first node of each run, unless that was left out of an excerpt."""
        return np.flatnonzero(self.record.nodes.opens)

    def _priors(self, path: Floats) -> Floats:
        """A hidden state's is as wide as its own path, so that no scale for it is favoured."""
        own = np.sqrt(np.mean(path**2, axis=0)) * self.dynamics.hidden
        priors = np.tile(
            (DIFFUSE * np.where(own > 0, own, self.sizes)) ** 2, (len(self.record.starts), 1)
        )
        if len(self.dynamics.given):
            priors[np.ix_(self.record.nodes.opens[self.record.starts], self.dynamics.given)] = 0.0
        return priors

    def run(
        self,
        program: Program,
        table: Floats,
        jobs: Ints,
        starts: Floats,
        path: Floats,
        out: Floats,
        *,
        guided: Bools | None = None,
        give_up: bool = True,
        most_steps: int = integrator.MAX_STEPS,
    ) -> bool:
        """Whether every job was solved. See `integrator.integrate`."""
        reset = np.zeros(len(self.sizes), dtype=np.bool_) if guided is None else guided
        common = (program.code, self.record.timeline, table, jobs, starts, path, reset, self.sizes)
        first = integrator.MAP if self.system.discrete else integrator.EXPLICIT
        for method in (first, integrator.STIFF):
            status, steps = integrator.integrate(
                *common, self.tolerance, method, most_steps, give_up and guided is None, out
            )
            size = out.shape[1] * (len(self.sizes) if method == integrator.STIFF else 1)
            self.dynamics.work += CALL_WORK + steps * (size + len(program.code[0]) / 4) * STEP_WORK
            # Without sensitivities the solver cannot tell stiffness from a blow-up.
            unsure = (
                status == integrator.FAILED
                and not (give_up or self.system.discrete)
                and guided is None
            )
            if not (status == integrator.TOO_STIFF or unsure):
                break
        return status == integrator.SOLVED

    def linearise(self, program: Program, values: Values, path: Floats) -> Linearised | None:
        """None if the model blows up within an interval."""
        record, dynamics, (count, n) = self.record, self.dynamics, path.shape
        table, jobs = dynamics.table(program.read, values), record.intervals
        out = np.zeros((count, 1 + n + len(program.columns), n))
        if not self.run(program, table, jobs, path[jobs[:, 0]], path, out.reshape(count, -1)):
            return None
        drive = np.concatenate([out[:, 1 + n :], (out[:, 0] - path)[:, None]], axis=1)
        drive[record.starts] = 0.0
        if program.initial:
            given = dynamics.at_nodes(
                program.initial, record, path[self.openings], table, self.openings
            )
            for variable, part in zip(
                dynamics.given, np.split(given, len(dynamics.given)), strict=True
            ):
                drive[self.openings, :-1, variable] = part[1:].T
                drive[self.openings, -1, variable] = part[0] - path[self.openings, variable]
        flows = np.ascontiguousarray(out[:, 1 : 1 + n])
        if not np.isfinite(drive.sum() + flows.sum()):
            return None
        residuals = record.data - path[:, dynamics.measured]
        process = Process(
            flows,
            record.steps,
            self._priors(path),
            np.ascontiguousarray(residuals),
            dynamics.measured,
        )
        return Linearised(program, values, path, process, drive)

    def steps(self, model: Model, values: Values, path: Floats) -> Floats:
        """Where the model leads from each node of `path` by the next."""
        program = self.dynamics.program(model, fixed=True)
        jobs = self.record.intervals
        out = path.copy()
        self.run(
            program, self.dynamics.table(program.read, values), jobs, path[jobs[:, 0]], path, out
        )
        return out

    def solve(self, model: Model, values: Values, path: Floats, first: Bools) -> Floats:
        """The solution from `path` at each `first` node to the next. NaN where it blows up."""
        program, starts = self.dynamics.program(model, fixed=True), np.flatnonzero(first)
        ends = np.append(starts[1:], len(path)) - 1
        jobs = np.column_stack([starts, ends, self.record.nodes.run[starts], starts + 1])[
            ends > starts
        ]
        out = np.where(first[:, None], path, np.nan)
        table = self.dynamics.table(program.read, values)
        self.run(program, table, jobs, path[jobs[:, 0]], path, out, give_up=False)
        return out
