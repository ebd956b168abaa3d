"""Measured runs on their grids, as sources of inputs, initial states and scores."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import polynomial

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import InputError
from subtsbr_cli.simulation.signals import Positions, Samples
from subtsbr_cli.terms.names import Names

# An initial rate comes from a polynomial of this degree, which follows half an oscillation.
SLOPE_DEGREE = 5
# Its window grows through these lengths while the rate agrees with those of all shorter windows.
SLOPE_WINDOWS = (7, 10, 15, 22, 33, 50, 75, 110, 170, 250)
# Two rates this many standard errors apart show that the window has outgrown the polynomial.
MAX_DISAGREEMENT = 4.0


def short_label(label: str) -> str:
    """A run's label, for use after the word "run"."""
    return label.removeprefix("run=")


@dataclass(frozen=True)
class Observed:
    """Each of `values` has shape (times, points). An axis that is None has length 1."""

    label: str
    t: Floats | None
    x: Positions
    values: Mapping[str, Floats]

    @property
    def times(self) -> Floats:
        return np.zeros(1) if self.t is None else self.t

    def samples(self, name: str) -> Samples:
        return Samples(name, self.t, self.x, self.values[name])

    def at(self, times: Floats) -> "Observed":
        keep = np.isin(self.times, times)
        values = {name: field[keep] for name, field in self.values.items()}
        return replace(self, t=self.times[keep], values=values)

    def between(self, start: float, end: float) -> "Observed":
        return self.at(self.times[(start <= self.times) & (self.times <= end)])

    def first_complete(self, wanted: list[str]) -> float:
        """The first time at which each of `wanted` that was measured has a value."""
        present = np.ones(len(self.times), dtype=bool)
        for name in self.values.keys() & wanted:
            present &= np.isfinite(self.values[name]).any(axis=1)
        if not present.any():
            raise InputError(
                "No row of the data holds every state, so there is no initial state. "
                "Give it with --initial."
            )
        return float(self.times[present.argmax()])

    def initial(self, name: str, names: Names) -> Samples | None:
        """The first value of a state or of its time derivative, if the data give it."""
        state, orders = names.split(name)
        if name in self.values:
            first = self.values[name][0]
        elif state in self.values and self.t is not None and len(self.t) > orders[0]:
            first = _initial_slope(self.t, self.values[state], orders[0])
        else:
            return None
        return Samples(name, None, self.x, first[None])


def _initial_slope(t: Floats, values: Floats, order: int) -> Floats:
    start, t, values = t[0], t[: SLOPE_WINDOWS[-1]], values[: SLOPE_WINDOWS[-1]]
    # Use the times at which most points were measured, then the points that have all those times.
    rows = np.isfinite(values).mean(axis=1) > 0.5
    columns = np.isfinite(values[rows]).all(axis=0)
    t, known = t[rows] - start, values[rows][:, columns]
    slopes = np.full(values.shape[1], np.nan)
    if len(t) <= order or not columns.any():
        return slopes

    def fit(rows: slice) -> tuple[Floats, float, float]:
        """The derivative at the start, its error for unit noise, and the residual's variance."""
        times = t[rows] - t[rows][0] * bool(rows.start)
        degree = min(SLOPE_DEGREE, len(times) - 1)
        design = polynomial.polyvander(times / times[-1], degree)
        inverse = np.linalg.pinv(design)
        squares = np.sum((known[rows] - design @ (inverse @ known[rows])) ** 2)
        stencil = polynomial.polyder(inverse, order)[0] / times[-1] ** order
        variance = squares / known.shape[1] / max(len(times) - degree - 1, 1)
        return stencil @ known[rows], float(np.linalg.norm(stencil)), float(variance)

    shortest = SLOPE_WINDOWS[0]
    starts = range(max(len(t) - shortest, 0) + 1)
    noise = np.sqrt(np.mean([fit(slice(first, first + shortest))[2] for first in starts]))
    accepted: list[tuple[Floats, float]] = []
    for window in SLOPE_WINDOWS:
        slope, gain, _ = fit(slice(window))
        if any(np.mean((slope - other) ** 2) > limit**2 for other, limit in accepted):
            break
        accepted.append((slope, MAX_DISAGREEMENT * gain * noise))
    # The last window accepted may already be biased by several errors; the one before is not.
    slopes[columns] = accepted[max(len(accepted) - 2, 0)][0]
    return slopes
