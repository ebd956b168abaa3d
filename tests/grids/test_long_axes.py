"""A long axis is taken in pieces, which changes the memory and nothing else."""

import tracemalloc

import numpy as np
import pytest

from subtsbr_cli.grids import axis as axes
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.grids.splines import Projection, spline_basis
from subtsbr_cli.grids.stencils import local_residuals


def results(coordinates, bounds, values):
    axis = Axis("t", coordinates, np.array(bounds))
    projection = Projection.on(axis, 7.0)
    coefficients = projection.compress(values, 0)
    return [
        local_residuals(axis, values, 0, 9, 7),
        projection.expand(coefficients, 0),
        projection.expand(coefficients, 0, np.arange(3, len(axis), 90)),
        spline_basis(axis, 5.0, 3, 1).toarray(),
    ]


@pytest.mark.parametrize("shape", [(400,), (400, 3)])
@pytest.mark.parametrize("jitter", [0, 0.4])
@pytest.mark.parametrize("bounds", [[0, 400], [0, 118, 122, 161, 400]])
def test_pieces_give_what_the_whole_does(bounds, jitter, shape, monkeypatch):
    random = np.random.default_rng(0)
    given = np.arange(400) + jitter * random.random(400), bounds, random.normal(size=shape)
    whole = results(*given)
    monkeypatch.setattr(axes, "PIECE", 40)
    for pieced, expected in zip(results(*given), whole, strict=True):
        np.testing.assert_allclose(pieced, expected, atol=1e-7)


def test_operators_on_a_long_axis_take_little_memory_and_keep_none():
    count = 300_000
    axis, values = Axis.whole("t", np.arange(float(count))), np.ones(count)
    assert axis.even
    tracemalloc.start()
    try:
        local_residuals(axis, values, 0, 9, 7)
        Projection.on(axis, 50.0).compress(values, 0)
        kept, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert kept < 8 * count and peak < 170 * count
