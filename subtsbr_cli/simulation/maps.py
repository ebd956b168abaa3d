"""Iterates several members of one map together, dropping each that blows up."""

from collections.abc import Iterator

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.simulation.draws import Weights
from subtsbr_cli.simulation.dynamics import Ode
from subtsbr_cli.simulation.integrate import OVERFLOW, Stop


class Iteration:
    """As `integrate.Batch`. Each `step` of time applies the map once."""

    def __init__(
        self, model: Ode, weights: Weights, step: float, max_steps: int, most_lost: int
    ) -> None:
        self._model, self._weights, self._step = model, weights, step
        self._max_steps, self._most_lost = max_steps, most_lost
        self.stop: Stop | None = None
        self.lost: list[float] = []
        self.steps = 0

    def blocks(self, times: Floats) -> Iterator[Floats]:
        model, weights = self._model, self._weights
        state = model.start(weights)
        for time in times:
            for done in range(self.steps, round((time - times[0]) / self._step)):
                now = float(times[0] + done * self._step)
                state, self.steps = model.rates(now, state, weights), done + 1
                keep = np.abs(state).max(axis=(1, 2)) < OVERFLOW
                self.lost += [now + self._step] * int((~keep).sum())
                if len(self.lost) > self._most_lost or done == self._max_steps:
                    self.stop = Stop("budget" if keep.all() else "blow_up", now + self._step)
                    return
                model.history.add(np.array([now + self._step]), state[None])
                model.history.keep(keep)
                state, weights = state[keep], [one[:, keep] for one in weights]
            yield model.observe(np.array([time]), state[None], weights)
