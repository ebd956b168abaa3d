"""A few small boxes of a measured field, on which a PDE can be solved at a bounded cost."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from subtsbr_cli.arrays import Bools, Floats, Ints
from subtsbr_cli.cleaning.clean import Cleaned
from subtsbr_cli.grids.axis import Axis

# Patches that are solved side by side. Each covers at most this many times.
PATCHES, MAX_FRAMES = 4, 64
# Nodes along each axis of a patch, with one space axis and with two.
MAX_NODES = (160, 44)
# An axis is not thinned to fewer nodes than this, or its rim would be much of it.
MIN_NODES = 32
# A cubic in time needs four frames.
MIN_FRAMES = 4
# Thinning may lose this share of a state's spread, or this share of its smoothing's error.
LOST, LOST_BESIDE_NOISE = 3e-4, 0.02
# Interpolation through eight points misses their middle by this share of an eighth difference.
ORDER, MIDPOINT_ERROR = 8, 35 / 32768
# Resolution and activity are judged on about this many lines along each axis.
LINES = 12


@dataclass(frozen=True)
class Field:
    """Runs on one grid, laid end to end in time."""

    axes: Sequence[Axis]
    measured: Mapping[str, Floats]
    cleaned: Mapping[str, Cleaned]
    spread: Mapping[str, float]
    """The standard deviation of each state that is solved for."""
    lawful: Bools | None = None
    """The cells where the equations hold. None for all."""

    def smoothing_error(self, name: str) -> float:
        """The noise that is left in a smoothed value."""
        cleaned = self.cleaned[name]
        return cleaned.noise * math.sqrt(math.prod(cleaned.smoothed.passed))


Patch = tuple[Ints, ...]
"""Its points along each axis, time first. All patches have one shape."""


def _stretches(field: Field, position: int) -> list[range]:
    """The unbroken parts of an axis in which the equations hold anywhere."""
    axis = field.axes[position]
    parts = [range(first, last) for first, last in pairwise(axis.bounds.tolist())]
    if field.lawful is None:
        return parts
    others = tuple(at for at in range(len(field.axes)) if at != position)
    used = np.ravel(field.lawful.any(axis=others))
    inside = (part.start + np.flatnonzero(used[part.start : part.stop]) for part in parts)
    return [range(one[0], one[-1] + 1) for one in inside if len(one)]


def _sparse(part: range, count: int = LINES) -> slice:
    return slice(part.start, part.stop, max(len(part) // count, 1))


def _stride(field: Field, box: Sequence[range], position: int, most: int) -> int:
    """The widest step along an axis, up to `most` points, that still resolves every state."""
    cut = [_sparse(part) for part in box]
    cut[position] = slice(box[position].start, box[position].stop)
    lines = {
        name: np.moveaxis(field.cleaned[name].smoothed.values[tuple(cut)], position, 0)
        for name in field.spread
    }

    def resolves(stride: int) -> bool:
        return all(
            MIDPOINT_ERROR * np.sqrt(np.mean(np.diff(values[::stride], ORDER, axis=0) ** 2))
            <= max(LOST * field.spread[name], LOST_BESIDE_NOISE * field.smoothing_error(name))
            for name, values in lines.items()
        )

    low, high = 1, most
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if resolves(middle) else (low, middle - 1)
    return low


def _frames(field: Field, box: Sequence[range], runs: list[range]) -> list[Ints]:
    """Equal pieces of time, spread from the start of the first run to the end of the last."""
    longest = len(box[0])
    steps = max(min(sum(len(run) - 1 for run in runs) // PATCHES, longest - 1), MIN_FRAMES - 1)
    # Shorter runs than the usual one are left out, and longer ones are cut.
    steps = min(steps, sorted(map(len, runs))[len(runs) // 2] - 1)
    stride = _stride(field, box, 0, math.ceil(steps / MAX_FRAMES))
    offsets = stride * np.arange(min(steps // stride, MAX_FRAMES) + 1)
    starts = np.concatenate([np.arange(run.start, run.stop - offsets[-1]) for run in runs])
    chosen = np.linspace(0, len(starts) - 1, PATCHES).round().astype(np.int64)
    return [start + offsets for start in starts[chosen]]


def _busiest(field: Field, frames: Ints, nodes: Sequence[Ints], sizes: Sequence[int]) -> list[Ints]:
    """The window of `nodes` in which the states change most over `frames`."""
    if all(len(line) == size for line, size in zip(nodes, sizes, strict=True)):
        return list(nodes)
    cells = np.ix_(frames[[0, len(frames) // 2, -1]], *nodes)
    change = np.sum(
        [
            field.cleaned[name].smoothed.values[cells].var(axis=0) / spread**2
            for name, spread in field.spread.items()
        ],
        axis=0,
    )
    if field.lawful is not None:
        change *= field.lawful[cells].all(axis=0)
    for position, size in enumerate(sizes):
        # The weights taper, which puts the change in the middle and not on the rim.
        change = np.lib.stride_tricks.sliding_window_view(change, size, position) @ np.hanning(size)
    corner = np.unravel_index(change.argmax(), change.shape)
    return [line[at : at + size] for line, at, size in zip(nodes, corner, sizes, strict=True)]


def choose_patches(field: Field) -> list[Patch]:
    """Empty if no run is long enough."""
    runs, *others = (_stretches(field, position) for position in range(len(field.axes)))
    runs = [run for run in runs if len(run) >= MIN_FRAMES]
    if not (runs and all(others)):
        return []
    box = [max(parts, key=len) for parts in (runs, *others)]
    nodes = []
    for position, part in enumerate(box[1:], 1):
        stride = _stride(field, box, position, len(part) // MIN_NODES)
        nodes.append(np.arange(part.start + (len(part) - 1) % stride // 2, part.stop, stride))
    sizes = [min(len(line), MAX_NODES[len(nodes) - 1]) for line in nodes]
    return [(one, *_busiest(field, one, nodes, sizes)) for one in _frames(field, box, runs)]
