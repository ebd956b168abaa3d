"""A table's rows to a `Record`. No row is averaged, interpolated or dropped for its spacing."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Bools, Floats, Ints
from subtsbr_cli.grids.arrange import rows_by_run
from subtsbr_cli.grids.coordinates import gaps, undo_rounding
from subtsbr_cli.grids.series import bridged
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.trajectory.fitting.record import Nodes, Record, spreads
from subtsbr_cli.trajectory.solving.signals import Input, Interpolation, signals_of
from subtsbr_cli.trajectory.system import System

# A gap starts a new segment only if this many nodes lie on each side. A late sample is planned.
LEAST_SEGMENT = 8
# In a run of fewer points, neighbours cannot tell an outlier or the noise from the signal.
DENSE = 45
# The noise of a map is first taken as this share of its spread.
MAP_NOISE = 0.05


@dataclass(frozen=True)
class _Column:
    """A measured column with an entry for each row of the table."""

    values: Floats
    smooth: Floats
    profile: Floats
    outlying: Bools
    noise: float
    knot_spacing: float


def _column(data: Dataset, name: str) -> _Column:
    values = data.table.columns[name]
    if data.names.discrete:
        # A map's next value need not lie near its last, so neighbours tell nothing of the noise.
        none = np.zeros(len(values), dtype=np.bool_)
        return _Column(
            values, values, np.ones(len(values)), none, MAP_NOISE * float(np.nanstd(values)), 1.0
        )
    (grid,) = data.grids
    cleaned = data.clean(grid, name, repair=True)
    dense = grid.axes[0].lengths[grid.axes[0].segment] >= DENSE
    smooth, profile = np.full(len(values), np.nan), np.broadcast_to(1.0, len(values))
    outlying = np.zeros(len(values), dtype=np.bool_)
    smooth[grid.row] = np.where(dense, cleaned.smoothed.values, grid.values[name])
    if np.ndim(variance := cleaned.measured_variance):
        profile = profile.copy()
        profile[grid.row[dense]] = np.asarray(variance / np.mean(variance))[dense]
    outlying[grid.row] = (
        cleaned.outlying & np.logical_not(cleaned.censored) & dense
    ) | cleaned.faulty
    smooth[grid.row[cleaned.outlying & cleaned.faulty]] = np.nan
    censored = cleaned.censored & np.isfinite(values[grid.row])
    if censored.any() or np.any(cleaned.held):
        values = values.copy()
        values[grid.row[np.broadcast_to(cleaned.held, grid.shape)]] = np.nan
        values[grid.row[censored]] = cleaned.values[censored]
    return _Column(values, smooth, profile, outlying, cleaned.noise, cleaned.smoothed.spacing[0])


def _filled(times: Floats, column: _Column, rows: Ints) -> Floats:
    """The smoothed values, or where a time has none its reading, or else a line between those."""
    smooth = column.smooth[rows]
    known = np.isfinite(smooth)
    if known.all():
        return smooth
    lone = ~np.isin(times, times[known]) & ~column.outlying[rows]
    smooth = np.where(lone, column.values[rows], smooth)
    known = np.isfinite(smooth)
    return np.interp(times, times[known], smooth[known]) if known.any() else smooth


def _in_order(data: Dataset, rows: Ints, columns: Sequence[str]) -> tuple[Ints, Floats]:
    """One run's rows by time, and their times. A block that was pasted twice counts once."""
    times = data.table.columns[data.names.time][rows]
    rows = rows[np.argsort(times, kind="stable")]
    distinct, place = np.unique(np.sort(times), return_inverse=True)
    if len(distinct) < len(rows):
        cells = np.column_stack([place, *(data.table.columns[name][rows] for name in columns)])
        kept = np.sort(np.unique(np.nan_to_num(cells, nan=np.inf), axis=0, return_index=True)[1])
        rows, place = rows[kept], place[kept]
    return rows, undo_rounding(distinct)[place]


def _segment_starts(times: Floats, usable: Bools, *, discrete: bool) -> Bools:
    first = np.diff(usable, prepend=False) & usable
    if discrete:
        # A row is the next after another only if it is about one step later.
        steps = np.diff(times)
        first[1:] |= np.abs(steps - np.median(steps)) > np.median(steps) / 2
        return first
    distinct, index = np.unique(times, return_index=True)
    previous = 0
    for at in index[1:][gaps(distinct)].tolist():
        if min(at - previous, len(times) - at) >= LEAST_SEGMENT:
            first[at], previous = True, at
    return first


