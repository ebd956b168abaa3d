"""Fourier derivatives, for periodic data on even steps."""

from itertools import pairwise

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import InputError
from subtsbr_cli.grids.axis import Axis

# Differences of this order show a jump or a kink where the two ends meet.
SEAM_ORDER = 4
# The seam of periodic data is at most this many times as rough as the roughest place within.
SEAM_CONTRAST = 3.0
# Or else it is this share of the data's standard deviation, too small to matter.
SEAM_NEGLIGIBLE = 1e-3
OTHER_SCHEMES = "Use derivative: auto, central, savgol or spline."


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
