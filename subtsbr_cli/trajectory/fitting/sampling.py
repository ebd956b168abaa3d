"""A table's rows to a `Record`. No row is averaged, interpolated or dropped for its spacing."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from subtsbr_cli.arrays import Bools, Floats, Ints
from subtsbr_cli.cleaning.switched_inputs import is_set
from subtsbr_cli.grids.arrange import rows_by_run
from subtsbr_cli.grids.coordinates import gaps, undo_rounding
from subtsbr_cli.grids.series import bridged
from subtsbr_cli.model.system import Interpolation, System
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.trajectory.fitting.record import Nodes, Record, SampledInputs, column_scales
from subtsbr_cli.trajectory.interpolation import natural_interpolation

# A gap starts a new segment only if this many nodes lie on each side. A late sample is planned.
LEAST_SEGMENT = 8
# In a run of fewer points, neighbours cannot tell an outlier or the noise from the signal.
DENSE_RUN = 45
# The noise of a map is first taken as this share of its standard deviation.
MAP_NOISE = 0.05


@dataclass(frozen=True)
class _Column:
    """A measured column, with an entry for each row of the table."""

    values: Floats
    smooth: Floats
    profile: Floats
    outlying: Bools
    noise: float
    knot_spacing: float


class _Run(NamedTuple):
    rows: Ints
    """In order of time."""
    origin: float
    times: Floats
    """Since the origin."""


def _column(data: Dataset, name: str) -> _Column:
    values = data.table.columns[name]
    outlying = np.zeros(len(values), dtype=np.bool_)
    profile = np.broadcast_to(1.0, len(values))
    if data.names.discrete:
        # A map's next value need not lie near its last, so neighbours tell nothing of the noise.
        return _Column(values, values, profile, outlying, MAP_NOISE * float(np.nanstd(values)), 1.0)
    (grid,) = data.grids
    cleaned = data.clean(grid, name, repair=True)
    dense = grid.axes[0].lengths[grid.axes[0].segment] >= DENSE_RUN
    smooth = np.full(len(values), np.nan)
    smooth[grid.row] = np.where(dense, cleaned.smoothed.values, grid.values[name])
    smooth[grid.row[cleaned.outlying & cleaned.faulty]] = np.nan
    variance = cleaned.measured_variance
    if np.ndim(variance):
        profile = profile.copy()
        profile[grid.row[dense]] = np.asarray(variance / np.mean(variance))[dense]
    spikes = cleaned.outlying & np.logical_not(cleaned.censored) & dense
    outlying[grid.row] = spikes | cleaned.faulty
    censored = cleaned.censored & np.isfinite(values[grid.row])
    if censored.any() or np.any(cleaned.held):
        values = values.copy()
        values[grid.row[np.broadcast_to(cleaned.held, grid.shape)]] = np.nan
        values[grid.row[censored]] = cleaned.values[censored]
    return _Column(values, smooth, profile, outlying, cleaned.noise, cleaned.smoothed.spacing[0])


def _filled(column: _Column, run: _Run) -> Floats:
    """The smoothed values, or where a time has none its reading, or else a line between those."""
    smooth = column.smooth[run.rows]
    known = np.isfinite(smooth)
    if known.all():
        return smooth
    lone = ~np.isin(run.times, run.times[known]) & ~column.outlying[run.rows]
    smooth = np.where(lone, column.values[run.rows], smooth)
    known = np.isfinite(smooth)
    return np.interp(run.times, run.times[known], smooth[known]) if known.any() else smooth


def _run(data: Dataset, rows: Ints, columns: Sequence[str]) -> _Run:
    """A block of rows that was pasted twice counts once."""
    times = data.table.columns[data.names.time][rows]
    if not len(rows):
        return _Run(rows, 0.0, times)
    rows = rows[np.argsort(times, kind="stable")]
    distinct, place = np.unique(np.sort(times), return_inverse=True)
    if len(distinct) < len(rows):
        cells = np.column_stack([place, *(data.table.columns[name][rows] for name in columns)])
        kept = np.sort(np.unique(np.nan_to_num(cells, nan=np.inf), axis=0, return_index=True)[1])
        rows, place = rows[kept], place[kept]
    times = undo_rounding(distinct)[place]
    return _Run(rows, times[0], times - times[0])


def _segment_starts(times: Floats, usable: Bools, *, discrete: bool) -> Bools:
    starts = np.diff(usable, prepend=False) & usable
    if discrete:
        # A row is the next after another only if it is about one step later.
        steps = np.diff(times)
        starts[1:] |= np.abs(steps - np.median(steps)) > np.median(steps) / 2
        return starts
    distinct, first_rows = np.unique(times, return_index=True)
    previous = 0
    for row in first_rows[1:][gaps(distinct)].tolist():
        if min(row - previous, len(times) - row) >= LEAST_SEGMENT:
            starts[row] = True
            previous = row
    return starts


def _stack(columns: Iterable[Floats], shape: tuple[int, int]) -> Floats:
    """Side by side, with only one of them in memory besides."""
    matrix = np.empty(shape)
    for place, column in enumerate(columns):
        matrix[:, place] = column
    return matrix


def _nodes(
    number: int, run: _Run, usable: Bools, states: Sequence[_Column], *, discrete: bool
) -> Nodes | None:
    rows, shape = run.rows, (len(run.rows), len(states))
    values = _stack((state.values[rows] for state in states), shape)
    known = np.isfinite(values)
    if usable.sum() < 2 or not known[usable].any():
        return None
    profile = _stack((state.profile[rows] for state in states), shape)
    constant = (np.fmax.reduce(values) == np.fmin.reduce(values)) & (known.sum(axis=0) > 2)
    profile[:, constant] = 0.0
    outlying = np.column_stack([state.outlying[rows] for state in states])
    nodes = Nodes(
        times=run.times,
        run=np.full(len(rows), number),
        starts_segment=_segment_starts(run.times, usable, discrete=discrete),
        starts_run=np.arange(len(rows)) == usable.argmax(),
        rows=rows,
        values=values,
        smooth=_stack((_filled(state, run) for state in states), shape),
        profile=profile,
        outlying=outlying & known & (profile > 0),
    )
    return nodes if usable.all() else nodes.take(np.flatnonzero(usable))


def _joined_nodes(
    system: System, columns: Mapping[str, _Column], runs: Sequence[_Run], chosen: Bools, lead: float
) -> Nodes | None:
    states, parts = [columns[name] for name in system.measured], []
    for number, run in enumerate(runs):
        usable = chosen[run.rows] & (run.times >= lead)
        for name, _, _ in system.inputs:
            known = np.isfinite(columns[name].values[run.rows])
            # An input that is given once for its run, such as a dose, holds throughout.
            usable &= bridged(run.times, known) | (known.sum() == 1)
        nodes = _nodes(number, run, usable, states, discrete=system.discrete)
        if nodes is not None:
            parts.append(nodes)
    if len(parts) < 2:
        return parts[0] if parts else None
    fields = vars(parts[0])
    return Nodes(**{key: np.concatenate([vars(part)[key] for part in parts]) for key in fields})


def _input_series(column: _Column, runs: Sequence[_Run], *, is_state: bool) -> list[Floats]:
    """For each run: the readings of an input that was set, not measured; or else smoothed."""
    readings = [column.values[run.rows] for run in runs]
    exact = not is_state and is_set(np.concatenate(readings), column.noise)
    return [
        np.nan_to_num(np.where(exact & np.isfinite(values), values, _filled(column, run)))
        if len(values)
        else np.zeros(1)
        for values, run in zip(readings, runs, strict=True)
    ]


def _inputs(system: System, columns: Mapping[str, _Column], runs: Sequence[_Run]) -> SampledInputs:
    """Each with the interpolation that suits it."""
    series: dict[str, list[Floats]] = {}
    inputs = []
    for entry in system.inputs:
        is_state = entry.name in system.measured
        series[entry.name] = _input_series(columns[entry.name], runs, is_state=is_state)
        interpolation: Interpolation
        if system.discrete:
            # A map reads only at its rows, unless a lag is being fitted.
            interpolation = "linear"
        elif is_state:
            interpolation = "cubic"
        else:
            interpolation = natural_interpolation(np.concatenate(series[entry.name]))
        inputs.append(entry._replace(interpolation=interpolation))
    by_run = [
        (run.times if len(run.times) else np.zeros(1), {name: series[name][k] for name in series})
        for k, run in enumerate(runs)
    ]
    return SampledInputs(tuple(inputs), by_run if inputs else [(np.zeros(1), {})] * len(runs))


def sample(data: Dataset, system: System, chosen: Bools, lead: float = 0.0) -> Record | None:
    """The `chosen` rows, from `lead` after each run's start. None if no two follow each other."""
    timed = np.flatnonzero(np.isfinite(data.table.columns[data.names.time]))
    columns = {name: _column(data, name) for name in system.columns}
    runs = [_run(data, rows, system.columns) for rows in rows_by_run(data.table, timed)]
    nodes = _joined_nodes(system, columns, runs, chosen, lead)
    if nodes is None:
        return None
    good = np.where(nodes.outlying, np.nan, nodes.values)
    known, advances = np.isfinite(good), np.diff(nodes.times, prepend=0) > 0
    if not (known.any(axis=0).all() and advances[~nodes.starts_segment].any()):
        return None
    # A state that one run never measured starts from the others' mean.
    np.copyto(nodes.smooth, [np.nanmean(state) for state in good.T], where=np.isnan(nodes.smooth))
    # The noise was measured on the means of replicates.
    times_read = np.maximum.reduceat(known, np.flatnonzero(nodes.starts_segment | advances))
    replicates = known.sum(axis=0) / times_read.sum(axis=0)
    return Record(
        nodes=nodes,
        origins=np.array([run.origin for run in runs]),
        sampled=_inputs(system, columns, runs),
        scales=column_scales(good),
        noise=np.array([columns[name].noise for name in system.measured]) * np.sqrt(replicates),
        knot_spacing=min(columns[name].knot_spacing for name in system.measured),
    )
