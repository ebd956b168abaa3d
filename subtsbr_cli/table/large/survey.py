"""A first look at a large field: whole lines along each axis, spread over all the others."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.ndimage import median_filter

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.robust import MEDIAN_TO_STD, isolated_extremes
from subtsbr_cli.table.large.averaging import Summary, inliers
from subtsbr_cli.table.large.chunks import chunks_of, over_chunks
from subtsbr_cli.table.large.stored_field import StoredField
from subtsbr_cli.table.sheet import Box
from subtsbr_cli.workers import Workers

# Points in the lines along one axis. Even in blocks of 100, they fix a variance to a few percent.
SURVEYED = 500_000
# A running median of this many cells is seldom swayed, even where one in ten is an outlier.
MEDIAN_CELLS = 11

Lattice = tuple[Ints, ...]
"""Some points along each axis of the grid."""
Lines = dict[tuple[int, str], Floats]
"""By axis and variable, in the shape of that axis' lattice."""


@dataclass(frozen=True)
class Survey:
    lattices: Mapping[int, Lattice]
    """For each axis of time or space, where the lines along it lie."""
    lines: Lines
    """Outliers are NaN."""
    summaries: Mapping[str, Summary]


def _lattice(box: Box, axis: int) -> Lattice:
    points = [np.asarray(span) for span in box]
    others = sorted(set(range(len(box))) - {axis}, key=lambda other: len(box[other]))
    lines = SURVEYED / len(box[axis])
    # The shortest axes go first, so that the longer make up for what they cannot hold.
    for done, other in enumerate(others):
        length = len(box[other])
        count = min(math.ceil(lines ** (1 / (len(others) - done))), length)
        points[other] = points[other][(2 * np.arange(count) + 1) * length // (2 * count)]
        lines /= count
    return tuple(points)


def within(lattice: Lattice, box: Box) -> tuple[slice, ...]:
    """The part of `lattice` that lies in `box`."""
    return tuple(
        slice(*np.searchsorted(points, [span.start, span.stop]))
        for points, span in zip(lattice, box, strict=True)
    )


def _pick(field: StoredField, lattices: Mapping[int, Lattice], chunk: Box) -> Lines:
    """The parts of the lines that lie in `chunk`."""
    picked = {}
    for name, values in field.read(chunk):
        for axis, lattice in lattices.items():
            parts = zip(lattice, within(lattice, chunk), chunk, strict=True)
            index = np.ix_(*(points[part] - span.start for points, part, span in parts))
            picked[axis, name] = values[index]
    return picked


def _readings(arrays: Iterable[Floats]) -> Floats:
    return np.concatenate([values[~np.isnan(values)] for values in arrays])


def _without_spikes(lines: Floats, axis: int) -> Floats:
    """A Hampel filter: cells far from a running median, by the running median of that distance.

    Where the field itself turns within a few cells, all distances are large and its peaks stay.
    """
    moved = np.moveaxis(lines, axis, -1).copy()
    known = ~np.isnan(moved)
    values = moved[known]
    if len(values) > MEDIAN_CELLS:
        medians = median_filter(values, MEDIAN_CELLS)
        distances = np.abs(values - medians)
        usual = np.maximum(median_filter(distances, 3 * MEDIAN_CELLS), np.median(distances))
        good = inliers(distances, MEDIAN_TO_STD * usual, float(medians.std()))
        moved[known] = np.where(good, values, np.nan)
    return np.moveaxis(moved, -1, axis)


def take_survey(field: StoredField, box: Box, workers: Workers) -> Survey:
    lattices = {axis: _lattice(box, axis) for axis in field.axes}
    shapes = {axis: tuple(map(len, lattice)) for axis, lattice in lattices.items()}
    lines = {(axis, name): np.empty(shapes[axis]) for axis in shapes for name in field.variables}
    chunks = chunks_of(box, field.grain)
    for chunk, picked in over_chunks(workers, partial(_pick, field, lattices), chunks):
        for (axis, name), values in picked.items():
            lines[axis, name][within(lattices[axis], chunk)] = values
    summaries = {}
    for name in field.variables:
        codes = []
        if name in field.settings.variables.states:
            codes = isolated_extremes(_readings(lines[axis, name] for axis in lattices))
        for axis in lattices:
            uncoded = np.where(np.isin(lines[axis, name], codes), np.nan, lines[axis, name])
            lines[axis, name] = _without_spikes(uncoded, axis)
        readings = _readings(lines[axis, name] for axis in lattices)
        summaries[name] = Summary(float(readings.std()) if len(readings) else 0.0, tuple(codes))
    return Survey(lattices, lines, summaries)
