"""Readings that a fitted model cannot account for, given all the others."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter

from subtsbr_cli.arrays import Bools
from subtsbr_cli.robust import robust_scale
from subtsbr_cli.trajectory.fitting.gauss_newton import Fit, regression_at
from subtsbr_cli.trajectory.fitting.noise_fitting import improve_noise
from subtsbr_cli.trajectory.fitting.shooting import Shooting

# Gaussian noise peaks near sqrt(2 log n) deviations, for n of at least this; an outlier passes that
# by a margin, and by more where few readings fix the scale.
LEAST_COUNT, MARGIN, FEW = 300, 0.9, 12
# A reading that is already in doubt stays out past this many deviations.
STAYS = 3.5
# An error under this share of the state's spread is harmless.
LEAST_SIZE = 0.01
# If more than this share of the readings stand out, the model is at fault and not they.
MOST = 0.15
# This share of Gaussian noise lies within that many deviations.
COMMON, COMMON_SIZE = 0.98, 2.33
# One outlier makes its neighbours look wrong, so each round takes only the worst within this reach.
ROUNDS, REACH = 4, 2


def _round(shooting: Shooting, fit: Fit) -> Bools:
    record, measured = shooting.record, shooting.dynamics.measured
    outlying = record.nodes.outlying
    current = regression_at(shooting, fit.model, fit)
    if current is None:
        return outlying
    current = improve_noise(current)
    smoothed, n = current.smoothed(current.change, checks=True), fit.path.shape[1]
    expected = (current.at.path + smoothed.states[:, :n])[:, measured]
    errors = np.abs(
        record.nodes.values
        - expected
        - (smoothed.states[:, n:] if smoothed.states.shape[1] > n else 0)
    )
    white, doubts = current.variances[0], np.maximum(smoothed.doubts, 0)
    surprises = np.where(outlying, errors / np.sqrt(white + doubts), np.abs(smoothed.surprises))
    # A reading that is kept draws the curve toward itself.
    errors = np.where(
        outlying, errors, surprises * white / np.sqrt(np.maximum(white - doubts, 1e-6 * white))
    )
    varies = record.observed & (record.nodes.profile > 0)
    # What was fitted makes the usual residual look smaller than it is.
    fitted = len(current.change) + len(record.starts) * n
    crowding = varies.sum() / max(varies.sum() - fitted, 1)
    for state, own in enumerate(varies.T):
        scale = (
            robust_scale(surprises[own, state]) * (1 + FEW / own.sum()) * crowding
            if own.any()
            else np.inf
        )
        if own.any() and not fit.noise.independent:
            # The steps of a coarse readout stand out from the flat stretches, but are common.
            scale = max(scale, 1.0, float(np.quantile(surprises[own, state], COMMON)) / COMMON_SIZE)
        surprises[:, state] /= scale or 1.0
    surprises *= errors > LEAST_SIZE * record.scales
    bar = np.sqrt(2 * np.log(max(varies.sum(), LEAST_COUNT))) + MARGIN
    kept = np.where(varies, surprises, 0.0)
    worst = kept == maximum_filter(kept, (2 * REACH + 1, 2 * len(measured)))
    found: Bools = (outlying & (surprises > STAYS)) | (worst & (kept > bar))
    return found if found.sum() <= max(MOST * varies.sum(), outlying.sum()) else outlying


def without_outliers(shooting: Shooting, fit: Fit) -> Shooting:
    """`shooting` itself if `fit` agrees with its outliers, or else a copy with those that it
    finds."""
    first = shooting
    for _ in range(ROUNDS):
        before, outlying = shooting.record.nodes.outlying, _round(shooting, fit)
        if np.array_equal(outlying, before):
            break
        shooting = replace(shooting, record=shooting.record.with_outliers(outlying)).sized_by(
            fit.path
        )
        if not (outlying & ~before).any():
            break
    return (
        first
        if np.array_equal(first.record.nodes.outlying, shooting.record.nodes.outlying)
        else shooting
    )
