"""Readings that a fitted system cannot account for, given all the others."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.robust import robust_scale
from subtsbr_cli.trajectory.fitting.gauss_newton import Fit, regression_at
from subtsbr_cli.trajectory.fitting.noise_fitting import improve_noise
from subtsbr_cli.trajectory.fitting.regression import Regression
from subtsbr_cli.trajectory.fitting.shooting import Shooting

# Among n readings, Gaussian noise peaks near √(2 log n) deviations. An outlier passes that by this.
MARGIN = 0.9
# A short record is judged as if it had this many readings.
LEAST_COUNT = 300
# A scale from n residuals is raised by this over n, as few fix it poorly.
FEW_RESIDUALS = 12
# A reading that is already in doubt stays out past this many deviations.
STAYS_OUT = 3.5
# An error under this share of the state's scale is harmless.
HARMLESS = 0.01
# If more than this share of the readings stand out, the system is at fault and not they.
MOST_OUTLYING = 0.15
# This share of Gaussian noise...
COMMON_SHARE = 0.98
# ...lies within this many deviations.
COMMON_SIZE = 2.33
# One outlier makes its neighbours look wrong, so a round takes only the worst within this reach.
REACH = 2
MAX_ROUNDS = 4


def _left_out_errors(regression: Regression) -> tuple[Floats, Floats]:
    """Each reading's distance from what all the others predict: in deviations, and in its unit."""
    nodes, path = regression.shooting.record.nodes, regression.linearised.path
    smoothed, n = regression.smoothed(regression.change, leave_one_out=True), path.shape[1]
    expected = (path + smoothed.states[:, :n])[:, regression.shooting.measured]
    if len(regression.variances.correlated):
        expected += smoothed.states[:, n:]
    # An outlier was left out of the fit, but a reading that was kept drew the curve toward itself.
    errors = np.abs(nodes.values - expected)
    white, variances = regression.variances.white, np.maximum(smoothed.variances, 0)
    deviations = np.abs(smoothed.leave_one_out_residuals)
    kept_errors = deviations * white / np.sqrt(np.maximum(white - variances, 1e-6 * white))
    return (
        np.where(nodes.outlying, errors / np.sqrt(white + variances), deviations),
        np.where(nodes.outlying, errors, kept_errors),
    )


def _usual_size(deviations: Floats, crowding: float, *, independent: bool) -> float:
    if not len(deviations):
        return np.inf
    size = robust_scale(deviations) * (1 + FEW_RESIDUALS / len(deviations)) * crowding
    if not independent:
        # The steps of a coarse readout stand out from the flat stretches, but are common.
        size = max(size, 1.0, float(np.quantile(deviations, COMMON_SHARE)) / COMMON_SIZE)
    return size or 1.0


def _outlying(shooting: Shooting, fit: Fit) -> Bools:
    record, before = shooting.record, shooting.record.nodes.outlying
    regression = regression_at(shooting, fit)
    if regression is None:
        return before
    deviations, errors = _left_out_errors(improve_noise(regression))
    varies = record.observed & (record.nodes.profile > 0)
    count = int(varies.sum())
    # What was fitted makes the usual residual look smaller than it is.
    fitted = len(regression.keys) + len(record.starts) * len(shooting.sizes)
    crowding = count / max(count - fitted, 1)
    for column, kept in zip(deviations.T, varies.T, strict=True):
        column /= _usual_size(column[kept], crowding, independent=fit.noise.independent)
    deviations[errors <= HARMLESS * record.scales] = 0.0
    bar = np.sqrt(2 * np.log(max(count, LEAST_COUNT))) + MARGIN
    suspects = np.where(varies, deviations, 0.0)
    worst = suspects == maximum_filter(suspects, (2 * REACH + 1, 2 * len(record.scales)))
    outlying: Bools = (before & (deviations > STAYS_OUT)) | (worst & (suspects > bar))
    return outlying if outlying.sum() <= max(MOST_OUTLYING * count, before.sum()) else before


def without_outliers(shooting: Shooting, fit: Fit) -> Shooting:
    """`shooting` itself if `fit` agrees with its outliers, or else a copy with those of `fit`."""
    judged = shooting
    for _ in range(MAX_ROUNDS):
        before, outlying = judged.record.nodes.outlying, _outlying(judged, fit)
        if np.array_equal(outlying, before):
            break
        judged = replace(judged, record=judged.record.with_outliers(outlying)).sized_by(fit.path)
        if not (outlying & ~before).any():
            break
    if np.array_equal(judged.record.nodes.outlying, shooting.record.nodes.outlying):
        return shooting
    return judged
