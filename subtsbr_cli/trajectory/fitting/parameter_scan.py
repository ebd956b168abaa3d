"""Places to start a fit from, when it has parameters or hidden states and no guess for them.

Thousands of values are tried at once, by solving with the measured states reset to the data at each
node. That keeps far-off values from blowing up, and leaves fewer local optima than a free solve.
"""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution

from subtsbr_cli.arrays import Floats
from subtsbr_cli.model.system import Parameter
from subtsbr_cli.problem.parameter_scales import likely_sizes, spread_over
from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.expression import Expression, Symbol
from subtsbr_cli.trajectory.fitting.gauss_newton import Estimate
from subtsbr_cli.trajectory.fitting.noise_model import NoiseModel
from subtsbr_cli.trajectory.fitting.shooting import Shooting, first_path
from subtsbr_cli.trajectory.system import Key

# The scan reads this many nodes, from up to this many runs.
NODES, RUNS = 150, 3
# Draws for each unknown; values in a sweep of one; and the evolution's members and generations.
DRAWS, SWEEP, MEMBERS, GENERATIONS = 200, 400, 10, 20
# Starts that are returned. They differ by this share of the range of some unknown.
STARTS, DISTINCT = 5, 0.12
# Only the order of the draws matters, so they are solved roughly, and dropped if they are stiff.
TOLERANCE, MOST_STEPS = 1e-3, 25
# Discovered terms are stood in for by this many of the simplest, and as many with parameters.
COMPANIONS = 8


