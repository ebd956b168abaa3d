"""How well a polynomial law of first or second order can follow a signal.

The law is integrated, so that no derivative is estimated and the residuals are on the scale of the
signal's own noise. With p and q polynomials in the measured signals,

    first order:   x(t) = x₀ + ∫p
    second order:  x(t) = x₀ + v₀t + ∫q + ∫∫p

where ∫q stands for damping. Both are linear in the coefficients of p and q. Integrals gather
noise, so a run is cut into pieces of about one period, each with its own x₀ and v₀.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.limits import MAX_TERMS
from subtsbr_cli.linear_algebra import scaled_weights
from subtsbr_cli.problem.bases.monomials import products
from subtsbr_cli.starter.columns import Column
from subtsbr_cli.starter.trials.channels import Channels
from subtsbr_cli.terms.term import Term

# That of the default basis.
MAX_DEGREE = 3
# The degree is the highest that leaves this many rows for each term.
ROWS_PER_TERM = 5
# With more terms than this, a trial is slow and fits almost anything.
MAX_TERMS_TRIED = 40
# A piece with its own start has at least this many rows.
MIN_PIECE_ROWS = 12


@dataclass(frozen=True)
class Misfit:
    residual_std: float
    """Corrected for the number of weights fitted."""
    signal_std: float
    """About the mean of each piece: the misfit of no law at all."""
    residuals: Floats


def highest_degree(factors: int, max_terms: float, max_degree: int) -> int:
    """The highest degree d, at least 1, whose C(factors + d, d) monomials are few enough."""
    degrees = range(max_degree, 1, -1)
    return next((d for d in degrees if math.comb(factors + d, d) <= max_terms), 1)


def monomial_matrix(factors: Sequence[Floats], rows: int, max_degree: int = MAX_DEGREE) -> Floats:
    """(points, terms), of the standardised `factors`, with the constant first.

    There are as many terms as a regression on that many `rows` can afford.
    """
    scaled = {
        f"x{number}": (values - values.mean()) / (values.std() or 1.0)
        for number, values in enumerate(factors)
    }
    degree = highest_degree(len(factors), min(MAX_TERMS_TRIED, rows / ROWS_PER_TERM), max_degree)
    terms = products([Term.of(name) for name in scaled], [], degree, MAX_TERMS)
    return np.column_stack(np.broadcast_arrays(*(term.evaluate(scaled) for term in terms)))


def residuals_of(design: Floats, target: Floats) -> Floats:
    return target - design @ scaled_weights(design, target)


def piece_length(channels: Channels, target: Column) -> int:
    """The rows of one period."""
    return max(MIN_PIECE_ROWS, 2 * len(channels) // max(1, channels.crossings(target)))


def _piece_starts(channels: Channels, length: int) -> Ints:
    starts = []
    for run in channels.runs:
        count = max(1, round((run.stop - run.start) / length))
        starts.append(np.linspace(run.start, run.stop, count, endpoint=False))
    return np.concatenate(starts).astype(np.int64)


def misfit(
    channels: Channels,
    target: Column,
    drivers: Sequence[Column],
    order: int,
    *,
    free_fall: bool = False,
    length: int | None = None,
) -> Misfit:
    """`free_fall` allows only a constant force and linear drag. `length` is that of a piece.

    x₀ and v₀ are not fitted but projected out: each column loses its mean and, for the second
    order, its slope within each piece.
    """
    starts = _piece_starts(channels, length or piece_length(channels, target))
    lengths = np.diff(starts, append=len(channels))
    steps = np.diff(channels.times, prepend=0.0)
    steps[starts] = 0.0
    steps = steps[:, None] / steps.max()

    def piece_sums(matrix: Floats) -> Floats:
        return np.repeat(np.add.reduceat(matrix, starts), lengths, axis=0)

    def centred(matrix: Floats) -> Floats:
        return np.asarray(matrix - piece_sums(matrix) / np.repeat(lengths, lengths)[:, None])

    def integral(matrix: Floats) -> Floats:
        """By the trapezoidal rule."""
        return centred(np.cumsum(steps * (matrix + np.roll(matrix, 1, axis=0)) / 2, axis=0))

    values = centred(channels.values[target][:, None])
    signal_std = float(np.sqrt(np.mean(values**2)))
    free_rows = len(channels) - order * len(starts)
    columns = [target] if free_fall else dict.fromkeys([target, *drivers])
    factors = [channels.values[column] for column in columns]
    design = integral(monomial_matrix(factors, free_rows // order, 1 if free_fall else MAX_DEGREE))
    if order == 2:
        time, damping = design[:, :1], design[:, 1:]
        both = np.hstack([damping, integral(time if free_fall else design), values])
        slopes = piece_sums(time * both) / np.maximum(piece_sums(time**2), np.finfo(float).tiny)
        both -= time * slopes
        design, values = both[:, :-1], both[:, -1:]
    residuals = residuals_of(design, values[:, 0])
    freedom = free_rows - design.shape[1]
    residual_std = math.sqrt(residuals @ residuals / freedom) if freedom > 0 else signal_std
    return Misfit(residual_std, signal_std, residuals)
