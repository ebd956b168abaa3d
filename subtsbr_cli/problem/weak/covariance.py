"""The covariance of weak rows, which overlap, as a band matrix.

Rows r and s covary by Σ_p K_a[r, p] K_b[s, p] f_ab(p), summed over pairs of kernels. The kernels
are products over the axes, so the sum is taken one axis at a time and no rows-by-points matrix
is ever formed.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from subtsbr_cli.arrays import Bools, Floats, Ints
from subtsbr_cli.compiled import compiled
from subtsbr_cli.grids.axis import along
from subtsbr_cli.problem.weak.windows import Windows
from subtsbr_cli.terms.names import Orders

# On a field, f_ab is sampled this many times between windows: ample for a covariance.
SAMPLES_PER_WINDOW = 2
# Past this many entries an axis's pair operator is applied without being stored.
MAX_STORED = 2_000_000


@compiled
def _pair_sums(left: Floats, right: Floats, first: Ints, field: Floats, sums: Floats) -> None:
    """Add left[p, i] right[p, j] field[p] to sums[first[p] + i, :, j - i + depth - 1]."""
    # Unsigned positions spare Numba the test for a negative index, which is most of the work.
    depth, lines, flat = np.uint64(left.shape[1]), np.uint64(field.shape[1]), sums.reshape(-1)
    width = np.uint64(sums.shape[2])
    for p in range(len(left)):
        for i in range(min(left.shape[1], len(sums) - first[p])):
            if left[p, i] != 0.0:
                row = np.uint64((first[p] + i) * field.shape[1]) * width + np.uint64(
                    left.shape[1] - 1 - i
                )
                for k in range(lines):
                    scaled, start = left[p, i] * field[p, k], row + np.uint64(k) * width
                    for j in range(depth):
                        flat[start + np.uint64(j)] += scaled * right[p, j]


class _AxisPairs:
    """Sums over one axis's points for every pair of windows that overlap."""

    def __init__(self, windows: Windows, *, coarse: bool) -> None:
        self.windows = windows
        _, points, self.depth = windows.touching.shape
        stride = max(round(windows.spacing / SAMPLES_PER_WINDOW), 1) if coarse else 1
        self.sampled = np.minimum(np.arange(0, points, stride) + stride // 2, points - 1)
        self._block = np.arange(points) // stride
        size = max(2 * self.depth * len(windows), points) * len(self.sampled)
        self._small = coarse and size <= MAX_STORED
        self._stored: dict[tuple[int, int], Floats] = {}

    def levelled(self, field: Floats, position: int) -> Floats:
        starts = np.flatnonzero(np.diff(self._block, prepend=-1))
        sums = np.moveaxis(np.add.reduceat(field, starts, axis=position), position, -1)
        return np.moveaxis((sums / np.bincount(self._block))[..., self._block], -1, position)

    def _sums(self, left: int, right: int, field: Floats) -> Floats:
        windows = self.windows
        sums = np.zeros((len(windows), field.shape[1], 2 * self.depth - 1))
        at_points = np.ascontiguousarray(field[self._block])
        _pair_sums(windows.touching[left], windows.touching[right], windows.first, at_points, sums)
        return sums.transpose(0, 2, 1).reshape(-1, field.shape[1])

    def _operator(self, left: int, right: int) -> Floats:
        """The matrix that `_sums` applies."""
        windows, depth, width = self.windows, self.depth, 2 * self.depth - 1
        i, j = np.arange(depth)[:, None], np.arange(depth)
        pair = (windows.first[:, None, None] + i) * width + j - i + depth - 1
        products = windows.touching[left][:, :, None] * windows.touching[right][:, None, :]
        size = len(windows) * width * len(self.sampled)
        places = pair * len(self.sampled) + self._block[:, None, None]
        sums = np.bincount(places.ravel(), products.ravel(), size)[:size]
        return np.asarray(sums, dtype=np.float64).reshape(-1, len(self.sampled))

    def apply(self, left: int, right: int, field: Floats, position: int) -> Floats:
        if not self._small:
            moved = np.moveaxis(field, position, 0)
            lines = np.broadcast_to(moved, (len(self.sampled), *moved.shape[1:]))
            sums = self._sums(left, right, lines.reshape(len(lines), -1))
            return np.moveaxis(sums.reshape(-1, *moved.shape[1:]), 0, position)
        if (left, right) not in self._stored:
            self._stored[left, right] = self._operator(left, right)
        operator = self._stored[left, right]
        if field.shape[position] == 1:
            operator = operator.sum(axis=1, keepdims=True)
        return along(operator, field, position)


class RowCovariance:
    """Builds band matrices over the `kept` rows of a grid of windows."""

    def __init__(self, windows: Sequence[Windows], kept: Bools) -> None:
        self._axes = [_AxisPairs(axis, coarse=len(windows) > 1) for axis in windows]
        self.rows = int(kept.sum())
        # For each overlapping pair: its rows, and its place in the sums as (r, s) and as (s, r).
        row, other, forward, backward = np.zeros((4, 1), dtype=np.int64)
        for axis in self._axes:
            count, width = len(axis.windows), 2 * axis.depth - 1
            r, offset = np.divmod(np.arange(count * width), width)
            s = r + offset - (axis.depth - 1)
            mirror = s * width + (width - 1 - offset)
            real = np.flatnonzero((s >= 0) & (s < count))
            row, other = np.add.outer(row * count, r[real]), np.add.outer(other * count, s[real])
            forward = np.add.outer(forward * count * width, real)
            backward = np.add.outer(backward * count * width, mirror[real])
            lower = other >= row
            row, other, forward, backward = (a[lower] for a in (row, other, forward, backward))
        used = kept.ravel()[row] & kept.ravel()[other]
        number = np.cumsum(kept.ravel()) - 1
        self._row, self._offset = number[row[used]], number[other[used]] - number[row[used]]
        self._forward, self._backward = forward[used], backward[used]

    def sample(self, field: Any) -> Floats:
        """A scalar, or an array over the grid, at the points that the sums use."""
        values = np.asarray(field, dtype=np.float64)
        if not values.ndim:
            return values.reshape([1] * len(self._axes))
        for position, axis in enumerate(self._axes):
            if values.shape[position] > len(axis.sampled):
                values = values.take(axis.sampled, axis=position)
        return values

    def levelled(self, field: Floats | float) -> Floats | float:
        """`field` made constant around each sampled point, so that sampling misses no spike."""
        if isinstance(field, np.ndarray):
            for position, axis in enumerate(self._axes):
                field = axis.levelled(field, position)
        return field

    def band(self, fields: Mapping[tuple[Orders, Orders], Floats]) -> Floats:
        """The covariance in lower band storage. `fields[a, b]` is f_ab, sampled, for a <= b."""
        # Pairs that agree on the remaining axes are added up before those are summed.
        # Space goes first, because it has the most orders and its sums are then the smallest.
        partial = {key: field / 2 if key[0] == key[1] else field for key, field in fields.items()}
        for position, axis in reversed(list(enumerate(self._axes))):
            merged: dict[tuple[Orders, Orders], Floats] = {}
            for (left, right), field in partial.items():
                sums = axis.apply(left[-1], right[-1], field, position)
                key = (left[:-1], right[:-1])
                merged[key] = merged[key] + sums if key in merged else sums
            partial = merged
        total = partial[(), ()].ravel()
        band = np.zeros((self._offset.max(initial=0) + 1, self.rows), order="F")
        band[self._offset, self._row] = total[self._forward] + total[self._backward]
        return band
