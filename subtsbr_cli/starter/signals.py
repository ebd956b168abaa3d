"""Columns as clean series in time, for the trials that `init` makes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.cleaning.noise import estimate_noise
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.robust import robust_scale
from subtsbr_cli.starter.columns import Column

# Runs and rows tried; more would not change a decision.
MAX_RUNS, MAX_POINTS = 24, 6_000
# A shorter run shows no dynamics.
MIN_RUN_POINTS = 5
# Rows are averaged together only while this many remain between two swings of any signal.
POINTS_PER_SWING = 20
# A spike stands this many deviations off its neighbours' median, and this share of the signal's.
SPIKE, SPIKE_SHARE = 5.0, 0.2
# The neighbours on each side; so many spikes in a row are still outvoted.
SPIKE_REACH = 3
# Beside a spike the signal bends by about its height. Beside a true peak it bends the other way.
SPIKE_BEND = 0.6
# A swing must pass this share of the standard deviation on both sides of the mean.
SWING_SHARE = 0.3


@dataclass(frozen=True)
class Signals:
    """Runs lie end to end, each in order of time."""

    times: Floats
    bounds: Ints
    values: Mapping[Column, Floats]
    whole: bool = True
    """False if rows were left off the end."""

    def __len__(self) -> int:
        return len(self.times)

    @property
    def runs(self) -> list[slice]:
        return [slice(*pair) for pair in pairwise(self.bounds.tolist())]

    @cached_property
    def _noise(self) -> dict[Column, float]:
        return {}

    def noise(self, column: Column) -> float:
        if column not in self._noise:
            axes, good = [Axis("t", self.times, self.bounds)], np.ones(len(self), bool)
            self._noise[column] = estimate_noise(axes, self.values[column], good, 0.0).scale
        return self._noise[column]

    def swings(self, column: Column) -> int:
        """How often the signal crosses from well below its run's mean to well above, or back."""
        count = 0
        for run in self.runs:
            centred = self.values[column][run] - self.values[column][run].mean()
            level = max(SWING_SHARE * centred.std(), min(3 * self.noise(column), centred.std()))
            count += int(np.count_nonzero(np.diff(np.sign(centred[np.abs(centred) > level]))))
        return count

    def part(self, rows: slice) -> "Signals":
        """These rows of one run."""
        times = self.times[rows]
        values = {column: one[rows] for column, one in self.values.items()}
        return Signals(times, np.array([0, len(times)]), values)

    def first(self, count: int) -> "Signals":
        if len(self) <= count:
            return self
        bounds = np.append(self.bounds[self.bounds <= count - MIN_RUN_POINTS], count)
        return replace(self.part(slice(count)), bounds=bounds, whole=False)


def signals_of(times: Floats, group: Ints, columns: Sequence[Column]) -> Signals | None:
    """`group` numbers the runs. Gaps are interpolated, and of a repeated time the last stands."""
    placed = np.flatnonzero(~np.isnan(times) & (group < MAX_RUNS))
    rows = placed[np.lexsort((times[placed], group[placed]))]
    rows = rows[(np.diff(times[rows], append=np.inf) != 0) | (np.diff(group[rows], append=-1) != 0)]
    runs: list[tuple[Floats, list[Floats]]] = []
    for run in np.split(rows, np.flatnonzero(np.diff(group[rows])) + 1):
        values = [np.asarray(column.values)[run] for column in columns]
        known = [~np.isnan(one) for one in values]
        held, at = np.any(known, axis=0), times[run]
        if columns and min(map(np.count_nonzero, known)) >= MIN_RUN_POINTS:
            pairs = zip(values, known, strict=True)
            runs.append((at[held], [np.interp(at[held], at[has], one[has]) for one, has in pairs]))
    if not runs:
        return None
    joined = [np.concatenate(parts) for parts in zip(*(run[1] for run in runs), strict=True)]
    found = Signals(
        np.concatenate([run[0] for run in runs]),
        np.cumsum([0, *(len(run[0]) for run in runs)]),
        dict(zip(columns, joined, strict=True)),
    )
    return found if np.isfinite([np.var(one) for one in (found.times, *joined)]).all() else None


def _without_spikes(values: Floats) -> Floats:
    roughness = robust_scale(np.diff(values, 4)) / 70**0.5
    limit = max(SPIKE * roughness, SPIKE_SHARE * values.std())
    around = sliding_window_view(np.pad(values, SPIKE_REACH, mode="edge"), 2 * SPIKE_REACH + 1)
    medians = np.median(around, axis=1)
    bends = np.diff(np.pad(values, 2, mode="edge"), 2)
    off = values - medians
    sign = np.sign(off)
    kinked = np.maximum(sign * bends[:-2], sign * bends[2:]) > SPIKE_BEND * np.abs(off)
    return np.where((np.abs(off) > limit) & kinked, medians, values)


def condensed(signals: Signals, columns: Sequence[Column]) -> Signals:
    """These `columns` without spikes, in few enough rows for quick regressions."""
    width = -(-len(signals) // MAX_POINTS)
    if width > 1:
        swings = max(map(signals.swings, columns)) + len(signals.runs)
        shortest = int(np.diff(signals.bounds).min()) // MIN_RUN_POINTS
        width = max(1, min(width, shortest, len(signals) // (POINTS_PER_SWING * swings)))
    signals = signals.first(width * MAX_POINTS)

    def averaged(values: Floats) -> list[Floats]:
        runs = (values[run] for run in signals.runs)
        return [run[: len(run) // width * width].reshape(-1, width).mean(axis=1) for run in runs]

    def cleaned(run: Floats) -> Floats:
        return _without_spikes(run) if len(run) > 2 * MIN_RUN_POINTS else run

    times = averaged(signals.times)
    values = {
        column: np.concatenate([cleaned(run) for run in averaged(signals.values[column])])
        for column in columns
    }
    bounds = np.unique(np.cumsum([0, *map(len, times)]))
    return Signals(np.concatenate(times), bounds, values, signals.whole)