def _stack(columns: Iterable[Floats], rows: int, count: int) -> Floats:
    """Side by side, with only one of them in memory besides."""
    matrix = np.empty((rows, count))
    for place, column in enumerate(columns):
        matrix[:, place] = column
    return matrix


def _nodes(
    run: int, rows: Ints, times: Floats, usable: Bools, states: Sequence[_Column], *, discrete: bool
) -> Nodes | None:
    values = _stack((one.values[rows] for one in states), len(rows), len(states))
    known = np.isfinite(values)
    if usable.sum() < 2 or not known[usable].any():
        return None
    profile = _stack((one.profile[rows] for one in states), *values.shape)
    profile[:, (np.fmax.reduce(values) == np.fmin.reduce(values)) & (known.sum(axis=0) > 2)] = 0.0
    nodes = Nodes(
        times,
        np.full(len(rows), run),
        _segment_starts(times, usable, discrete=discrete),
        np.arange(len(rows)) == usable.argmax(),
        rows,
        values,
        _stack((_filled(times, one, rows) for one in states), *values.shape),
        profile,
        np.column_stack([one.outlying[rows] for one in states]) & known & (profile > 0),
    )
    return nodes if usable.all() else nodes.take(np.flatnonzero(usable))


@dataclass(frozen=True)
class _Runs:
    nodes: list[Nodes]
    origins: Floats
    inputs: list[tuple[Floats, Mapping[str, Input]]]
    noise: Floats
    knot_spacing: float


def _runs(data: Dataset, system: System, chosen: Bools, lead: float) -> _Runs:
    table, driving = data.table, list(dict.fromkeys(name for name, _ in system.signals))
    columns = {name: _column(data, name) for name in system.columns}
    states = [columns[name] for name in system.measured]
    noise = np.array([one.noise for one in states])
    spacing = min(one.knot_spacing for one in states)
    found = _Runs([], np.zeros(len(table.run_labels)), [], noise, spacing)
    for run, unordered in enumerate(
        rows_by_run(table, np.flatnonzero(np.isfinite(table.columns[data.names.time])))
    ):
        rows, times = _in_order(data, unordered, list(columns))
        found.origins[run] = times[0] if len(times) else 0.0
        times = times - found.origins[run]
        usable, inputs = chosen[rows] & (times >= lead), {}
        for name in driving:
            values = columns[name].values[rows]
            inputs[name] = Input(values, _filled(times, columns[name], rows), columns[name].noise)
            # An input that is given once for its run, such as a dose, holds throughout.
            usable &= bridged(times, np.isfinite(values)) | (np.isfinite(values).sum() == 1)
        found.inputs.append((times, inputs))
        found.nodes.extend(
            filter(None, [_nodes(run, rows, times, usable, states, discrete=system.discrete)])
        )
    return found


def sample(
    data: Dataset,
    system: System,
    chosen: Bools,
    lead: float = 0.0,
    interpolation: Interpolation = "natural",
) -> Record | None:
    """The `chosen` rows, from `lead` after each run's start. None if no two follow each other."""
    runs = _runs(data, system, chosen, lead)
    if not runs.nodes:
        return None
    nodes = runs.nodes[0]
    if len(runs.nodes) > 1:
        nodes = Nodes(
            **{key: np.concatenate([vars(one)[key] for one in runs.nodes]) for key in vars(nodes)}
        )
        runs.nodes.clear()
    good = np.where(nodes.outlying, np.nan, nodes.values)
    known, advances = np.isfinite(good), np.diff(nodes.times, prepend=0) > 0
    if not (known.any(axis=0).all() and advances[~nodes.first].any()):
        return None
    # A state that one run never measured starts from the others' mean.
    np.copyto(nodes.smooth, [np.nanmean(one) for one in good.T], where=np.isnan(nodes.smooth))
    # The noise was measured on the means of replicates.
    means = np.maximum.reduceat(known, np.flatnonzero(nodes.first | advances)).sum(axis=0)
    return Record(
        nodes,
        runs.origins,
        signals_of(runs.inputs, system.signals, system.measured, interpolation),
        spreads(good),
        runs.noise * np.sqrt(known.sum(axis=0) / means),
        runs.knot_spacing,
    )
