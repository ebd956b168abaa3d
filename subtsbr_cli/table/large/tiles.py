"""Which parts of a field to keep, when it has too much detail to be averaged down."""

import math
from collections.abc import Sequence

import numpy as np

from subtsbr_cli.table.large.chunks import divided, whole_blocks
from subtsbr_cli.table.large.stored_field import StoredField
from subtsbr_cli.table.large.survey import Survey, within
from subtsbr_cli.table.sheet import Box, size_of

# Each tile loses the windows at its rim, so they are few.
TILES = 4
# Steps of this share of a turn never line up, so tiles differ in every coordinate.
GOLDEN = (5**0.5 - 1) / 2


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
    counts = [1] * len(box)
    if math.prod(lengths) <= points:
        return divided(box, blocks, counts)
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
