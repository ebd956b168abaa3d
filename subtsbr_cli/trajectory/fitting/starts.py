"""Places to start a fit from, when it has parameters or hidden states.

The scan tries thousands of values at once, by solving with the measured states reset to the data at
each node. That keeps far-off values from blowing up, and leaves fewer local optima than a free
solve has.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.model.system import Parameter
from subtsbr_cli.problem.parameter_scales import likely_sizes
from subtsbr_cli.problem.parameter_scan import Effort, scan
from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.expression import Expression, Symbol
from subtsbr_cli.terms.term import Term
from subtsbr_cli.trajectory.fitting.gauss_newton import Guess
from subtsbr_cli.trajectory.fitting.noise.noise_model import NoiseModel
from subtsbr_cli.trajectory.fitting.record import Record
from subtsbr_cli.trajectory.fitting.shooting import Shooting, first_path

# The scan reads about this many nodes...
SCANNED_NODES = 150
# ...from up to this many runs.
SCANNED_RUNS = 3
# Only the order of the draws matters, so they are solved to this tolerance...
ROUGH_TOLERANCE = 1e-3
# ...and dropped if an interval takes more steps than this.
MOST_STEPS = 25
# Discovered terms are stood in for by this many of the simplest, and as many with parameters.
STAND_INS = 8
# The misfit of a draw that blows up, which is beyond that of any that does not.
BLOWN_UP = 1e3


def time_scale(record: Record) -> float:
    """Half the time in which the states usually change by their scale."""
    # Over a few rows at a time, so that noise does not pass for speed.
    lag = max(len(record.nodes) // len(record.starts) // SCANNED_NODES, 1)
    smooth = record.nodes.smooth
    change = float(np.median(np.abs(smooth[lag:] - smooth[:-lag]) / record.scales))
    return min(lag * record.step / (change or 1e-9), record.span) / 2


def unknown_sizes(shooting: Shooting, candidates: Sequence[Sequence[Term]]) -> dict[str, float]:
    """The likely size of each parameter and hidden variable."""
    system, record, time = shooting.system, shooting.record, shooting.system.names.time
    magnitudes = np.sqrt(np.mean(first_path(system, record) ** 2, axis=0))
    sizes = {**system.constants, **dict(zip(system.variables, magnitudes, strict=True))}
    for (name, _, _), cubics in zip(system.inputs, record.sampled.curves.cubics, strict=True):
        sizes[name] = float(np.sqrt(np.mean(cubics[:, 0] ** 2)))
    sizes[time] = 1.0 if system.discrete else time_scale(record)
    balances: list[list[Expression]] = [
        [Symbol(name), start] for name, start in system.initial.items() if start != ex.ZERO
    ]
    for law, variable, terms in zip(system.laws, shooting.governed, candidates, strict=True):
        if law.known not in (None, ex.ZERO):
            rate = ex.apply("/", Symbol(system.variables[variable]), Symbol(time))
            balances.append([rate, law.known or ex.ZERO])
        balances += [[term.expression] for term in terms if system.parameters.keys() & term.symbols]
    defaults = dict.fromkeys(system.parameters, 1.0)
    for name, parameter in system.parameters.items():
        if parameter.lag:
            defaults[name] = record.span / 20
    hidden = compress(system.variables, shooting.hidden)
    defaults |= dict.fromkeys(hidden, float(record.scales.mean()))
    return likely_sizes(balances, sizes, defaults)


def _thinned(shooting: Shooting) -> Shooting:
    record = shooting.record
    runs = np.unique(record.nodes.run)
    chosen = np.flatnonzero(np.isin(record.nodes.run, runs[:: -(-len(runs) // SCANNED_RUNS)]))
    stride = 1
    if not shooting.system.discrete:
        stride = max(int(min(len(chosen) / SCANNED_NODES, record.knot_spacing / 2)), 1)
    segment = np.cumsum(record.nodes.starts_segment) - 1
    in_segment = chosen - record.starts[segment[chosen]]
    chosen = chosen[in_segment % stride == 0][: 2 * SCANNED_NODES]
    starts = np.diff(segment[chosen], prepend=-1) > 0
    nodes = replace(record.nodes.take(chosen), starts_segment=starts)
    return replace(shooting, record=replace(record, nodes=nodes), tolerance=ROUGH_TOLERANCE)


def _table(draws: Mapping[str, Floats], read: Sequence[object], count: int) -> Floats:
    """A row of values for each draw."""
    return np.array([draws[str(name)] for name in read]).reshape(-1, count).T.copy()


class _GuidedSolver:
    """Solves the known parts of a system for many draws of its unknowns, guided by the data."""

    def __init__(
        self, shooting: Shooting, sizes: Mapping[str, float], candidates: Sequence[Sequence[Term]]
    ) -> None:
        system = shooting.system
        typical = [sizes.get(*pair) for pair in zip(system.variables, shooting.sizes, strict=True)]
        self.shooting = replace(shooting, sizes=np.array(typical))
        self.guide = first_path(system, shooting.record)
        self.guided = ~shooting.hidden
        self._candidates = candidates

    def solve(self, draws: Mapping[str, Floats], count: int) -> Floats:
        """What each draw predicts at each node, (draws, nodes, variables)."""
        shooting, record, (nodes, n) = self.shooting, self.shooting.record, self.guide.shape
        program = shooting.compiler.program(shooting.system, fixed=True)
        table = _table(draws, program.read, count)
        draw, segment = np.divmod(np.arange(count * len(record.starts)), len(record.starts))
        first, last = record.starts[segment], record.ends[segment]
        starts = self.guide[first]
        for variable in np.flatnonzero(shooting.hidden):
            name = shooting.system.variables[variable]
            starts[:, variable] = draws[name][draw] if name in draws else 0.0
        if program.initial:
            given = record.evaluate(program.initial, starts, table, first, draw)
            starts[:, shooting.given] = given.T
        out = np.full((count * nodes, n), np.nan)
        out[draw * nodes + first] = starts
        moves = last > first
        jobs = np.column_stack([first, last, draw, draw * nodes + first + 1])[moves]
        shooting.integrate(
            program,
            table,
            jobs,
            starts[moves],
            self.guide,
            out,
            guided=self.guided,
            most_steps=MOST_STEPS,
        )
        return out.reshape(count, nodes, n)

    def _stand_ins(self, place: int, draws: Mapping[str, Floats], paths: Floats) -> Floats:
        """What a few of a law's candidates would add over each step, (draws, nodes, terms)."""
        system, record, (count, nodes, n) = self.shooting.system, self.shooting.record, paths.shape
        unknown = system.laws[place].unknown
        explicit = [term for term in self._candidates[place] if unknown not in term.symbols]
        inner = [term for term in explicit if system.parameters.keys() & term.symbols]
        terms = dict.fromkeys([*explicit[: min(STAND_INS, nodes // 4)], *inner[:STAND_INS]])
        code, read = self.shooting.compiler.terms(list(terms))
        draw, node = np.divmod(np.arange(count * nodes), nodes)
        states = np.where(self.guided, self.guide, paths).reshape(-1, n)
        values = record.evaluate(code, states, _table(draws, read, count), node, draw)
        values = values.T.reshape(count, nodes, -1)
        before = np.roll(values, 1, axis=1)
        if system.discrete:
            return before
        return np.asarray((before + values) * record.steps[:, None] / 2)

    def misfit(self, draws: Mapping[str, Floats]) -> Floats:
        """For each draw, Σ log(mean square gap) over the measured variables."""
        record, count = self.shooting.record, len(next(iter(draws.values())))
        paths, moving = self.solve(draws, count), ~record.nodes.starts_segment
        gaps = (self.guide - paths)[:, moving]
        for place, variable in enumerate(self.shooting.governed):
            if self._candidates[place] and self.guided[variable] and len(moving) >= 4:
                terms = self._stand_ins(place, draws, paths)[:, moving]
                terms = np.nan_to_num(terms, posinf=0.0, neginf=0.0)
                terms /= np.linalg.norm(terms, axis=1, keepdims=True) + 1e-300
                gram = terms.mT @ terms + 1e-9 * np.eye(terms.shape[2])
                own = gaps[:, :, variable, None]
                own -= terms @ np.linalg.solve(gram, terms.mT @ own)
        usual = np.mean(record.changes(self.guide) ** 2, axis=0) + (1e-6 * self.shooting.sizes) ** 2
        total = np.log(np.mean(gaps**2, axis=1) / usual + 1e-6)[:, self.guided].sum(axis=1)
        return np.asarray(np.nan_to_num(total, nan=BLOWN_UP, posinf=BLOWN_UP))


def _unknowns(shooting: Shooting) -> dict[str, Parameter]:
    """The parameters, with lags inside the record, and the hidden starts that are not given."""
    system, longest = shooting.system, shooting.record.span / 2
    unknowns = dict(system.parameters)
    for name, parameter in system.parameters.items():
        if parameter.lag and parameter.low < longest:
            unknowns[name] = replace(parameter, high=min(parameter.high, longest))
    for name in compress(system.variables, shooting.hidden):
        if name not in system.initial:
            unknowns[name] = Parameter()
    return unknowns


def scanned_starts(
    shooting: Shooting, sizes: Mapping[str, float], candidates: Sequence[Sequence[Term]], seed: int
) -> list[Guess]:
    """For the system's known parts. `candidates` are each law's, with the simplest first."""
    system, thinned = shooting.system, _thinned(shooting)
    misfit = _GuidedSolver(thinned, sizes, candidates).misfit
    places = scan(_unknowns(thinned), sizes, misfit, seed, Effort())
    solver = _GuidedSolver(shooting, sizes, candidates)
    draws = {name: np.array([place[name] for place in places]) for name in places[0]}
    typical = [sizes.get(name, 0.0) for name in system.variables]
    noise, starts = NoiseModel.of_white(shooting, shooting.record.noise), []
    for place, path in zip(places, solver.solve(draws, len(places)), strict=True):
        values = {
            key: place[name] for name in system.parameters for key in shooting.compiler.keys(name)
        }
        hidden = np.where(np.isfinite(path), path, typical)
        starts.append(Guess(system, values, np.where(solver.guided, solver.guide, hidden), noise))
    return starts
