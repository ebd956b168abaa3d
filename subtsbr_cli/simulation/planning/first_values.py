"""A start read from noisy data. Its first row alone would make a correct model look wrong."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from subtsbr_cli.arrays import Floats
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.result.diagnostics import RunData
from subtsbr_cli.terms.names import Names

# Noise can be told from signal in this many points along each axis.
MIN_POINTS = 12
# It is judged from up to this many of the first times.
OPENING_TIMES = 300
# With less noise than this share of a state's std, the data are taken as they are.
NEGLIGIBLE_NOISE = 1e-3
# An initial rate comes from a polynomial of this degree, which follows half an oscillation.
SLOPE_DEGREE = 5
# Its window grows through these lengths while the rate agrees with those of all shorter windows.
SLOPE_WINDOWS = (7, 10, 15, 22, 33, 50, 75, 110, 170, 250)
# Two rates this many standard errors apart show that the window has outgrown the polynomial.
MAX_DISAGREEMENT = 4.0


def denoised(data: RunData, states: Sequence[str]) -> tuple[RunData, set[str]]:
    """The opening of `data` with its noisy `states` repaired, and the names of those."""
    opening = data.at(slice(OPENING_TIMES))
    if not states or min(map(len, opening.axes.values())) < MIN_POINTS:
        return opening, set()
    # Cleaning needs SciPy's filters and a compiled kernel, which other simulations do without.
    from subtsbr_cli.cleaning.clean import clean

    axes, repaired = [Axis.whole(name, line) for name, line in opening.axes.items()], {}
    for name in states:
        field = opening.measured.get(name)
        if field is None or np.isfinite(field).sum(axis=0).max() < MIN_POINTS:
            continue
        cleaned = clean(axes, field, repair=True)
        if cleaned.noise > NEGLIGIBLE_NOISE * cleaned.values.std() > 0:
            repaired[name] = cleaned.values.copy()
            repaired[name][0] = cleaned.smoothed.values[0]
    return replace(opening, measured={**opening.measured, **repaired}), set(repaired)


class _LocalFit(NamedTuple):
    derivative: Floats
    gain: float
    """The derivative's standard error, for noise of unit size."""
    residual_variance: float


def _local_fit(t: Floats, values: Floats, order: int) -> _LocalFit:
    """A polynomial through `values` (times, points), and its derivative at t = 0."""
    degree = min(SLOPE_DEGREE, len(t) - 1)
    design = polynomial.polyvander(t / t[-1], degree)
    inverse = np.linalg.pinv(design)
    squares = np.sum((values - design @ (inverse @ values)) ** 2)
    stencil = polynomial.polyder(inverse, order)[0] / t[-1] ** order
    variance = squares / values.shape[1] / max(len(t) - degree - 1, 1)
    return _LocalFit(stencil @ values, float(np.linalg.norm(stencil)), float(variance))


def _initial_derivative(t: Floats, values: Floats, order: int) -> Floats:
    """At the first time, for each point, by the widest window that shows no bias."""
    t, values = t[: SLOPE_WINDOWS[-1]] - t[0], values[: SLOPE_WINDOWS[-1]]
    # Use the times at which most points were measured, then the points that have all those times.
    rows = np.isfinite(values).mean(axis=1) > 0.5
    columns = np.isfinite(values[rows]).all(axis=0)
    t, known = t[rows], values[rows][:, columns]
    derivatives = np.full(values.shape[1], np.nan)
    if len(t) <= order or not columns.any():
        return derivatives
    shortest = SLOPE_WINDOWS[0]
    windows = (slice(first, first + shortest) for first in range(max(len(t) - shortest, 0) + 1))
    fits = (_local_fit(t[window] - t[window][0], known[window], order) for window in windows)
    noise = np.sqrt(np.mean([fit.residual_variance for fit in fits]))
    accepted: list[_LocalFit] = []
    for length in SLOPE_WINDOWS:
        fit = _local_fit(t[:length], known[:length], order)
        if any(
            np.mean((fit.derivative - shorter.derivative) ** 2)
            > (MAX_DISAGREEMENT * shorter.gain * noise) ** 2
            for shorter in accepted
        ):
            break
        accepted.append(fit)
    # The last window accepted may already be biased by several errors; the one before is not.
    derivatives[columns] = accepted[max(len(accepted) - 2, 0)].derivative
    return derivatives


def first_values(data: RunData, wanted: Sequence[str], names: Names) -> dict[str, RunData]:
    """Of each `wanted` name that the data give, in a column or as a state's time derivative."""
    first = data.at(slice(1))
    values = {name: first.measured[name] for name in wanted if name in first.measured}
    for name in wanted:
        state, orders = names.split(name)
        if name not in values and state in data.measured and len(data.times) > orders[0]:
            rate = _initial_derivative(data.times, data.values[state], orders[0])
            values[name] = rate.reshape(first.measured[state].shape)
    return dict.fromkeys(values, replace(first, measured=values))
