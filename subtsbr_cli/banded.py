"""Triangular solves with a band matrix, for one right side or thousands."""

import numpy as np
from scipy.linalg.lapack import dtbtrs

from subtsbr_cli.arrays import Floats
from subtsbr_cli.compiled import compiled

# LAPACK takes right sides one at a time. From this many on, taking them together is faster.
TOGETHER = 8


@compiled
def _substitute(factor: Floats, lines: Floats, transposed: bool) -> None:
    depth, size = factor.shape
    for step in range(size):
        row = size - 1 - step if transposed else step
        for offset in range(1, min(depth, step + 1)):
            other = row + offset if transposed else row - offset
            entry = factor[offset, min(row, other)]
            for j in range(lines.shape[1]):
                lines[row, j] -= entry * lines[other, j]
        scale = 1.0 / factor[0, row]
        for j in range(lines.shape[1]):
            lines[row, j] *= scale


def solve_lower(factor: Floats, values: Floats, *, transposed: bool = False) -> Floats:
    """L⁻¹ `values` or L⁻ᵀ `values` along their first axis, for L in lower band storage."""
    if not values.size:
        return values
    if values[0].size < max(TOGETHER, len(factor)):
        lines = values.reshape(len(values), -1)
        solved: Floats = dtbtrs(factor, lines, uplo="L", trans="T" if transposed else "N")[0]
        return solved.reshape(values.shape)
    solved = np.array(values, order="C")
    _substitute(np.ascontiguousarray(factor), solved.reshape(len(values), -1), transposed)
    return solved
