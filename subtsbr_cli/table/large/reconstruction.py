"""From the means of blocks to values at cells, by polynomials that have those means.

Along one axis, `cells` (blocks, cells in a block) holds the coordinates, and `means` has shape
(blocks, lines).
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.stencils import difference_weights, reconstruction_weights, stencil_matrix

# Blocks that give the value at a block's middle cell. The error is of that order in their size.
POINT_WIDTH = 7
# Blocks that give the trend across one. More would amplify noise at the ends.
TREND_WIDTH = 3
# Blocks in the difference that evens out noise. Its order is too high to touch the field.
WHITENING_WIDTH = 11


def _by_stencil(means: Floats, cells: Floats, wanted: slice, width: int, shift: int) -> Floats:
    """The `wanted` cells of each block, from `width` blocks whose middle is `shift` from it."""
    count = len(cells)
    first = np.clip(np.arange(count) - width // 2 + shift, 0, count - width)
    weights = reconstruction_weights(cells[first[:, None] + np.arange(width)], cells[:, wanted])
    matrix = stencil_matrix(first.repeat(weights.shape[1]), weights.reshape(-1, width), count)
    return np.asarray(matrix @ means)


def _widths_and_shifts(widest: int) -> Iterator[tuple[int, int]]:
    """From the most accurate stencil to those that get past empty blocks."""
    for width in range(widest, 0, -1):
        for shift in sorted(range(width // 2 - width + 1, width // 2 + 1), key=abs):
            yield width, shift


def _reconstruct(means: Floats, cells: Floats, wanted: slice, width: int) -> Floats:
    """The `wanted` cells of each block. An empty block gives NaN, and no other does."""
    best, *fallbacks = _widths_and_shifts(min(width, len(cells)))
    values = _by_stencil(means, cells, wanted, *best)
    if np.isnan(means).any():
        has_mean = np.repeat(~np.isnan(means), len(values) // len(means), axis=0)
        for fallback in fallbacks:
            lacking = np.isnan(values) & has_mean
            if not lacking.any():
                break
            np.copyto(values, _by_stencil(means, cells, wanted, *fallback), where=lacking)
    return values


def _at_middles(means: Floats, cells: Floats) -> Floats:
    """The middle cell of each block, with noise that is still about white.

    Reconstruction amplifies the highest frequency, by which noise is later measured, by some gain
    g. So a share 1 - 1/g² of that frequency is taken out again: more than 1 - 1/g, to make up for
    the slightly lower frequencies, which stay raised.
    """
    count, middle, reach = len(cells), cells.shape[1] // 2, WHITENING_WIDTH // 2
    wanted = slice(middle, middle + 1)
    values = _reconstruct(means, cells, wanted, POINT_WIDTH)
    if count < WHITENING_WIDTH:
        return values
    alternating = np.resize([1.0, -1.0], (count, 1))
    gain = np.median(np.abs(_reconstruct(alternating, cells, wanted, POINT_WIDTH)))
    first = np.arange(count - 2 * reach)
    weights = difference_weights(cells[first[:, None] + np.arange(WHITENING_WIDTH), middle])
    weights *= np.sign(weights[:, reach, None]) / np.abs(weights).sum(axis=1, keepdims=True)
    ripple = stencil_matrix(first, weights, count) @ values
    values[reach:-reach] -= (1 - gain**-2) * np.nan_to_num(ripple)
    return values


def _along_each_axis(
    means: Floats, coordinates: Sequence[Floats], expand: Callable[[Floats, Floats], Floats]
) -> Floats:
    for axis in reversed(range(means.ndim)):
        cells = coordinates[axis].reshape(means.shape[axis], -1)
        if cells.shape[1] > 1:
            moved = np.moveaxis(means, axis, 0)
            values = expand(moved.reshape(len(moved), -1), cells)
            means = np.moveaxis(values.reshape(-1, *moved.shape[1:]), 0, axis)
    return means


def trend(means: Floats, coordinates: Sequence[Floats]) -> Floats:
    """A value at every cell, such that each block keeps its mean."""
    at_every_cell = partial(_reconstruct, wanted=slice(None), width=TREND_WIDTH)
    return _along_each_axis(means, coordinates, at_every_cell)


def middle_values(means: Floats, coordinates: Sequence[Floats]) -> Floats:
    """The value at each block's middle cell. The mean itself is off by the field's curvature."""
    return _along_each_axis(means, coordinates, _at_middles)
