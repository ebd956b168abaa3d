"""Pointwise derivatives. A new scheme is a function, a line in `SCHEMES` and a name in the schema.

Each takes an axis, the values, the axis's position among theirs, the order and `derivative.points`.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.cleaning.noise import noise_along
from subtsbr_cli.cleaning.smoothing import smooth_along
from subtsbr_cli.errors import InputError
from subtsbr_cli.grids.axis import Axis, along, positions_within
from subtsbr_cli.grids.local_polynomials import AxisLines
from subtsbr_cli.grids.stencils import stable_stencil, stencil

# The paper's choice in two of its examples; it reaches fourth derivatives.
CENTRAL_POINTS = 5
# Eleven points under a cubic quiet a first derivative's noise about fourfold.
SAVGOL_POINTS = 11
# A lower degree would flatten the peaks of a first derivative.
LEAST_SAVGOL_DEGREE = 3
# A wider window would need a dense operator; the spline scheme suits such data.
MAX_SAVGOL_POINTS = 1001
# A fitted spline's values are smooth, so the widest stencil is nearly always safe on them.
SPLINE_GAIN = 100.0
# Differences of this order show a jump or a kink where the two ends meet.
SEAM_ORDER = 4
# The seam of periodic data is at most this many times as rough as the roughest place within.
SEAM_CONTRAST = 3.0
# Or else it is this share of the data's standard deviation, too small to matter.
SEAM_NEGLIGIBLE = 1e-3
OTHER_SCHEMES = "Use derivative: auto, central, savgol or spline."


def central(axis: Axis, values: Floats, position: int, order: int, points: int | None) -> Floats:
    """Exact for polynomials on any steps. NaN where the stencil would pass the end of a run."""
    points = points or CENTRAL_POINTS
    if order >= points:
        raise InputError(
            f"derivative.points: {points} points cannot give a derivative of order {order}. Use 5."
        )
    result = along(stencil(axis, order, points), values, position)
    place = positions_within(axis.lengths)
    near_end = np.minimum(place, axis.lengths[axis.segment] - 1 - place) < points // 2
    np.moveaxis(result, position, 0)[near_end] = np.nan
    return result


def savgol(axis: Axis, values: Floats, position: int, order: int, points: int | None) -> Floats:
    """Savitzky-Golay: local least-squares polynomials, on even or uneven steps."""
    points = points or SAVGOL_POINTS
    if not order < points <= MAX_SAVGOL_POINTS:
        raise InputError(
            f"derivative.points: a derivative of order {order} takes from {order + 1} to "
            f"{MAX_SAVGOL_POINTS} points, not {points}. Use {SAVGOL_POINTS}, or the spline scheme."
        )
    degree = min(max(LEAST_SAVGOL_DEGREE, order + 1), points - 1)
    return along(stencil(axis, order, points, degree), values, position)


def spline(axis: Axis, values: Floats, position: int, order: int, points: int | None) -> Floats:
    """Of a least-squares quintic spline, whose knot spacing the data choose."""
    noise, _, _ = noise_along(axis, AxisLines(axis, position, values, np.isfinite(values)))
    fitted = smooth_along(axis, values, position, noise)
    return along(stable_stencil(axis, order, 0, SPLINE_GAIN), fitted, position)


def _seam(lines: Floats) -> float:
    joined = np.concatenate([lines[-SEAM_ORDER:], lines[:SEAM_ORDER]])
    return float(np.sqrt(np.mean(np.diff(joined, SEAM_ORDER, axis=0) ** 2, axis=1)).max())


def _periodic_derivative(name: str, lines: Floats, step: float, order: int) -> Floats:
    if len(lines) <= 2 * SEAM_ORDER:
        raise InputError(f"Too few points along '{name}' for spectral derivatives. {OTHER_SCHEMES}")
    # Some files repeat the first point at the end of the period.
    period = min(lines, lines[:-1], key=_seam)
    within = np.sqrt(np.mean(np.diff(period, SEAM_ORDER, axis=0) ** 2, axis=1)).max()
    if _seam(period) > max(SEAM_CONTRAST * within, SEAM_NEGLIGIBLE * period.std()):
        raise InputError(
            f"Spectral derivatives need periodic data, but the two ends of '{name}' do not join "
            f"smoothly. {OTHER_SCHEMES}"
        )
    waves = (2j * np.pi * np.fft.rfftfreq(len(period), step)[:, None]) ** order
    result = np.fft.irfft(waves * np.fft.rfft(period, axis=0), len(period), axis=0)
    return result[np.arange(len(lines)) % len(period)]


def spectral(axis: Axis, values: Floats, position: int, order: int, points: int | None) -> Floats:
    """Fourier derivatives, for periodic data on even steps."""
    moved = np.moveaxis(values, position, 0)
    parts = []
    for start, stop in pairwise(axis.bounds):
        run = Axis.whole(axis.name, axis.coordinates[start:stop])
        if not run.even:
            raise InputError(
                f"Spectral derivatives need even steps, but those of '{axis.name}' run from "
                f"{run.steps.min():g} to {run.steps.max():g}. {OTHER_SCHEMES}"
            )
        lines = moved[start:stop].reshape(stop - start, -1)
        parts.append(_periodic_derivative(axis.name, lines, run.steps.mean(), order))
    return np.moveaxis(np.concatenate(parts).reshape(moved.shape), 0, position)


SCHEMES = {"central": central, "savgol": savgol, "spline": spline, "spectral": spectral}


def differentiate(
    scheme: str,
    points: int | None,
    axes: Sequence[Axis],
    values: Floats,
    orders: Sequence[int],
    time: str,
) -> Floats:
    """A derivative of any mixed `orders`, one axis at a time."""
    # Central differences leave NaN at the ends, which no other scheme can take, so time goes last.
    for position in reversed(range(len(axes))):
        axis = axes[position]
        if orders[position]:
            # A field that is periodic in space is seldom periodic in time.
            evolving = scheme == "spectral" and axis.name == time and len(axes) > 1
            chosen = central if evolving else SCHEMES[scheme]
            values = chosen(axis, values, position, orders[position], None if evolving else points)
    return values
