"""A box cut into chunks that fit in memory, and work handed out over them."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise, product

import numpy as np

from subtsbr_cli.table.sheet import Box, size_of
from subtsbr_cli.workers import Value, Workers

# Averaging holds about 60 bytes for each point of a chunk. Larger chunks are no faster.
CHUNK_POINTS = 2_000_000
# One process works on this many at once, so that its memory does not grow with its cores.
_AT_ONCE = threading.BoundedSemaphore(8)
# A chunk spans this many blocks along an axis, which show the slope and the bend within each.
MIN_BLOCKS = 3


def whole_blocks(box: Box, blocks: Sequence[int]) -> list[int]:
    """How many fit along each axis."""
    return [len(span) // block for span, block in zip(box, blocks, strict=True)]


def divided(box: Box, blocks: Sequence[int], counts: Sequence[int]) -> list[Box]:
    """`box` in `counts` parts along each axis, each of whole `blocks`. What is over is left out."""
    spans = []
    for span, block, count in zip(box, blocks, counts, strict=True):
        edges = (len(span) // block * part // count * block for part in range(count + 1))
        spans.append([span[start:stop] for start, stop in pairwise(edges)])
    return list(product(*spans))


def chunks_of(box: Box, grain: Sequence[int], blocks: Sequence[int] | None = None) -> list[Box]:
    """The cuts depend on the file alone, and cross as few of its stored pieces as they can."""
    blocks = blocks or [1] * len(box)
    most = whole_blocks(box, [MIN_BLOCKS * block if block > 1 else 1 for block in blocks])
    counts = [1] * len(box)
    while size_of(box) > CHUNK_POINTS * math.prod(counts):
        free = [axis for axis in range(len(box)) if counts[axis] < most[axis]]
        if not free:
            break
        counts[max(free, key=lambda axis: len(box[axis]) / counts[axis] / grain[axis])] += 1
    return divided(box, blocks, counts)


def _bounded(function: Callable[[Box], Value], chunk: Box) -> Value:
    with _AT_ONCE, np.errstate(all="ignore"):
        return function(chunk)


def over_chunks(
    workers: Workers, function: Callable[[Box], Value], chunks: Sequence[Box]
) -> Iterator[tuple[Box, Value]]:
    """Each chunk with its value, in the order that they finish."""
    return ((chunks[number], value) for number, value in workers.map(_bounded, function, chunks))
