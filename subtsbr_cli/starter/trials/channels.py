"""Columns as series in time with no gaps, for the trials."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.cleaning.noise import estimate_noise
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.robust import robust_scale
from subtsbr_cli.starter.columns import Column

# More runs would not change a decision.
MAX_RUNS_TRIED = 24
# Nor would more rows.
MAX_ROWS_TRIED = 6_000
# A shorter run shows no dynamics.
MIN_RUN_ROWS = 5
# Rows are averaged together only while this many remain between two crossings of any signal.
ROWS_PER_CROSSING = 20
# To cross its mean, a signal must pass this share of its standard deviation on both sides.
CROSSING_SHARE = 0.3
# It must also pass this many standard deviations of its noise, which seldom gets so far.
CROSSING_IN_NOISE = 3
# A spike stands this many standard deviations of the noise off its neighbours' median.
SPIKE_IN_NOISE = 5.0
# One under this share of the signal's standard deviation spoils no trial.
SPIKE_SHARE = 0.2
# The neighbours on each side; so many spikes in a row are still outvoted.
SPIKE_REACH = 3
# Beside a spike the signal bends by about its height. Beside a true peak it bends the other way.
SPIKE_BEND = 0.6


@dataclass(frozen=True)
class Channels:
    """Runs lie end to end, each in order of time. Every array has the shape (rows,)."""

    times: Floats
    bounds: Ints
    """Where each run starts, then the number of rows."""
    values: Mapping[Column, Floats]
    whole: bool = True
    """False if rows were left off the end."""
    _noise: dict[Column, float] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.times)

    @property
    def runs(self) -> list[slice]:
        return [slice(*pair) for pair in pairwise(self.bounds.tolist())]

    def noise(self, column: Column) -> float:
        """Its standard deviation."""
        if column not in self._noise:
            axis = Axis("t", self.times, self.bounds)
            self._noise[column] = estimate_noise([axis], self.values[column]).scale
        return self._noise[column]

    def centred(self, values: Floats) -> Floats:
        """`values` less the mean of their run."""
        return np.concatenate([values[run] - values[run].mean() for run in self.runs])

    def crossings(self, column: Column) -> int:
        """How often the signal goes from well below its run's mean to well above, or back."""
        centred = self.centred(self.values[column])
        count = 0
        for run in self.runs:
            std = centred[run].std()
            level = max(CROSSING_SHARE * std, min(CROSSING_IN_NOISE * self.noise(column), std))
            sides = np.sign(centred[run][np.abs(centred[run]) > level])
            count += int(np.count_nonzero(np.diff(sides)))
        return count

    def part(self, rows: slice) -> "Channels":
        """These rows of one run."""
        times = self.times[rows]
        values = {column: series[rows] for column, series in self.values.items()}
        return Channels(times, np.array([0, len(times)]), values)

    def first(self, count: int) -> "Channels":
        if len(self) <= count:
            return self
        bounds = np.append(self.bounds[self.bounds <= count - MIN_RUN_ROWS], count)
        return replace(self.part(slice(count)), bounds=bounds, whole=False)


def channels_of(times: Floats, run_of_row: Ints, columns: Sequence[Column]) -> Channels | None:
    """Gaps are interpolated, and of a repeated time the last stands. None if no run will serve."""
    rows = np.flatnonzero(~np.isnan(times) & (run_of_row < MAX_RUNS_TRIED))
    rows = rows[np.lexsort((times[rows], run_of_row[rows]))]
    runs = []
    for run in np.split(rows, np.flatnonzero(np.diff(run_of_row[rows])) + 1):
        run = run[np.diff(times[run], append=np.inf) != 0]
        measured = [run[~np.isnan(column.values[run])] for column in columns]
        if min(map(len, measured)) >= MIN_RUN_ROWS:
            instants = times[run[np.isin(run, np.concatenate(measured))]]
            filled = [
                np.interp(instants, times[known], column.values[known])
                for column, known in zip(columns, measured, strict=True)
            ]
            runs.append(np.array([instants, *filled]))
    if not runs:
        return None
    joined = np.hstack(runs)
    if not np.isfinite(joined.var(axis=1)).all():
        return None
    bounds = np.cumsum([0, *(run.shape[1] for run in runs)])
    return Channels(joined[0], bounds, dict(zip(columns, joined[1:], strict=True)))


def _without_spikes(values: Floats) -> Floats:
    """A Hampel filter that spares smooth peaks, for one run.

    `cleaning.clean` repairs more, which misleads the trials about orders and handling.
    """
    if len(values) <= 2 * MIN_RUN_ROWS:
        return values
    # Fourth differences have 70 times the noise's variance. Unlike `estimate_noise`, they also
    # count what the steps are too coarse to follow, and so take none of that for a spike.
    roughness = robust_scale(np.diff(values, 4)) / 70**0.5
    limit = max(SPIKE_IN_NOISE * roughness, SPIKE_SHARE * values.std())
    windows = sliding_window_view(np.pad(values, SPIKE_REACH, mode="edge"), 2 * SPIKE_REACH + 1)
    medians = np.median(windows, axis=1)
    heights, sides = np.abs(values - medians), np.sign(values - medians)
    bends = np.diff(np.pad(values, 2, mode="edge"), 2)
    kinked = np.maximum(sides * bends[:-2], sides * bends[2:]) > SPIKE_BEND * heights
    return np.where((heights > limit) & kinked, medians, values)


def condensed(channels: Channels, columns: Sequence[Column]) -> Channels:
    """These `columns` without spikes, averaged in blocks to few enough rows for a regression."""
    width = -(-len(channels) // MAX_ROWS_TRIED)
    if width > 1:
        stretches = max(map(channels.crossings, columns)) + len(channels.runs)
        shortest_run = int(np.diff(channels.bounds).min())
        widest = min(shortest_run // MIN_RUN_ROWS, len(channels) // (ROWS_PER_CROSSING * stretches))
        width = max(1, min(width, widest))
    channels = channels.first(width * MAX_ROWS_TRIED)

    def averaged(values: Floats) -> list[Floats]:
        runs = (values[run] for run in channels.runs)
        return [run[: len(run) // width * width].reshape(-1, width).mean(axis=1) for run in runs]

    times = averaged(channels.times)
    values = {
        column: np.concatenate([_without_spikes(run) for run in averaged(channels.values[column])])
        for column in columns
    }
    bounds = np.unique(np.cumsum([0, *map(len, times)]))
    return Channels(np.concatenate(times), bounds, values, channels.whole)
