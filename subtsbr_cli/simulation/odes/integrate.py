"""Steps the members of an ensemble together, dropping each that blows up."""

import math
import warnings
from bisect import bisect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.simulation.ensemble import Ensemble
from subtsbr_cli.simulation.odes.dynamics import Ode
from subtsbr_cli.simulation.odes.explicit import Explicit

# Stands in for a rate that is not a number, so that the solver rejects the step and shortens it.
WALL = 1e120
# Steps under this share of the elapsed time barely move the clock.
CRAWL = 1e-13
# A jump in an input takes fewer such steps in a row than this; a singularity never ends them.
MAX_CRAWLING_STEPS = 50
# Whether the rates exist at the start is judged this share of the time span after it.
FIRST_INSTANT = 1e-9
# The rates just before a jump are read this share of the longest step early, to stay clear of it.
JUMP_MARGIN = 1e-3
# A delayed state is remembered at this many points in each step.
HISTORY_POINTS = 8
# Numbers in one block of output, which bounds the memory that the draws take.
BLOCK_SIZE = 1 << 20
# An explicit step counts against the budget once for this many evaluations of the rates.
EVALUATIONS_PER_STEP = 4


@dataclass(frozen=True)
class Accuracy:
    relative: float
    absolute: float
    """As a share of a variable's size."""
    max_steps: int
    sizes: Floats | float = 1.0
    """With shape (variables, 1)."""
    longest_step: float = math.inf
    """For a map, the time that each step takes."""
    jumps: Sequence[float] = ()
    """When held inputs change, in order. Starting afresh there saves most of the steps."""


class Stop(NamedTuple):
    cause: Literal["blow_up", "budget"]
    time: float


