"""Stencil weights, by the method of undetermined coefficients.

A stencil estimates a linear functional L of a function, such as its derivative at a point, by a
weighted sum of samples S₁ ... Sₙ, which are values at nodes or means over blocks. The weights make
it exact for the monomials up to some degree:

    Σᵢ wᵢ Sᵢ(τᵏ) = L(τᵏ),   k = 0 ... degree.

With more samples than monomials, the solution of least norm is taken. That is L of the
least-squares polynomial, as in a Savitzky-Golay filter, and it amplifies white noise least.
"""

from __future__ import annotations

import math
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial.polynomial import polyvander

from subtsbr_cli.arrays import Floats, Ints

if TYPE_CHECKING:
    from scipy import sparse


def _exact_weights(sampled: Floats, wanted: Floats) -> Floats:
    """Solve Aᵀw = b, for A = `sampled` (stencils, n, degree + 1), the Sᵢ(τᵏ).

    `wanted` (stencils, degree + 1, functionals) holds the L(τᵏ). The result has shape
    (stencils, n, functionals).
    """
    if sampled.shape[1] == sampled.shape[2]:
        return np.asarray(np.linalg.solve(sampled.mT, wanted))
    return np.asarray(sampled @ np.linalg.solve(sampled.mT @ sampled, wanted))


def _averaged_derivatives(knots: Floats, order: int, degree: int) -> Floats:
    """Derivative `order` of 1, τ ... τ^degree, averaged over the B-spline on each row of `knots`.

    On s + 1 knots, the average of τᵐ is hₘ(knots) / C(m + s, s), where hₘ is the complete
    homogeneous symmetric polynomial. The result has shape (stencils, degree + 1).
    """
    span = knots.shape[1] - 1
    symmetric = np.zeros((len(knots), degree + 1))
    symmetric[:, 0] = 1
    for knot in knots.T:
        for power in range(1, degree + 1):
            symmetric[:, power] += knot * symmetric[:, power - 1]
    averages = np.zeros_like(symmetric)
    for power in range(order, degree + 1):
        factor = math.perm(power, order) / math.comb(power - order + span, span)
        averages[:, power] = factor * symmetric[:, power - order]
    return averages


def derivative_weights(nodes: Floats, at: Floats, order: int, degree: int) -> Floats:
    """Weights (stencils, n) that give derivative `order` from values at `nodes` (stencils, n).

    They are exact for polynomials of `degree` < n. `at` (stencils, 1) says where the derivative is
    taken. With more columns, it holds the knots of a B-spline over which the derivative is
    averaged: two give the plain mean over an interval.
    """
    # Monomials are well conditioned on [-1, 1].
    centre = (nodes[:, :1] + nodes[:, -1:]) / 2
    radius = (nodes[:, -1:] - nodes[:, :1]) / 2 if nodes.shape[1] > 1 else np.ones_like(centre)
    sampled = np.asarray(polyvander((nodes - centre) / radius, degree), dtype=np.float64)
    wanted = _averaged_derivatives((at - centre) / radius, order, degree)
    return np.asarray(_exact_weights(sampled, wanted[:, :, None])[:, :, 0] / radius**order)


def reconstruction_weights(blocks: Floats, at: Floats) -> Floats:
    """Weights (stencils, points, n) that give values `at` (stencils, points) from n block means.

    `blocks` (stencils, n, cells) holds the coordinates of the cells that each mean is taken over.
    The weights are exact for polynomials of degree n - 1.
    """
    centre = blocks.mean(axis=(1, 2), keepdims=True)
    radius = np.ptp(blocks, axis=(1, 2), keepdims=True) / 2
    cells, powers = (blocks - centre) / radius, np.arange(blocks.shape[1])
    sampled = np.stack([(cells**power).mean(axis=2) for power in powers], axis=2)
    wanted = ((at[:, None, :] - centre) / radius) ** powers[:, None]
    return _exact_weights(sampled, wanted).mT


def difference_weights(nodes: Floats) -> Floats:
    """Weights (stencils, n) that annihilate polynomials of degree n - 2 on `nodes` (stencils, n).

    They are those of the divided difference, wᵢ = 1 / Π_{j≠i} (τᵢ - τⱼ), where τ is the nodes
    scaled to [0, 1].
    """
    scaled = (nodes - nodes[:, :1]) / (nodes[:, -1:] - nodes[:, :1])
    products = np.ones_like(scaled)
    for column in range(scaled.shape[1]):
        gaps = scaled - scaled[:, column, None]
        gaps[:, column] = 1
        products *= gaps
    return 1 / products


def stencil_matrix(first: Ints, weights: Floats, points: int) -> sparse.csr_array:
    """A (rows, points) matrix with each row of `weights` laid from its column `first` onwards.

    Columns wrap around. Weights of zero are not stored.
    """
    # SciPy is slow to import, and measuring noise needs only the weights.
    from scipy import sparse

    stored = weights != 0
    columns = (first[:, None] + np.arange(weights.shape[1]))[stored] % points
    pointers = np.concatenate([[0], np.cumsum(stored.sum(axis=1))])
    return sparse.csr_array((weights[stored], columns, pointers), shape=(len(first), points))


@cache
def even_weights(width: int, order: int) -> Floats:
    """Row k gives derivative `order` at the k-th of `width` points that are one unit apart."""
    nodes = np.arange(width, dtype=float)
    return derivative_weights(np.tile(nodes, (width, 1)), nodes[:, None], order, width - 1)


def even_derivative_matrix(
    points: int, spacing: float, order: int, width: int, *, periodic: bool
) -> sparse.csr_array:
    """Derivative `order` on an even grid, by central stencils of `width` points.

    At the ends they wrap around if `periodic`, and otherwise shift inward.
    """
    rows = np.arange(points)
    if not order:
        return stencil_matrix(rows, np.ones((points, 1)), points)
    first = rows - width // 2
    if not periodic:
        first = first.clip(0, points - width)
    weights = even_weights(width, order)[rows - first] / spacing**order
    matrix = stencil_matrix(first, weights, points)
    # On a ring shorter than the stencil, several weights fall on one point.
    matrix.sum_duplicates()
    return matrix
