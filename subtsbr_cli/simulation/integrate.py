"""Steps several members of one system together, dropping each that blows up."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.integrate import LSODA, Radau

from subtsbr_cli.arrays import Floats
from subtsbr_cli.simulation.draws import Weights
from subtsbr_cli.simulation.dynamics import Ode
from subtsbr_cli.simulation.explicit import Explicit
from subtsbr_cli.simulation.lines import Lines

# A state past this has blown up. Its cube is still a finite number.
OVERFLOW = 1e100
# Stands in for a rate that is not a number, so that the solver rejects the step and shortens it.
WALL = 1e120
# Steps under this share of the elapsed time barely move the clock.
CRAWL = 1e-13
# A jump in an input takes fewer such steps in a row than this; a singularity never ends them.
MAX_CRAWLING_STEPS = 50
# A delayed state is remembered at this many points in each step.
HISTORY_POINTS = 8
# Numbers in one block of output, which bounds the memory that the draws take.
BLOCK_SIZE = 1 << 20
# An explicit step counts against the budget once for this many evaluations of the rates.
EVALUATIONS_PER_STEP = 4


@dataclass(frozen=True)
class Accuracy:
    relative: float
    absolute: Floats
    """For each variable."""
    max_steps: int


@dataclass(frozen=True)
class Stop:
    cause: Literal["blow_up", "budget"]
    time: float


class Batch:
    """Iterate over `blocks()`, then read `stop` and `lost`."""

    def __init__(self, model: Ode, weights: Weights, accuracy: Accuracy, most_lost: int) -> None:
        self._model, self._weights = model, weights
        self._accuracy, self._most_lost = accuracy, most_lost
        self._state = model.start(weights)
        # The solver's clock starts at zero, so that clock times keep their digits.
        self._origin, self._now = float(model.scenario.times[0]), 0.0
        self._undefined = np.zeros(len(self._state), dtype=bool)
        self.stop: Stop | None = None
        self.steps = 0
        self.lost: list[float] = []
        """When each dropped member blew up."""

    def _rates(self, elapsed: float, flat: Floats) -> Floats:
        state = flat.reshape(self._state.shape)
        rates = self._model.rates(self._origin + elapsed, state, self._weights)
        finite = np.isfinite(rates)
        if not finite.all():
            self._undefined |= ~finite.all(axis=(1, 2))
            rates[~finite] = WALL
        return rates.ravel()

    def _solver(self, end: float) -> Any:
        members, variables, _ = shape = self._state.shape
        options: dict[str, Any] = {
            "rtol": self._accuracy.relative,
            "atol": np.broadcast_to(self._accuracy.absolute[:, None], shape).ravel(),
            "max_step": self._model.longest_step(),
        }
        problem = (self._rates, self._now, self._state.flatten(), end)
        model = self._model
        if len(model.x) > 1:
            return Explicit(*problem, **options)
        if isinstance(model, Lines):

            def jacobian(elapsed: float, flat: Floats) -> Any:
                return model.jacobian(self._origin + elapsed, flat.reshape(shape), self._weights)

            # Radau stays stable on the imaginary spectrum of waves, where LSODA's BDF does not.
            return Radau(*problem, jac=jacobian, **options)
        if members > 1:
            options |= {"lband": variables - 1, "uband": variables - 1}
        return LSODA(*problem, **options)

    def _advance(self, solver: Any) -> bool:
        """Take one step, and say whether it ended on a usable state."""
        self._undefined[:] = False
        try:
            with warnings.catch_warnings(action="ignore"):
                solver.step()
        except RuntimeError:  # Radau's matrix is singular.
            return False
        if solver.status == "failed":
            return False
        if self._undefined.any():
            self._undefined[:] = False
            self._rates(solver.t, solver.y)
        self._undefined |= ~(np.abs(solver.y).reshape(len(self._state), -1).max(axis=1) < OVERFLOW)
        return not self._undefined.any()

    def _drop(self) -> None:
        """Remove the members that have no rate, or else the one that changes fastest."""
        rates = self._rates(self._now, self._state.ravel()).reshape(self._state.shape)
        if not self._undefined.any():
            speed = np.abs(rates) / self._accuracy.absolute[:, None]
            self._undefined[speed.max(axis=(1, 2)).argmax()] = True
        keep = ~self._undefined
        self._model.history.keep(keep)
        self.lost += [self._origin + self._now] * int(self._undefined.sum())
        self._state, self._undefined = self._state[keep], self._undefined[keep]
        self._weights = [weights[:, keep] for weights in self._weights]

    def blocks(self, times: Floats) -> Iterator[Floats]:
        """The solution at `times` in order, in blocks of shape (times, members, states, points)."""
        elapsed = times - self._origin
        yield self._model.observe(times[:1], self._state[None], self._weights)
        done, crawled, solver = 1, 0, None
        while self.steps < self._accuracy.max_steps:
            if done == len(times):
                return
            solver = solver or self._solver(elapsed[-1])
            before = solver.nfev
            usable = self._advance(solver)
            cost = solver.nfev - before if isinstance(solver, Explicit) else 0
            self.steps += max(cost // EVALUATIONS_PER_STEP, 1)
            crawled = crawled + 1 if solver.t - self._now <= CRAWL * solver.t else 0
            if not usable or crawled > MAX_CRAWLING_STEPS:
                self._drop()
                if len(self.lost) > self._most_lost:
                    self.stop = Stop("blow_up", self.lost[-1])
                    return
                crawled, solver = 0, None
                continue
            if self._model.history.wanted:
                within = np.linspace(self._now, solver.t, HISTORY_POINTS + 1)[1:]
                states = solver.dense_output()(within).T.reshape(-1, *self._state.shape)
                self._model.history.add(self._origin + within, states)
            self._now, self._state = solver.t, solver.y.reshape(self._state.shape).copy()
            reached = int(elapsed.searchsorted(solver.t, side="right"))
            length = max(BLOCK_SIZE // self._state.size, 1)
            for first in range(done, reached, length):
                part = slice(first, min(first + length, reached))
                states = solver.dense_output()(elapsed[part]).T.reshape(-1, *self._state.shape)
                yield self._model.observe(times[part], states, self._weights)
            done = reached
        if done < len(times):
            self.stop = Stop("budget", self._origin + self._now)
