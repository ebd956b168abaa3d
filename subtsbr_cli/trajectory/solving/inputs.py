"""Sampled inputs as functions of time, between their samples too."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.model.system import Input, Interpolation
from subtsbr_cli.trajectory.solving.integrator import Timeline


@dataclass(frozen=True)
class InputCurves:
    """A system's inputs as piecewise cubics, with the runs end to end."""

    knots: Floats
    """Times since each run began. Its first knot stands a step earlier, for the input till then."""
    cubics: Floats
    """(inputs, knots, 4), in rising powers of the time since the knot."""
    extents: Ints
    """(runs, 2): each run's first and last knot."""
    shifts: tuple[float, ...] = ()
    """What to add to each input's lag, to centre the ramps that stand for its jumps."""

    def timeline(self, times: Floats, run: Ints, origins: Floats) -> Timeline:
        """For nodes at these `times` into these runs, which began at their `origins`."""
        return Timeline(times, origins[run], self.extents[run], self.knots, self.cubics)


def _cubics(knots: Floats, values: Floats, interpolation: Interpolation) -> Floats:
    cubics = np.zeros((len(knots), 4))
    cubics[:, 0] = values
    if interpolation != "hold":
        cubics[:-1, 1] = np.diff(values) / np.diff(knots)
    if interpolation == "cubic" and len(knots) > 4:
        # SciPy's splines are slow to import.
        from scipy.interpolate import CubicSpline

        spline = CubicSpline(knots[1:], values[1:])
        cubics[1:-1] = spline.c[::-1].T
        cubics[-1, 1] = spline(knots[-1], 1)
    return cubics


def input_curves(
    inputs: Sequence[Input], runs: Sequence[tuple[Floats, Mapping[str, Floats]]]
) -> InputCurves:
    """`runs` has each run's times, ascending from 0, and each input's values there, with no gaps.

    A lag can be fitted only to a curve that has a slope. So an input that is both held and delayed
    crosses each of its jumps by a ramp, one step long and centred on the jump.
    """
    if not inputs:
        return InputCurves(np.zeros(1), np.zeros((0, 1, 4)), np.zeros((len(runs), 2), np.int64))
    step = float(np.median(np.concatenate([np.diff(np.unique(times)) for times, _ in runs])))
    knots, pieces = [], []
    for times, series in runs:
        # Where rows share a time, an input goes from the first one's value to the last one's.
        rows = np.append(0, np.flatnonzero(np.diff(times, append=np.inf)))
        knots.append(np.append(-step, times[rows[1:]]))
        curves = []
        for name, delayed, interpolation in inputs:
            values = series[name][rows] if len(times) else np.zeros(1)
            ramped = delayed and interpolation == "hold"
            curves.append(_cubics(knots[-1], values, "linear" if ramped else interpolation))
        pieces.append(curves)
    ends = np.cumsum([len(part) for part in knots])
    extents = np.column_stack([np.append(0, ends[:-1]), ends - 1])
    shifts = tuple(step / 2 if delayed and way == "hold" else 0.0 for _, delayed, way in inputs)
    return InputCurves(np.concatenate(knots), np.concatenate(pieces, axis=1), extents, shifts)
