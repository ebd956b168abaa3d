"""From the means of blocks to values at cells, by polynomials that have those means."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from scipy import sparse

from subtsbr_cli.arrays import Floats

# Blocks that give the value at a block's middle cell. The error is of that order in their size.
POINT_WIDTH = 7
# Blocks that give the trend across one. More would amplify noise at the ends.
TREND_WIDTH = 3
# Blocks in the difference that evens out noise. Its order is too high to touch the field.
WHITENING_WIDTH = 11


def difference_weights(places: Floats) -> Floats:
    """Of the highest divided difference down each column of `places`, up to a factor."""
    places = (places - places[0]) / (places[-1] - places[0])
    gaps = (one - np.delete(places, at, 0) for at, one in enumerate(places))
    return np.array([1 / one.prod(axis=0) for one in gaps])


def _operator(cells: Floats, wanted: slice, width: int, shift: int) -> sparse.csr_array:
    """`cells` has a row of coordinates for each block, and the `wanted` of each get values."""
    count = len(cells)
    first = np.clip(np.arange(count) - width // 2 + shift, 0, count - width)
    used, powers = first[:, None] + np.arange(width), np.arange(width)
    middle, scale = cells.mean(axis=1), np.ptp(cells, axis=1)
    around = (cells[used] - middle[:, None, None]) / scale[:, None, None]
    moments = np.stack([(around**power).mean(axis=2) for power in powers], axis=2)
    targets = (cells[:, wanted] - middle[:, None]) / scale[:, None]
    weights = targets[:, :, None] ** powers @ np.linalg.inv(moments)
    columns = np.broadcast_to(used[:, None], weights.shape)
    starts = width * np.arange(targets.size + 1)
    return sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape=(targets.size, count))


def _choices(width: int) -> Iterator[tuple[int, int]]:
    """Widths and shifts, from the best to those that get past empty blocks."""
    for size in range(width, 0, -1):
        for shift in sorted(range(size // 2 - size + 1, size // 2 + 1), key=abs):
            yield size, shift


def _along(means: Floats, cells: Floats, wanted: slice, width: int) -> Floats:
    """Down the columns of `means`. An empty block gives NaN, and no other does."""
    (size, shift), *fallbacks = _choices(min(width, len(cells)))
    values: Floats = _operator(cells, wanted, size, shift) @ means
    if np.isnan(means).any():
        held = np.repeat(~np.isnan(means), len(values) // len(means), axis=0)
        for size, shift in fallbacks:
            if not (lacking := np.isnan(values) & held).any():
                break
            np.copyto(values, _operator(cells, wanted, size, shift) @ means, where=lacking)
    return values


def _at_middles(means: Floats, cells: Floats) -> Floats:
    """Sharpening raises the finest noise, by which noise is measured, so that is taken back."""
    count, middle, reach = len(cells), cells.shape[1] // 2, WHITENING_WIDTH // 2
    wanted = slice(middle, middle + 1)
    values = _along(means, cells, wanted, POINT_WIDTH)
    if count < WHITENING_WIDTH:
        return values
    finest = np.resize(np.array([1, -1], np.float64), count)
    gain = np.median(np.abs(_along(finest[:, None], cells, wanted, POINT_WIDTH)))
    windows = np.add.outer(np.arange(WHITENING_WIDTH), np.arange(count - 2 * reach))
    weights = difference_weights(cells[windows, middle])
    weights *= np.sign(weights[reach]) / np.abs(weights).sum(axis=0)
    ripple = sum(one[:, None] * values[at] for one, at in zip(weights, windows, strict=True))
    # Noise a little coarser stays raised, so the finest is lowered by as much as it had gained.
    values[reach:-reach] -= (1 - gain**-2) * np.nan_to_num(ripple)
    return values


def _each_axis(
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
    return _each_axis(means, coordinates, partial(_along, wanted=slice(None), width=TREND_WIDTH))


def middle_values(means: Floats, coordinates: Sequence[Floats]) -> Floats:
    """The value at each block's middle cell. The mean itself is off by the field's curvature."""
    return _each_axis(means, coordinates, _at_middles)
