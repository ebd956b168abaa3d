"""How many cells may be averaged along each axis, and how many need to be.

The means of blocks hold all of a field while they are smooth: a high difference of them then
shows only noise. Blocks are grown until it shows more, and the size used is half of that.
"""

import math
from collections.abc import Sequence

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.stencils import difference_weights
from subtsbr_cli.table.large.field import Field
from subtsbr_cli.table.large.reconstruction import POINT_WIDTH
from subtsbr_cli.table.large.survey import Survey
from subtsbr_cli.table.readers.array_grid import Box

# High differences show the field once they pass this share of the first ones: a wave then has six
# or seven blocks to a period. At half the size, its values are recovered to one part in 100,000.
TOLERANCE = 0.03
# They must also pass noise by these factors, in their mean square and in their median square. The
# mean sees a front in a quiet field; the median sees a rough field past outliers that it hides.
OVER_NOISE = np.array([1.2, 2.0])
# Chance moves the mean of n such squares, which overlap, by under this share over the root of n.
CHANCE = 8.0
# Detail under this share of a variable's deviation is rounding.
ROUNDING = 1e-4
# Sizes tried grow by this ratio.
RATIO = 2**0.5
# Fewer differences than this cannot show that a size is safe.
MIN_DIFFERENCES = 50
# Each axis keeps this many points, so that several windows fit.
MIN_LENGTH = 24
# A median of fewer cells cannot outvote outliers, which are then better repaired one by one.
MIN_CELLS = 8


def _block_means(lines: Floats, coordinates: Floats, block: int) -> list[Floats]:
    """The mean, its place and its cells, each as (POINT_WIDTH, windows) of successive blocks."""
    count = len(coordinates) // block
    cells = lines[:, : count * block].reshape(len(lines), count, block)
    known, places = ~np.isnan(cells), coordinates[: count * block].reshape(count, block)
    filled = known.any(axis=2)
    line, number = np.nonzero(filled)
    held = known.sum(axis=2)[filled]
    means = [np.where(known, one, 0).sum(axis=2)[filled] / held for one in (cells, places)]
    # No window spans two lines, or a long gap.
    last = POINT_WIDTH - 1
    near = (line[last:] == line[:-last]) & (number[last:] - number[:-last] <= 2 * last)
    windows = np.arange(POINT_WIDTH)[:, None] + np.flatnonzero(near)
    return [one[windows] for one in (*means, held)]


def _squared_differences(means: Floats, places: Floats, held: Floats) -> Floats:
    """Divided differences of the highest order, so scaled that noise keeps its variance."""
    weights = difference_weights(places.T).T
    squares: Floats = (weights * (means - means[0])).sum(axis=0) ** 2
    squares /= (weights**2 / held).sum(axis=0)
    return squares


def _safe_size(lines: Floats, coordinates: Floats, spread: float, most: int) -> int:
    noise, block = None, 1
    while block < 2 * most:
        windows = _block_means(lines, coordinates, block)
        if (count := windows[0].shape[1]) < MIN_DIFFERENCES:
            break
        high = _squared_differences(*windows)
        first = _squared_differences(*(one[:2] for one in windows)).mean()
        sizes = np.array([high.mean(), np.median(high)])
        noise = sizes if noise is None else noise
        harmless = TOLERANCE**2 * first + block * (ROUNDING * spread) ** 2
        if (sizes > (OVER_NOISE + CHANCE / count**0.5) * noise + harmless).any():
            break
        block = max(round(block * RATIO), block + 1)
    return max(min(block // 2, most), 1)


def safe_sizes(field: Field, box: Box, survey: Survey) -> list[int]:
    """The largest block along each axis that loses nothing of any variable."""
    sizes = [len(span) // MIN_LENGTH if at in field.axes else 1 for at, span in enumerate(box)]
    for (axis, name), values in survey.lines.items():
        if survey.spreads[name]:
            lines = np.moveaxis(values, axis, -1).reshape(-1, len(box[axis]))
            coordinates = field.coordinates[axis][box[axis]]
            sizes[axis] = _safe_size(lines, coordinates, survey.spreads[name], sizes[axis])
    return [max(size, 1) for size in sizes]


def needed_sizes(box: Box, safe: Sequence[int], points: int) -> tuple[int, ...]:
    """Blocks that leave at most `points`, or as few as is `safe`. All keep a like margin."""
    blocks = [1] * len(box)
    for _ in range(sum(safe) - len(safe)):
        left = math.prod(len(span) // block for span, block in zip(box, blocks, strict=True))
        if left <= points and math.prod(blocks) >= MIN_CELLS:
            break
        blocks[min(range(len(box)), key=lambda at: (blocks[at] + 1) / safe[at])] += 1
    return tuple(blocks) if math.prod(blocks) >= MIN_CELLS else (1,) * len(box)
