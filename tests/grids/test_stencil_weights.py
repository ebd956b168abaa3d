"""Stencil weights, against the exact derivatives and means of polynomials."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy.interpolate import BSpline

from subtsbr_cli.stencils import (
    derivative_weights,
    difference_weights,
    even_derivative_matrix,
    reconstruction_weights,
)

NODES = 3 + np.cumsum(np.random.default_rng(0).uniform(0.1, 0.3, (4, 7)), axis=1)
QUARTIC = Polynomial([1, -2, 0.5, 1, -0.3])


@pytest.mark.parametrize("degree", [4, 6])
@pytest.mark.parametrize("order", range(5))
def test_derivatives_between_uneven_nodes(order, degree):
    at = NODES[:, 2:3] + 0.05
    estimates = np.vecdot(derivative_weights(NODES, at, order, degree), QUARTIC(NODES))
    assert estimates == pytest.approx(QUARTIC.deriv(order)(at[:, 0]), rel=1e-8)


def test_a_derivative_averaged_over_a_b_spline():
    knots = NODES[0, 2:6]
    points = np.linspace(knots[0], knots[-1], 2001)
    expected = np.average(QUARTIC.deriv()(points), weights=BSpline.basis_element(knots)(points))
    assert derivative_weights(NODES[:1], knots[None], 1, 6) @ QUARTIC(NODES[0]) == pytest.approx(
        expected
    )


def test_values_from_the_means_of_blocks():
    blocks = NODES.ravel()[:15].reshape(1, 5, 3)
    weights = reconstruction_weights(blocks, blocks[:, 2])[0]
    assert weights @ QUARTIC(blocks[0]).mean(axis=1) == pytest.approx(QUARTIC(blocks[0, 2]))


def test_a_difference_leaves_only_the_leading_coefficient():
    nodes = NODES[:, :5]
    differences = np.vecdot(difference_weights(nodes), QUARTIC(nodes))
    assert differences == pytest.approx(-0.3 * np.ptp(nodes, axis=1) ** 4)


@pytest.mark.parametrize("order", range(5))
def test_a_bounded_grid_is_exact_up_to_its_ends(order):
    x = 0.25 * np.arange(12)
    matrix = even_derivative_matrix(12, 0.25, order, 5, periodic=False)
    assert matrix @ QUARTIC(x) == pytest.approx(QUARTIC.deriv(order)(x), abs=1e-9)


@pytest.mark.parametrize(("points", "error"), [(32, 1e-5), (8, 0.02)])
@pytest.mark.parametrize("order", range(5))
def test_a_periodic_grid_wraps_around(order, points, error):
    x = np.linspace(0, 2 * np.pi, points, endpoint=False)
    matrix = even_derivative_matrix(points, x[1], order, 9, periodic=True)
    assert matrix @ np.sin(x) == pytest.approx(np.sin(x + order * np.pi / 2), abs=error)
