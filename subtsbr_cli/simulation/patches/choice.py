"""A few small boxes of a measured field, on which a PDE can be solved at a bounded cost."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from subtsbr_cli.arrays import Ints
from subtsbr_cli.simulation.patches.measured_field import Field

# Patches that are solved side by side.
PATCHES = 4
# Each covers at most this many times.
MAX_FRAMES = 64
# A cubic in time needs four frames.
MIN_FRAMES = 4
# Nodes along each axis of a patch, by the number of space axes.
MAX_NODES = {1: 160, 2: 44}
# An axis is not thinned to fewer nodes than this, or its rim would be much of it.
MIN_NODES = 32
# Thinning may lose this share of a state's std.
THINNING_LOSS = 3e-4
# Or it may lose this share of the noise that smoothing leaves, if that is more.
THINNING_LOSS_IN_NOISE = 0.02
# The loss is that of interpolating through this many points.
INTERPOLATION_POINTS = 8
# That misses their middle by this share of the difference of the same order.
MIDPOINT_ERROR = 35 / 32768
# Resolution is judged on about this many lines along each axis.
SAMPLED_LINES = 12

Patch = tuple[Ints, ...]
"""Its points along each axis, time first. All patches have one shape."""


def _stretches(field: Field, position: int) -> list[range]:
    """The unbroken parts of an axis in which the equations hold anywhere."""
    axis = field.grid.axes[position]
    parts = [range(first, last) for first, last in pairwise(axis.bounds.tolist())]
    if field.where is None:
        return parts
    others = tuple(at for at in range(len(field.grid.axes)) if at != position)
    used = np.ravel(field.where.any(axis=others))
    inside = (part.start + np.flatnonzero(used[part.start : part.stop]) for part in parts)
    return [range(points[0], points[-1] + 1) for points in inside if len(points)]


def _stride(field: Field, box: Sequence[range], position: int, most: int) -> int:
    """The widest step along an axis, up to `most` points, that still resolves every state."""
    cut = [slice(part.start, part.stop, max(len(part) // SAMPLED_LINES, 1)) for part in box]
    cut[position] = slice(box[position].start, box[position].stop)

    def too_wide(stride: int) -> bool:
        for name, std in field.stds.items():
            values = np.moveaxis(field.cleaned[name].smoothed.values[tuple(cut)], position, 0)
            differences = np.diff(values[::stride], INTERPOLATION_POINTS, axis=0)
            allowed = max(THINNING_LOSS * std, THINNING_LOSS_IN_NOISE * field.smoothing_error(name))
            if not MIDPOINT_ERROR * np.sqrt(np.mean(differences**2)) <= allowed:
                return True
        return False

    return 1 + bisect_left(range(2, most + 1), True, key=too_wide)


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


def _busiest(field: Field, frames: Ints, nodes: Sequence[Ints]) -> list[Ints]:
    """The window of `nodes` in which the states change most over `frames`."""
    sizes = [min(len(line), MAX_NODES[len(nodes)]) for line in nodes]
    cells = np.ix_(frames[[0, len(frames) // 2, -1]], *nodes)
    change = np.zeros([len(line) for line in nodes])
    for name, std in field.stds.items():
        change += field.cleaned[name].smoothed.values[cells].var(axis=0) / std**2
    if field.where is not None:
        change *= field.where[cells].all(axis=0)
    for position, size in enumerate(sizes):
        # The weights taper, which puts the change in the middle and not on the rim.
        change = np.lib.stride_tricks.sliding_window_view(change, size, position) @ np.hanning(size)
    corner = np.unravel_index(change.argmax(), change.shape)
    return [line[at : at + size] for line, at, size in zip(nodes, corner, sizes, strict=True)]


def choose_patches(field: Field) -> list[Patch]:
    """Empty if no run is long enough."""
    runs, *others = (_stretches(field, position) for position in range(len(field.grid.axes)))
    runs = [run for run in runs if len(run) >= MIN_FRAMES]
    if not (runs and all(others)):
        return []
    box = [max(parts, key=len) for parts in (runs, *others)]
    nodes = []
    for position, part in enumerate(box[1:], 1):
        stride = _stride(field, box, position, len(part) // MIN_NODES)
        nodes.append(np.arange(part.start + (len(part) - 1) % stride // 2, part.stop, stride))
    return [(times, *_busiest(field, times, nodes)) for times in _frames(field, box, runs)]
