"""Measured inputs as functions of time, between their samples too."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.cleaning.switched_inputs import is_held, is_set, staircase
from subtsbr_cli.trajectory.fitting.record import Signals

Interpolation: TypeAlias = Literal["natural", "hold", "linear"]
"""`natural` holds an input that is held, and takes a spline through one that is smooth."""


@dataclass(frozen=True)
class Input:
    """One input over one run."""

    values: Floats
    smooth: Floats
    noise: float


def _degree(values: Floats) -> int:
    """Of the interpolation that suits a series: a spline would ring at a jump."""
    return 0 if is_held(values) else 1 if np.any(staircase(values)) else 3


def _cubics(knots: Floats, values: Floats, degree: int) -> Floats:
    """The first knot stands a step before the run, for what the input was until then."""
    cubics = np.zeros((len(knots), 4))
    cubics[:, 0] = values
    if degree:
        cubics[:-1, 1] = np.diff(values) / np.diff(knots)
    if degree == 3 and len(knots) > 4:
        # SciPy's splines are slow to import.
        from scipy.interpolate import CubicSpline

        spline = CubicSpline(knots[1:], values[1:])
        cubics[1:-1] = spline.c[::-1].T
        cubics[-1, 1] = spline(knots[-1], 1)
    return cubics


def signals_of(
    runs: Sequence[tuple[Floats, Mapping[str, Input]]],
    wanted: Sequence[tuple[str, bool]],
    states: Sequence[str],
    interpolation: Interpolation,
) -> Signals:
    """`runs` has each run's times and inputs. `wanted` has names, and whether each is delayed."""
    if not wanted:
        return Signals(np.zeros(1), np.zeros((0, 1, 4)), np.zeros((len(runs), 2), dtype=np.int64))
    step = float(np.median(np.concatenate([np.diff(np.unique(times)) for times, _ in runs])))
    # Where rows share a time, an input goes from the first one's value to the last one's.
    picks = [np.append(0, np.flatnonzero(np.diff(times, append=np.inf))) for times, _ in runs]
    knots = [np.append(-step, times[at[1:]]) for (times, _), at in zip(runs, picks, strict=True)]
    cubics, shifts = [], []
    for name, delayed in wanted:
        inputs = [one[name] for _, one in runs]
        raw = np.concatenate([one.values for one in inputs])
        exact = name not in states and is_set(raw, inputs[0].noise)
        series = [
            np.where(exact & np.isfinite(one.values), one.values, one.smooth) for one in inputs
        ]
        series = [np.nan_to_num(one) if len(one) else np.zeros(1) for one in series]
        degree = 3 if name in states else _degree(np.concatenate(series))
        # A lag can be fitted only to a signal that has a slope.
        shifts.append(step / 2 if delayed and not degree else 0.0)
        if delayed:
            degree = max(degree, 1)
        elif interpolation != "natural":
            degree = int(interpolation == "linear")
        parts = zip(knots, series, picks, strict=True)
        cubics.append(np.concatenate([_cubics(at, one[pick], degree) for at, one, pick in parts]))
    ends = np.cumsum([len(one) for one in knots])
    extents = np.column_stack([np.append(0, ends[:-1]), ends - 1])
    return Signals(np.concatenate(knots), np.array(cubics), extents, tuple(shifts))
