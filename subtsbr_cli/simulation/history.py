"""The past of a solution, for a model that reads its states with a delay."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.simulation.signals import Samples


class History:
    """Before the start, a state is as `measured`, or else constant. Nothing is kept unless
    `wanted`."""

    def __init__(
        self, variables: Sequence[str], measured: Mapping[str, Samples], *, wanted: bool
    ) -> None:
        self._variables, self._measured, self.wanted = variables, measured, wanted
        self._times, self._states, self._count = np.empty(0), np.empty((0, 0, 0)), 0

    def begin(self, time: float, state: Floats) -> None:
        self._times, self._states, self._count = np.array([time]), state[None, :, :, 0].copy(), 1

    def add(self, times: Floats, states: Floats) -> None:
        """`states` is (times, members, variables, 1)."""
        if not self.wanted:
            return
        end = self._count + len(times)
        if end > len(self._times):
            self._times = np.resize(self._times, 2 * end)
            self._states = np.resize(self._states, (2 * end, *self._states.shape[1:]))
        self._times[self._count : end], self._states[self._count : end] = times, states[..., 0]
        self._count = end

    def keep(self, members: Bools) -> None:
        if self.wanted and not members.all():
            self._states = self._states[:, members]

    def at(self, name: str, time: Any) -> Floats:
        """By straight lines between what was added. `time` broadcasts to (..., members, 1)."""
        times, values = self._times[: self._count], self._states[:, :, self._variables.index(name)]
        members = np.arange(values.shape[1])[:, None]
        time = time + 0.0 * members
        after = np.minimum(times.searchsorted(time), len(times) - 1)
        before = np.maximum(after - 1, 0)
        share = np.clip(
            (time - times[before]) / np.maximum(times[after] - times[before], 1e-300), 0, 1
        )
        found = values[before, members] * (1 - share) + values[after, members] * share
        if (past := self._measured.get(name)) and past.t is not None:
            known = np.isfinite(past.values[:, 0])
            found = np.where(
                time < times[0], np.interp(time, past.t[known], past.values[known, 0]), found
            )
        return np.asarray(found)
