"""One axis of a grid, and how a linear operator acts along it."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from subtsbr_cli.arrays import Bools, Floats, Ints

T = TypeVar("T")

# Steps that differ by less than this share are even: stencils then repeat along the axis.
EVEN_TOLERANCE = 1e-9
# An operator takes hundreds of bytes a point to build, so a long axis is taken in such pieces.
PIECE = 50_000


@dataclass(frozen=True, eq=False)
class Axis:
    """Coordinates in segments: runs, or the stretches between gaps. No window spans two."""

    name: str
    coordinates: Floats
    """Strictly ascending within each segment."""
    bounds: Ints
    """Where each segment starts, then the length of the axis."""
    _memo: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def whole(cls, name: str, coordinates: Floats) -> Axis:
        return cls(name, coordinates, np.array([0, len(coordinates)]))

    @classmethod
    def of_lengths(cls, name: str, coordinates: Floats, lengths: Ints) -> Axis:
        """With segments of these `lengths`."""
        return cls(name, coordinates, np.append(0, np.cumsum(lengths)))

    def __len__(self) -> int:
        return len(self.coordinates)

    @cached_property
    def lengths(self) -> Ints:
        return np.diff(self.bounds)

    @cached_property
    def segment(self) -> Ints:
        """The segment of each point."""
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    @cached_property
    def steps(self) -> Floats:
        """The steps within segments."""
        return self.changes(self.coordinates)

    def changes(self, values: Floats) -> Floats:
        """From each point of a series to the next, within segments."""
        return np.asarray(np.diff(values)[np.diff(self.segment) == 0])

    @cached_property
    def even(self) -> bool:
        if not self.steps.size:
            return True
        rounding = 4 * np.spacing(np.abs(self.coordinates).max())
        return bool(np.ptp(self.steps) <= EVEN_TOLERANCE * self.steps[0] + rounding)

    def pieces(self) -> list[slice]:
        return [slice(start, min(start + PIECE, len(self))) for start in range(0, len(self), PIECE)]

    def part(self, points: slice) -> Axis:
        bounds = np.unique(np.clip(self.bounds, points.start, points.stop)) - points.start
        return Axis(self.name, self.coordinates[points], bounds)

    def remembered(self, key: Hashable, build: Callable[[], T], most_points: float = np.inf) -> T:
        """An operator on this axis, built once for all the variables that need it.

        It is not kept if the axis's operators would then have over `most_points` points in all.
        """
        operator = self._memo[key] if key in self._memo else build()
        if (len(self._memo) + 1) * len(self) <= most_points:
            self._memo[key] = operator
        return cast(T, operator)


def along(operator: Any, values: Floats, axis: int) -> Floats:
    """Apply a matrix, sparse or dense, to every line of `values` along `axis`."""
    if values.ndim == 1:
        return cast(Floats, operator @ values)
    if isinstance(operator, np.ndarray):
        lines = values.reshape(-1, values.shape[axis], int(np.prod(values.shape[axis + 1 :])))
        result = lines[:, :, 0] @ operator.T if lines.shape[2] == 1 else operator @ lines
        return result.reshape(*values.shape[:axis], len(operator), *values.shape[axis + 1 :])
    moved = np.moveaxis(values, axis, 0)
    result = operator @ moved.reshape(len(moved), -1)
    return np.ascontiguousarray(np.moveaxis(result.reshape(-1, *moved.shape[1:]), 0, axis))


def constant_stretches(values: Floats | Bools) -> tuple[Ints, Ints]:
    """The start and the length of each stretch of equal `values`."""
    starts = np.append(0, np.flatnonzero(values[1:] != values[:-1]) + 1)
    return starts, np.diff(starts, append=len(values))


def positions_within(counts: Ints) -> Ints:
    """0, 1, ... restarting for each group of `counts` items."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
