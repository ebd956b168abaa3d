"""Derivatives of a least-squares quintic spline, whose knot spacing the data choose."""

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.cleaning.noise import noise_along
from subtsbr_cli.cleaning.smoothing import smooth_along
from subtsbr_cli.grids.axis import Axis, along
from subtsbr_cli.grids.local_polynomials import Lines
from subtsbr_cli.grids.stencils import stable_stencil

# The fitted values are smooth, so the widest stencil is nearly always safe on them.
GAIN = 100.0


def spline(axis: Axis, values: Floats, position: int, order: int, points: int | None) -> Floats:
    noise, _, _ = noise_along(axis, Lines(axis, position, values, np.isfinite(values)))
    fitted = smooth_along(axis, values, position, noise)
    return along(stable_stencil(axis, order, 0, GAIN), fitted, position)
