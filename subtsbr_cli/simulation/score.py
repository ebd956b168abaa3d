"""How well predictions match data that they were not fitted to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.result.diagnostics import RunData
from subtsbr_cli.simulation.scenario import Prediction

# Standard deviations to each end of a 95% interval.
Z95 = 1.959964


@dataclass(frozen=True)
class Score:
    state: str
    points: int
    """The measurements compared."""
    missed: int
    """The measurements that lie past the end of the path."""
    rmse: float
    r2: float | None
    """None where the measurements do not vary."""
    inside: float | None
    """The share inside the band, of the measurements where it is finite."""
    inside_with_noise: float | None
    """The same, once the noise of the data that the model was fitted to widens the band."""


def _aligned(state: str, prediction: Prediction, data: RunData) -> Floats:
    """Rows of measurement, path, lower and upper limit. NaN stands for not reached."""
    reached, measured = prediction.at(data.times), data.values[state]
    rows = np.full((4, *measured.shape), np.nan)
    rows[0] = measured
    for row, values in enumerate((reached.path, *(reached.band or ())), 1):
        rows[row, : len(values)] = values[:, prediction.states.index(state)]
    return rows[:, np.isfinite(measured)]


def _score(state: str, rows: Floats, noise: float | None) -> Score:
    measured, path, lower, upper = rows[:, np.isfinite(rows[1])]
    error, bounded = measured - path, np.isfinite(upper - lower)
    squares = float(np.sum(error**2))
    total = float(np.var(measured) * len(measured)) if np.any(measured != measured[:1]) else 0.0
    half_width = np.where(error > 0, upper - path, path - lower)

    def inside(noise_std: float | None) -> float | None:
        if noise_std is None or not bounded.any():
            return None
        return float(np.mean((np.abs(error) <= np.hypot(half_width, Z95 * noise_std))[bounded]))

    return Score(
        state,
        len(measured),
        rows.shape[1] - len(measured),
        (squares / max(len(measured), 1)) ** 0.5,
        1 - squares / total if total else None,
        inside(0.0),
        inside(noise),
    )


def scores(pairs: Sequence[tuple[Prediction, RunData]], noise: Mapping[str, float]) -> list[Score]:
    """One score for each measured state, over all the runs together."""
    return [
        _score(state, np.hstack([_aligned(state, *pair) for pair in pairs]), noise.get(state))
        for state in pairs[0][0].states
        if state in pairs[0][1].measured
    ]
