"""How a sampled input is read between its samples, in a fit and in a simulation alike."""

from typing import NamedTuple

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.model.system import Interpolation

# A cubic spline needs this many samples. Fewer are joined by straight lines.
MIN_SPLINE_SAMPLES = 4


class Curve(NamedTuple):
    """f(t) = Σ cubics[k, p] (t - shift - knots[k])^p, for the last knot k at or before t - shift.

    Before the first knot, f is constant.
    """

    knots: Floats
    cubics: Floats
    """(knots, 4, ...)"""
    shift: float


def natural_interpolation(values: Floats) -> Interpolation:
    """The one that suits a series. A spline would ring at a jump."""
    # These need SciPy's filters, which a simulation with a recorded interpolation does without.
    from subtsbr_cli.cleaning.switched_inputs import is_held, staircase

    if is_held(values):
        return "hold"
    return "linear" if np.any(staircase(values)) else "cubic"


def curve_through(
    times: Floats, values: Floats, interpolation: Interpolation, step: float, *, delayed: bool
) -> Curve:
    """`values` has shape (times, ...) and no gaps. `step` is the usual time between samples.

    Where samples share a time, the last one counts. The first knot stands a step before the first
    time, with the very first value, so that a record can open with a jump.

    A lag can be fitted only to a curve that has a slope. So an input that is both held and
    `delayed` crosses each of its jumps by a ramp, one step long and centred on the jump.
    """
    shift = 0.0
    if delayed and interpolation == "hold":
        interpolation, shift = "linear", step / 2
    rows = np.flatnonzero(np.diff(times, append=np.inf))
    knots = np.append(times[0] - step, times[rows])
    values = values[np.append(0, rows)]
    cubics = np.zeros((len(knots), 4, *values.shape[1:]))
    cubics[:, 0] = values
    if interpolation != "hold":
        cubics[:-1, 1] = (np.diff(values, axis=0).T / np.diff(knots)).T
    if interpolation == "cubic" and len(rows) >= MIN_SPLINE_SAMPLES:
        # SciPy's splines are slow to import.
        from scipy.interpolate import CubicSpline

        spline = CubicSpline(knots[1:], values[1:])
        cubics[1:-1] = spline.c[::-1].swapaxes(0, 1)
        cubics[-1, 1] = spline(knots[-1], 1)
    return Curve(knots, cubics, shift)
