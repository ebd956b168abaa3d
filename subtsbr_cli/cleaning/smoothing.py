"""Least-squares splines, with a knot spacing on each axis that the data choose.

The spacing minimises a form of Mallows' Cp, ‖y - ŷ‖² + 1.7σ²p for p coefficients. In an orthonormal
basis ‖y - ŷ‖² = ‖y‖² - ‖c‖², so a trial needs only the coefficients c.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.grids.splines import Projection

# Knot spacings, in points, grow by this ratio from one trial to the next.
SPACING_RATIO = 1.5
# Mallows' Cp charges 2σ² a coefficient. Less errs toward following the signal.
COEFFICIENT_COST = 1.7
# A fit whose coefficients hold less than this many times the noise's variance shows no signal.
FEATURELESS = 3.5
# On a very long axis, the spacing is chosen on this many stretches, to save time.
EXCERPTS = 5
# The points in each.
EXCERPT_POINTS = 8_000
# The risk is jagged in the spacing, so the search goes on for this many worse trials.
PATIENCE = 2


@dataclass(frozen=True)
class Smoothed:
    values: Floats
    spacing: tuple[float, ...]
    """Points between knots along each axis; 1 where no smoothing is safe."""
    passed: tuple[float, ...]
    """The share of white noise's variance that each axis's smoothing lets through."""


def _excerpts(axis: Axis, values: Floats, position: int) -> tuple[Axis, Floats]:
    starts = np.linspace(0, len(axis) - EXCERPT_POINTS, EXCERPTS).astype(np.int64)
    points = np.add.outer(starts, np.arange(EXCERPT_POINTS)).ravel()

    def build() -> Axis:
        breaks = np.flatnonzero((np.diff(points) > 1) | (np.diff(axis.segment[points]) > 0)) + 1
        return Axis(axis.name, axis.coordinates[points], np.array([0, *breaks, len(points)]))

    return axis.remembered("excerpts", build), values.take(points, axis=position)


def _best_spacing(axis: Axis, values: Floats, position: int, noise: float) -> float:
    """The spacing with the least estimated squared error along one axis."""
    if len(axis) > 2 * EXCERPTS * EXCERPT_POINTS:
        axis, values = _excerpts(axis, values, position)
    cost = COEFFICIENT_COST * noise**2
    energy = float(np.vdot(values, values))
    best, least_risk, misses = 1.0, cost * values.size, 0
    spacing = SPACING_RATIO
    while spacing < SPACING_RATIO * axis.lengths.max() and misses < PATIENCE:
        coefficients = Projection.on(axis, spacing).compress(values, position)
        risk = energy - float(np.vdot(coefficients, coefficients)) + cost * coefficients.size
        if risk < least_risk:
            best, least_risk, misses = spacing, risk, 0
        elif coefficients.size < values.size:
            misses += 1
        spacing *= SPACING_RATIO
    return best


def _compress(axes: Sequence[Axis], values: Floats, spacings: Sequence[float]) -> Floats:
    for position, (axis, spacing) in enumerate(zip(axes, spacings, strict=True)):
        if spacing > 1:
            values = Projection.on(axis, spacing).compress(values, position)
    return values


def smooth_along(axis: Axis, values: Floats, position: int, noise: float) -> Floats:
    """Fit a spline to each line of `values` along one axis."""
    level = float(values.mean())
    spacing = _best_spacing(axis, values - level, position, noise)
    if spacing == 1:
        return values
    projection = Projection.on(axis, spacing)
    return projection.expand(projection.compress(values - level, position), position) + level


def smooth(axes: Sequence[Axis], values: Floats, noise: float) -> Smoothed:
    """Fit a tensor-product spline to `values`, whose noise has standard deviation `noise`."""
    level = values.mean()
    centred = values - level
    spacings = [1.0] * len(axes)
    # Smoothing one axis quiets the noise for the others, so each but the last is chosen twice.
    for position in [*range(len(axes)), *range(len(axes) - 1)]:
        spacings[position] = 1.0
        others = _compress(axes, centred, spacings)
        spacings[position] = _best_spacing(axes[position], others, position, noise)
    coefficients = _compress(axes, centred, spacings)
    energy = float(np.vdot(coefficients, coefficients))
    if energy < FEATURELESS * coefficients.size * noise**2 and max(spacings) > 1:
        # A curve through pure noise would give products of it a shape of their own.
        lengths = tuple(float(len(axis)) for axis in axes)
        return Smoothed(np.full(values.shape, level), lengths, tuple(1 / n for n in lengths))
    passed = tuple(size / len(axis) for size, axis in zip(coefficients.shape, axes, strict=True))
    fitted = coefficients
    for position in reversed(range(len(axes))):
        if spacings[position] > 1:
            fitted = Projection.on(axes[position], spacings[position]).expand(fitted, position)
    return Smoothed(fitted + level, tuple(spacings), passed)