class Stepper:
    """Iterate over `blocks()`, then read `stop` and `lost`.

    `start` is the state at the first of `times`. It stops once over `most_lost` members blow up.
    """

    def __init__(
        self,
        model: Ode,
        ensemble: Ensemble,
        start: Floats,
        times: Floats,
        accuracy: Accuracy,
        most_lost: int,
    ) -> None:
        self._model, self._state, self._times = model, start, times
        self._accuracy, self._most_lost = accuracy, most_lost
        # The solver's clock starts at zero, so that clock times keep their digits.
        self._origin, self._elapsed = float(times[0]), 0.0
        self._last_read = math.inf
        """The latest time at which the present solver may read the rates."""
        self._undefined = np.zeros(len(ensemble), dtype=np.bool_)
        """The members whose rates were not finite during the last step."""
        self.ensemble = ensemble
        """The members in the last block."""
        self.stop: Stop | None = None
        self.steps = 0.0
        self.lost: list[float] = []
        """When each dropped member blew up."""
        if model.history:
            model.history.begin(self._origin, start)

    @property
    def _now(self) -> float:
        return self._origin + self._elapsed

    def _drop(self, members: Bools) -> None:
        if not members.any():
            return
        self.lost += [self._now] * int(members.sum())
        self._state, self._undefined = self._state[~members], self._undefined[~members]
        self.ensemble = replace(self.ensemble, members=self.ensemble.members[~members])
        if self._model.history:
            self._model.history.keep(~members)
        if len(self.lost) > self._most_lost:
            self.stop = Stop("blow_up", self._now)

    def _rates(self, elapsed: float, flat: Floats) -> Floats:
        state = flat.reshape(self._state.shape)
        time = min(self._origin + elapsed, self._last_read)
        rates = self._model.rates(time, state, self.ensemble)
        finite = np.isfinite(rates)
        if not finite.all():
            self._undefined |= ~finite.all(axis=(1, 2))
            rates[~finite] = WALL
        return rates.ravel()

    def _solver(self) -> Any:
        """One that goes as far as the next jump, or else to the end."""
        accuracy, margin = self._accuracy, JUMP_MARGIN * self._accuracy.longest_step
        end, self._last_read = float(self._times[-1]), math.inf
        ahead = bisect(accuracy.jumps, self._now + margin)
        if ahead < len(accuracy.jumps) and accuracy.jumps[ahead] < end - margin:
            end = accuracy.jumps[ahead]
            self._last_read = end - margin
        problem = (self._rates, self._elapsed, self._state.flatten(), end - self._origin)
        atol = np.broadcast_to(accuracy.absolute * accuracy.sizes, self._state.shape).ravel()
        options = {"rtol": accuracy.relative, "atol": atol, "max_step": accuracy.longest_step}
        return self._model.solver(problem, self.ensemble, self._origin, **options)

    def _advance(self, solver: Any) -> bool:
        """Take one step, and say whether it ended on a usable state."""
        self._undefined[:] = False
        before = solver.nfev
        try:
            with warnings.catch_warnings(action="ignore"):
                solver.step()
        except RuntimeError:  # Radau's matrix is singular.
            return False
        finally:
            cost = solver.nfev - before if isinstance(solver, Explicit) else 0
            self.steps += max(cost / EVALUATIONS_PER_STEP, 1)
        if solver.status == "failed":
            return False
        if self._undefined.any():
            # Only the step's end counts, and not a trial point that was rejected.
            self._undefined[:] = False
            self._rates(solver.t, solver.y)
        self._undefined |= self._model.blown_up(solver.y.reshape(self._state.shape))
        return not self._undefined.any()

    def _culprits(self) -> Bools:
        """The members that have no rate, or else the one that changes fastest."""
        rates = self._rates(self._elapsed, self._state.ravel()).reshape(self._state.shape)
        if not self._undefined.any():
            speed = np.abs(rates) / self._accuracy.sizes
            self._undefined[speed.max(axis=(1, 2)).argmax()] = True
        return self._undefined

    def _within_step(self, solver: Any, elapsed: Floats) -> Floats:
        states: Floats = solver.dense_output()(elapsed).T.reshape(-1, *self._state.shape)
        return states

    def _integrated(self) -> Iterator[Floats]:
        model, times, elapsed = self._model, self._times, self._times - self._origin
        done, crawled, solver = 1, 0, None
        # A state on a pole would shorten its first step without end. One in time alone is passed.
        rates = model.rates(self._now + FIRST_INSTANT * elapsed[-1], self._state, self.ensemble)
        self._drop(np.asarray(~np.isfinite(rates).all(axis=(1, 2))))
        while done < len(times) and not self.stop:
            if self.steps >= self._accuracy.max_steps:
                self.stop = Stop("budget", self._now)
                return
            if solver is None or solver.t >= solver.t_bound:
                solver = self._solver()
            usable = self._advance(solver)
            crawled = crawled + 1 if solver.t - self._elapsed <= CRAWL * solver.t else 0
            if not usable or crawled > MAX_CRAWLING_STEPS:
                self._drop(self._culprits())
                crawled, solver = 0, None
                continue
            if model.history:
                within = np.linspace(self._elapsed, solver.t, HISTORY_POINTS + 1)[1:]
                model.history.add(self._origin + within, self._within_step(solver, within))
            self._elapsed, self._state = solver.t, solver.y.reshape(self._state.shape).copy()
            reached = int(elapsed.searchsorted(solver.t, side="right"))
            length = max(BLOCK_SIZE // self._state.size, 1)
            for first in range(done, reached, length):
                part = slice(first, min(first + length, reached))
                states = self._within_step(solver, elapsed[part])
                yield model.observe(times[part], states, self.ensemble)
            done = reached

    def _iterated(self) -> Iterator[Floats]:
        model, step = self._model, self._accuracy.longest_step
        for time in self._times[1:]:
            while self.steps < round((time - self._origin) / step):
                self._state = model.rates(self._now, self._state, self.ensemble)
                self.steps += 1
                self._elapsed = self.steps * step
                if model.history:
                    model.history.add(np.array([self._now]), self._state[None])
                self._drop(model.blown_up(self._state))
                if self.steps > self._accuracy.max_steps:
                    self.stop = self.stop or Stop("budget", self._now)
                if self.stop:
                    return
            yield model.observe(np.array([time]), self._state[None], self.ensemble)

    def blocks(self) -> Iterator[Floats]:
        """The solution in order of time, in blocks of shape (times, members, states, points)."""
        yield self._model.observe(self._times[:1], self._state[None], self.ensemble)
        yield from self._iterated() if self._model.system.discrete else self._integrated()
