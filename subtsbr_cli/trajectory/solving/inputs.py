"""Sampled inputs as functions of time, between their samples too."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.model.system import Input
from subtsbr_cli.trajectory.interpolation import curve_through
from subtsbr_cli.trajectory.solving.integrator import Timeline


@dataclass(frozen=True)
class InputCurves:
    """A system's inputs as piecewise cubics, with the runs end to end."""

    knots: Floats
    """Times since each run began."""
    cubics: Floats
    """(inputs, knots, 4), in rising powers of the time since the knot."""
    extents: Ints
    """(runs, 2): each run's first and last knot."""
    shifts: tuple[float, ...] = ()
    """What to add to each input's lag. See `curve_through`."""

    def timeline(self, times: Floats, run: Ints, origins: Floats) -> Timeline:
        """For nodes at these `times` into these runs, which began at their `origins`."""
        return Timeline(times, origins[run], self.extents[run], self.knots, self.cubics)


def input_curves(
    inputs: Sequence[Input], runs: Sequence[tuple[Floats, Mapping[str, Floats]]]
) -> InputCurves:
    """`runs` has each run's times, ascending from 0, and each input's values, with no gaps."""
    if not inputs:
        return InputCurves(np.zeros(1), np.zeros((0, 1, 4)), np.zeros((len(runs), 2), np.int64))
    step = float(np.median(np.concatenate([np.diff(np.unique(times)) for times, _ in runs])))
    knots, cubics = [], []
    for times, series in runs:
        curves = [
            curve_through(times, series[name], interpolation, step, delayed=delayed)
            for name, delayed, interpolation in inputs
        ]
        knots.append(curves[0].knots)
        cubics.append([curve.cubics for curve in curves])
    ends = np.cumsum([len(part) for part in knots])
    extents = np.column_stack([np.append(0, ends[:-1]), ends - 1])
    shifts = tuple(curve.shift for curve in curves)
    return InputCurves(np.concatenate(knots), np.concatenate(cubics, axis=1), extents, shifts)