def time_scale(shooting: Shooting) -> float:
    """Half the time in which the states usually change by their spread."""
    record = shooting.record
    # Over a few rows at a time, so that noise does not pass for speed.
    lag, smooth = max(len(record.nodes) // len(record.starts) // NODES, 1), record.nodes.smooth
    change = float(np.median(np.abs(smooth[lag:] - smooth[:-lag]) / record.scales))
    if shooting.system.discrete:
        return 1.0
    return min(lag * record.step / (change or 1e-9), record.span) / 2


def unknown_sizes(shooting: Shooting) -> dict[str, float]:
    """Of each parameter and hidden variable."""
    system, record = shooting.system, shooting.record
    path, time = first_path(system, record), system.names.time
    hidden = compress(system.variables, shooting.dynamics.hidden)
    sizes = dict(system.constants) | dict(
        zip(system.variables, np.sqrt(np.mean(path**2, axis=0)), strict=True)
    )
    for (name, _), cubics in zip(system.signals, record.signals.cubics, strict=True):
        sizes[name] = float(np.sqrt(np.mean(cubics[:, 0] ** 2)))
    sizes[time] = time_scale(shooting)
    balances: list[list[Expression]] = [
        [Symbol(name), start] for name, start in system.initial.items() if start != ex.ZERO
    ]
    for law in system.laws:
        rate = ex.apply("/", Symbol(system.variables[law.position]), Symbol(time))
        balances += [[rate, law.known]] if law.known and law.known != ex.ZERO else []
        balances += [
            [term.expression] for term in law.terms if set(term.symbols) & system.parameters.keys()
        ]
    defaults = {
        name: record.span / 20 if one.lag else 1.0 for name, one in system.parameters.items()
    }
    return likely_sizes(
        balances, sizes, defaults | dict.fromkeys(hidden, float(record.scales.mean()))
    )


def _thinned(shooting: Shooting) -> Shooting:
    record = shooting.record
    runs = np.unique(record.nodes.run)
    chosen = np.flatnonzero(np.isin(record.nodes.run, runs[:: -(-len(runs) // RUNS)]))
    stride = (
        1
        if shooting.system.discrete
        else max(int(min(len(chosen) / NODES, record.knot_spacing / 2)), 1)
    )
    segment = np.cumsum(record.nodes.first)
    chosen = chosen[(chosen - record.starts[segment[chosen] - 1]) % stride == 0][: 2 * NODES]
    nodes = replace(record.nodes.take(chosen), first=np.diff(segment[chosen], prepend=0) > 0)
    return replace(shooting, record=replace(record, nodes=nodes), tolerance=TOLERANCE)


class _Scan:
    def __init__(self, shooting: Shooting, sizes: dict[str, float]) -> None:
        self.shooting, self.sizes, system = shooting, sizes, shooting.system
        self.hidden = [at for at, name in enumerate(system.variables) if name in sizes]
        self.unknowns = {
            name: replace(one, high=min(one.high, shooting.record.span / 2))
            if one.lag and one.low < shooting.record.span / 2
            else one
            for name, one in system.parameters.items()
        }
        free = (
            system.variables[at] for at in self.hidden if system.variables[at] not in system.initial
        )
        self.unknowns |= dict.fromkeys(free, Parameter())
        self.guide = first_path(system, shooting.record)
        self.guided = np.isin(np.arange(len(system.variables)), self.hidden, invert=True)
        self.program = shooting.dynamics.program(system.empty, fixed=True)

    def values(self, shares: Floats) -> dict[str, Floats]:
        """`shares` has a row for each unknown and a column for each draw."""
        pairs = zip(self.unknowns.items(), shares, strict=True)
        return {name: spread_over(one, self.sizes[name], row) for (name, one), row in pairs}

    def solve(self, values: dict[str, Floats], count: int) -> Floats:
        """What each draw predicts at each node, (draws, nodes, variables)."""
        shooting, program, system = self.shooting, self.program, self.shooting.system
        record, dynamics, (nodes, n) = shooting.record, shooting.dynamics, self.guide.shape
        table = np.array([values[str(name)] for name in program.read]).reshape(-1, count).T.copy()
        draw, segment = np.divmod(np.arange(count * len(record.starts)), len(record.starts))
        first, last = record.starts[segment], record.ends[segment]
        starts = self.guide[first]
        for at in self.hidden:
            starts[:, at] = values[name][draw] if (name := system.variables[at]) in values else 0.0
        if program.initial:
            starts[:, dynamics.given] = dynamics.at_nodes(
                program.initial, record, starts, table, first, draw
            ).T
        out = np.full((count * nodes, n), np.nan)
        out[draw * nodes + first] = starts
        jobs = np.column_stack([first, last, draw, draw * nodes + first + 1])[last > first]
        sizes = np.array(
            [
                self.sizes.get(name, size)
                for name, size in zip(system.variables, shooting.sizes, strict=True)
            ]
        )
        replace(shooting, sizes=sizes).run(
            program,
            table,
            jobs,
            starts[last > first],
            self.guide,
            out,
            guided=self.guided,
            most_steps=MOST_STEPS,
        )
        return out.reshape(count, nodes, n)

    def _companions(self, law: int, values: dict[str, Floats], paths: Floats) -> Floats:
        """What a few of a law's candidates would add over each step, (draws, nodes, terms)."""
        dynamics, own, (count, nodes, n) = (
            self.shooting.dynamics,
            self.shooting.system.laws[law],
            paths.shape,
        )
        order = [
            at
            for at in np.argsort(own.costs, kind="stable").tolist()
            if own.unknown not in own.terms[at].symbols
        ]
        inner = [
            at
            for at in order
            if set(own.terms[at].symbols) & values.keys() & self.shooting.system.parameters.keys()
        ]
        terms = dict.fromkeys([*order[: min(COMPANIONS, nodes // 4)], *inner[:COMPANIONS]])
        names = list(self.shooting.system.parameters)
        code = dynamics.tape.code(
            [dynamics.term(law, at) for at in terms],
            [dynamics.tape.leaf("value", name) for name in names],
        )
        table = np.array([values[name] for name in names]).reshape(-1, count).T.copy()
        draw, node = np.divmod(np.arange(count * nodes), nodes)
        states = np.where(self.guided, self.guide, paths).reshape(-1, n)
        found = dynamics.at_nodes(code, self.shooting.record, states, table, node, draw).T.reshape(
            count, nodes, -1
        )
        if self.shooting.system.discrete:
            return np.roll(found, 1, axis=1)
        return np.asarray(
            (found + np.roll(found, 1, axis=1)) * self.shooting.record.steps[:, None] / 2
        )

    def misfit(self, shares: Floats) -> Floats:
        shares = shares.reshape(len(self.unknowns), -1)
        values, record = self.values(shares), self.shooting.record
        paths, moving = self.solve(values, shares.shape[1]), ~record.nodes.first
        gaps = (self.guide - paths)[:, moving]
        for at, law in enumerate(self.shooting.system.laws):
            if law.terms and self.guided[law.position] and len(moving) >= 4:
                terms = np.nan_to_num(
                    self._companions(at, values, paths)[:, moving], posinf=0.0, neginf=0.0
                )
                terms /= np.linalg.norm(terms, axis=1, keepdims=True) + 1e-300
                gram = terms.mT @ terms + 1e-9 * np.eye(terms.shape[2])
                own = gaps[:, :, law.position, None]
                own -= terms @ np.linalg.solve(gram, terms.mT @ own)
        usual = (
            np.mean(np.diff(self.guide, axis=0)[moving[1:]] ** 2, axis=0)
            + (1e-6 * self.shooting.sizes) ** 2
        )
        total = np.log(np.mean(gaps**2, axis=1) / usual + 1e-6)[:, self.guided].sum(axis=1)
        return np.asarray(np.nan_to_num(total, nan=1e3, posinf=1e3))

    def swept(self, best: Floats, rng: np.random.Generator) -> Floats:
        """Each unknown in turn over its whole range, since a frequency or a lag has narrow
        optima."""
        for at in range(len(best)):
            shares = np.repeat(best[:, None], SWEEP + 1, axis=1)
            shares[at, 1:] = (np.arange(SWEEP) + rng.random()) / SWEEP
            best = shares[:, np.argmin(self.misfit(shares))]
        return best


def scanned_starts(shooting: Shooting, sizes: dict[str, float], seed: int) -> list[Estimate]:
    """The user's guesses if there are any, and then the best distinct places that the scan
    finds."""
    scan = _Scan(_thinned(shooting), sizes)
    whole = _Scan(shooting, sizes)
    rng = np.random.default_rng(seed)
    count, chosen = len(scan.unknowns), list[Floats]()
    if count:
        shares = rng.random((count, DRAWS * count))
        ranked = shares[:, np.argsort(scan.misfit(shares), kind="stable")].T
        members = np.vstack([scan.swept(ranked[0], rng), ranked[: MEMBERS * count]])
        evolve: Any = differential_evolution
        evolved = evolve(
            scan.misfit,
            [(0, 1)] * count,
            init=members,
            maxiter=GENERATIONS,
            seed=rng,
            polish=False,
            vectorized=True,
            updating="deferred",
        )
        for one in (scan.swept(evolved.x, rng), *ranked[: MEMBERS * count]):
            if len(chosen) < STARTS and all(
                np.abs(one - other).max() > DISTINCT for other in chosen
            ):
                chosen.append(one)
    values = whole.values(np.array(chosen).T) if chosen else {}
    guesses = {name: one.guess for name, one in scan.unknowns.items() if one.guess is not None}
    if guesses:
        values = {name: np.append(guesses.get(name, one[0]), one) for name, one in values.items()}
    paths, starts = whole.solve(values, max(len(chosen), 1) + bool(guesses)), []
    for at, path in enumerate(paths):
        keyed: dict[Key, float] = {
            key: float(values[name][at])
            for name in shooting.system.parameters
            for key in shooting.dynamics.keys(name)
        }
        typical = [sizes.get(name, 0.0) for name in shooting.system.variables]
        path = np.where(whole.guided, whole.guide, np.where(np.isfinite(path), path, typical))
        starts.append(Estimate(keyed, path, NoiseModel.white(shooting, shooting.record.noise)))
    return starts
