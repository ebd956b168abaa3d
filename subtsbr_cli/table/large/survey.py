"""A first look at a large field: whole lines along each axis, spread over all the others."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.robust import MEDIAN_TO_STD
from subtsbr_cli.table.large.averaging import CUT, HARMLESS, Screen
from subtsbr_cli.table.large.chunks import chunks_of, over_chunks
from subtsbr_cli.table.large.field import Field
from subtsbr_cli.table.readers.array_grid import Box
from subtsbr_cli.workers import Workers

# Points in the lines along one axis. Even in blocks of 100, they fix a variance to a few percent.
SURVEYED = 500_000
# A running median of this many cells is seldom swayed, even where one in ten is an outlier.
MEDIAN_CELLS = 11
# A code such as -999 is told from the far side of a switch by this many other readings.
MIN_LEVELS = 10

Lattice = tuple[Ints, ...]
"""Some points along each axis of the grid."""


@dataclass(frozen=True)
class Survey:
    lattices: Mapping[int, Lattice]
    """For each axis of time or space, where the lines along it lie."""
    lines: Mapping[tuple[int, str], Floats]
    """By axis and variable, in the shape of the lattice. Outliers are NaN."""
    spreads: Mapping[str, float]
    """The standard deviation of each variable."""
    screens: Mapping[str, Screen]


def _lattice(box: Box, axis: int) -> Lattice:
    points = [np.asarray(span) for span in box]
    others = sorted(set(range(len(box))) - {axis}, key=lambda at: len(box[at]))
    lines = SURVEYED / len(box[axis])
    for done, at in enumerate(others):
        count = min(math.ceil(lines ** (1 / (len(others) - done))), len(box[at]))
        points[at] = points[at][(2 * np.arange(count) + 1) * len(box[at]) // (2 * count)]
        lines /= count
    return tuple(points)


def within(lattice: Lattice, box: Box) -> tuple[slice, ...]:
    return tuple(
        slice(*np.searchsorted(points, [span.start, span.stop]))
        for points, span in zip(lattice, box, strict=True)
    )


def _pick(shared: tuple[Field, Mapping[int, Lattice]], chunk: Box) -> dict[tuple[int, str], Floats]:
    field, lattices = shared
    found = {}
    for name, values in field.read(chunk):
        for axis, lattice in lattices.items():
            parts = zip(lattice, within(lattice, chunk), chunk, strict=True)
            found[axis, name] = values[np.ix_(*(at[part] - span.start for at, part, span in parts))]
    return found


def _known(lines: Mapping[tuple[int, str], Floats], name: str) -> Floats:
    return np.concatenate([one[~np.isnan(one)] for (_, of), one in lines.items() if of == name])


def _codes(known: Floats) -> list[float]:
    """An extreme that is further from the other readings than they range. It may fill blocks."""
    levels = np.unique(known)
    if len(levels) <= MIN_LEVELS:
        return []
    return [float(levels[at]) for at in (0, -1) if np.diff(levels)[at] > np.ptp(levels) / 2]


def _without_spikes(lines: Floats, axis: int) -> Floats:
    """Where the field itself turns within a few cells, the scale is high and its peaks stay."""
    moved = np.moveaxis(lines, axis, -1).copy()
    known = ~np.isnan(moved)
    values = moved[known]
    if len(values) > MEDIAN_CELLS:
        middle = median_filter(values, MEDIAN_CELLS)
        gaps = np.abs(values - middle)
        scale = MEDIAN_TO_STD * np.maximum(median_filter(gaps, 3 * MEDIAN_CELLS), np.median(gaps))
        moved[known] = np.where(
            gaps > np.maximum(CUT * scale, HARMLESS * middle.std()), np.nan, values
        )
    return np.moveaxis(moved, -1, axis)


def take_survey(field: Field, box: Box, workers: Workers) -> Survey:
    lattices = {axis: _lattice(box, axis) for axis in field.axes}
    lines = {
        (axis, name): np.empty(tuple(map(len, lattice)))
        for axis, lattice in lattices.items()
        for name in field.variables
    }
    for chunk, found in over_chunks(workers, _pick, (field, lattices), chunks_of(box, field.grain)):
        for (axis, name), values in found.items():
            lines[axis, name][within(lattices[axis], chunk)] = values
    spreads, screens = {}, {}
    for name in field.variables:
        codes = _codes(_known(lines, name)) if name in field.settings.variables.states else []
        for axis in lattices:
            values = lines[axis, name]
            lines[axis, name] = _without_spikes(
                np.where(np.isin(values, codes), np.nan, values), axis
            )
        known = _known(lines, name)
        spreads[name] = float(known.std()) if len(known) else 0.0
        screens[name] = Screen(tuple(codes), HARMLESS * spreads[name])
    return Survey(lattices, lines, spreads, screens)
