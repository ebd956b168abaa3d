"""How many cells to average along each axis, and which tiles to keep if that is not enough.

The means of blocks hold all of a field while they are smooth: a high difference of them then
shows only noise. Blocks are grown until it shows more, and the size used is half of that.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.stencils import difference_weights
from subtsbr_cli.table.large.chunks import divided, whole_blocks
from subtsbr_cli.table.large.reconstruction import POINT_WIDTH
from subtsbr_cli.table.large.stored_field import StoredField
from subtsbr_cli.table.large.survey import Survey, within
from subtsbr_cli.table.sheet import Box, size_of

# High differences show the field once they pass this share of the first ones: a wave then has six
# or seven blocks to a period. At half the size, its values are recovered to one part in 100,000.
TOLERANCE = 0.03
# They must also pass noise by these factors, in their mean square and in their median square. The
# mean sees a front in a quiet field; the median sees a rough field past outliers that it hides.
OVER_NOISE = np.array([1.2, 2.0])
# Chance moves the mean of n such squares, which overlap, by under this share over the root of n.
CHANCE = 8.0
# Detail under this share of a variable's standard deviation is rounding.
ROUNDING = 1e-4
# Sizes tried grow by this ratio.
SIZE_RATIO = 2**0.5
# Fewer differences than this cannot show that a size is safe.
MIN_DIFFERENCES = 50
# Each axis keeps this many points, so that several windows fit.
MIN_LENGTH = 24
# A median of fewer cells cannot outvote outliers, which are then better repaired one by one.
MIN_CELLS = 8

# Each tile loses the windows at its rim, so they are few.
TILES = 4
# Steps of this share of a turn never line up, so tiles differ in every coordinate.
GOLDEN = (5**0.5 - 1) / 2


class _Windows(NamedTuple):
    """Successive blocks along lines. Each array has shape (blocks in a window, windows)."""

    means: Floats
    centres: Floats
    counts: Floats

    def squared_differences(self, order: int) -> Floats:
        """(Σ wᵢmᵢ)² / Σ(wᵢ² / nᵢ), for means m of n cells, so that noise keeps its variance."""
        means, centres, counts = (values[: order + 1] for values in self)
        weights = difference_weights(centres.T).T
        squares: Floats = (weights * (means - means[0])).sum(axis=0) ** 2
        squares /= (weights**2 / counts).sum(axis=0)
        return squares


def _windows(lines: Floats, coordinates: Floats, block: int) -> _Windows:
    """Windows of POINT_WIDTH blocks along `lines` (lines, points), passing over empty blocks."""
    blocks = len(coordinates) // block
    cells = lines[:, : blocks * block].reshape(len(lines), blocks, block)
    known, positions = ~np.isnan(cells), coordinates[: blocks * block].reshape(blocks, block)
    filled = known.any(axis=2)
    line, number = np.nonzero(filled)
    counts = known.sum(axis=2, dtype=float)[filled]
    means = np.where(known, cells, 0).sum(axis=2)[filled] / counts
    centres = np.where(known, positions, 0).sum(axis=2)[filled] / counts
    # No window spans two lines, or a long gap.
    last = POINT_WIDTH - 1
    near = (line[last:] == line[:-last]) & (number[last:] - number[:-last] <= 2 * last)
    index = np.arange(POINT_WIDTH)[:, None] + np.flatnonzero(near)
    return _Windows(means[index], centres[index], counts[index])


def _safe_size(lines: Floats, coordinates: Floats, std: float, largest: int) -> int:
    block = 1
    while block < 2 * largest:
        windows = _windows(lines, coordinates, block)
        count = windows.means.shape[1]
        if count < MIN_DIFFERENCES:
            break
        squares = windows.squared_differences(POINT_WIDTH - 1)
        sizes = np.array([squares.mean(), np.median(squares)])
        if block == 1:
            noise = sizes
        harmless = TOLERANCE**2 * windows.squared_differences(1).mean()
        harmless += block * (ROUNDING * std) ** 2
        if (sizes > (OVER_NOISE + CHANCE / count**0.5) * noise + harmless).any():
            break
        block = max(round(block * SIZE_RATIO), block + 1)
    return max(min(block // 2, largest), 1)


def safe_sizes(field: StoredField, box: Box, survey: Survey) -> list[int]:
    """The largest block along each axis that loses nothing of any variable."""
    sizes = [1] * len(box)
    for axis in field.axes:
        sizes[axis] = max(len(box[axis]) // MIN_LENGTH, 1)
    for (axis, name), values in survey.lines.items():
        if std := survey.summaries[name].std:
            lines = np.moveaxis(values, axis, -1).reshape(-1, len(box[axis]))
            sizes[axis] = _safe_size(lines, field.coordinates[axis][box[axis]], std, sizes[axis])
    return sizes


def needed_sizes(box: Box, safe: Sequence[int], points: int) -> tuple[int, ...]:
    """Blocks that leave at most `points`, or as few as is `safe`. All keep a like margin."""
    blocks = [1] * len(box)
    for _ in range(sum(safe) - len(safe)):
        left = math.prod(whole_blocks(box, blocks))
        if left <= points and math.prod(blocks) >= MIN_CELLS:
            break
        blocks[min(range(len(box)), key=lambda axis: (blocks[axis] + 1) / safe[axis])] += 1
    return tuple(blocks) if math.prod(blocks) >= MIN_CELLS else (1,) * len(box)


def _activity(survey: Survey, tile: Box) -> float:
    """How much the variables vary within `tile`."""
    total = 0.0
    for (axis, name), lines in survey.lines.items():
        values = lines[within(survey.lattices[axis], tile)]
        known = values[~np.isnan(values)]
        std = survey.summaries[name].std
        if len(known) and std:
            total += float(known.var()) / std**2 * len(known) / values.size
    return total


def choose_tiles(
    field: StoredField, box: Box, blocks: Sequence[int], survey: Survey, points: int
) -> list[Box]:
    """Boxes of whole `blocks`, at most `points` of them, spread as the field's activity is."""
    lengths = whole_blocks(box, blocks)
    if math.prod(lengths) <= points:
        return divided(box, blocks, [1] * len(box))
    # Whole runs are left out before any is cut.
    counts = [1 if axis in field.axes else length for axis, length in enumerate(lengths)]
    while math.prod(lengths) * TILES > points * math.prod(counts):
        counts[max(field.axes, key=lambda axis: lengths[axis] / counts[axis])] += 1
    tiles = divided(box, blocks, counts)
    weights = np.array([_activity(survey, tile) for tile in tiles])
    weights = weights if weights.any() else np.ones(len(tiles))
    wanted = points * math.prod(blocks) * len(tiles) // sum(map(size_of, tiles))
    # Stratified sampling without replacement, in proportion to activity.
    chosen = []
    for turn in range(min(wanted, int(np.count_nonzero(weights)))):
        running = np.cumsum(weights)
        share = (turn + (turn + 1) * GOLDEN % 1) / wanted
        chosen.append(int(np.searchsorted(running, share * running[-1])))
        weights[chosen[-1]] = 0
    return [tiles[number] for number in sorted(chosen)]
