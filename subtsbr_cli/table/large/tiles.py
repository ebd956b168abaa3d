"""Which parts of a field to keep, when it has too much detail to be averaged down."""

import math
from collections.abc import Sequence

import numpy as np

from subtsbr_cli.table.large.chunks import divided
from subtsbr_cli.table.large.field import Field
from subtsbr_cli.table.large.survey import Survey, within
from subtsbr_cli.table.readers.array_grid import Box, size_of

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
        if len(known) and survey.spreads[name]:
            total += float(known.var()) / survey.spreads[name] ** 2 * len(known) / values.size
    return total


def choose_tiles(
    field: Field, box: Box, blocks: Sequence[int], survey: Survey, points: int
) -> list[Box]:
    """Boxes of whole `blocks`, at most `points` of them, spread as the field's activity is."""
    lengths = [len(span) // block for span, block in zip(box, blocks, strict=True)]
    counts = [1] * len(box)
    if math.prod(lengths) <= points:
        return divided(box, blocks, counts)
    # Whole runs are left out before any is cut.
    counts = [1 if at in field.axes else length for at, length in enumerate(lengths)]
    while math.prod(lengths) * TILES > points * math.prod(counts):
        counts[max(field.axes, key=lambda at: lengths[at] / counts[at])] += 1
    tiles = divided(box, blocks, counts)
    weights = np.array([_activity(survey, tile) for tile in tiles])
    weights = weights if weights.any() else np.ones(len(tiles))
    wanted = points * math.prod(blocks) * len(tiles) // sum(map(size_of, tiles))
    chosen = []
    for turn in range(min(wanted, int(np.count_nonzero(weights)))):
        running = np.cumsum(weights)
        share = (turn + (turn + 1) * GOLDEN % 1) / wanted
        chosen.append(int(np.searchsorted(running, share * running[-1])))
        weights[chosen[-1]] = 0
    return [tiles[at] for at in sorted(chosen)]
