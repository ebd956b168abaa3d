"""How well a polynomial law of first or second order can follow a signal.

The law is integrated once or twice, x(t) = x₀ + v₀t + ∫∫f, so no derivative is estimated and the
residual is on the scale of the signal's own noise. Each swing or two has its own x₀ and v₀.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.starter.columns import Column
from subtsbr_cli.starter.signals import Signals

# The degree is the highest that leaves this many rows for each term, and at most so many terms.
MAX_DEGREE, ROWS_PER_TERM, MAX_TERMS = 3, 5, 40
# A piece with its own start has at least this many rows.
MIN_PIECE = 12


@dataclass(frozen=True)
class Misfit:
    size: float
    """The residuals' root mean square, corrected for the weights fitted."""
    spread: float
    """The same with no law at all."""
    residuals: Floats


def monomials(values: Sequence[Floats], rows: int, most: int = MAX_DEGREE) -> Floats:
    """Of the standardised `values`, the constant first, as a matrix with a column for each."""
    scaled = [(one - one.mean()) / (one.std() or 1.0) for one in values]
    room = min(MAX_TERMS, rows / ROWS_PER_TERM)
    degree = next((d for d in range(most, 1, -1) if math.comb(len(values) + d, d) <= room), 1)
    factors = combinations_with_replacement([np.ones(len(values[0])), *scaled], degree)
    return np.column_stack([math.prod(product) for product in factors])


def residuals_of(design: Floats, target: Floats) -> Floats:
    design = design / np.maximum(np.linalg.norm(design, axis=0), np.finfo(float).tiny)
    return np.asarray(target - design @ np.linalg.lstsq(design, target)[0])


def piece_length(signals: Signals, target: Column) -> int:
    return max(MIN_PIECE, 2 * len(signals) // max(1, signals.swings(target)))


def _pieces(signals: Signals, length: int) -> Ints:
    """Where each begins."""
    counts = [(run, max(1, round((run.stop - run.start) / length))) for run in signals.runs]
    starts = [np.linspace(run.start, run.stop, count, endpoint=False) for run, count in counts]
    return np.concatenate(starts).astype(np.int64)


def misfit(
    signals: Signals,
    target: Column,
    drivers: Sequence[Column],
    order: int,
    *,
    free_fall: bool = False,
    length: int | None = None,
) -> Misfit:
    """`free_fall` allows only a constant force and linear drag. `length` is that of a piece."""
    starts = _pieces(signals, length or piece_length(signals, target))
    lengths = np.diff(starts, append=len(signals))
    steps = np.diff(signals.times, prepend=0.0)
    steps[starts] = 0.0
    steps = steps[:, None] / steps.max()

    def sums(matrix: Floats) -> Floats:
        return np.repeat(np.add.reduceat(matrix, starts), lengths, axis=0)

    def integral(matrix: Floats) -> Floats:
        """From the middle of each piece."""
        total = np.cumsum(steps * (matrix + np.roll(matrix, 1, axis=0)) / 2, axis=0)
        return np.asarray(total - sums(total) / np.repeat(lengths, lengths)[:, None])

    values = signals.values[target][:, None]
    values = values - sums(values) / np.repeat(lengths, lengths)[:, None]
    free = len(signals) - order * len(starts)
    named = [target] if free_fall else list(dict.fromkeys([target, *drivers]))
    degree = 1 if free_fall else MAX_DEGREE
    terms = monomials([signals.values[one] for one in named], free // order, degree)
    design, spread = integral(terms), float(np.sqrt(np.mean(values**2)))
    if order == 2:
        clock, twice = design[:, :1], integral(design[:, :1] if free_fall else design)
        both = np.hstack([design[:, 1:], twice, values])
        both -= clock * sums(clock * both) / np.maximum(sums(clock**2), np.finfo(float).tiny)
        design, values = both[:, :-1], both[:, -1:]
    residuals = residuals_of(design, values[:, 0])
    left = free - design.shape[1]
    return Misfit(
        math.sqrt(residuals @ residuals / left) if left > 0 else spread, spread, residuals
    )
