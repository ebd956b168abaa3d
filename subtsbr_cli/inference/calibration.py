"""Learning, from one model's residuals, how large each kind of error is."""

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.inference.system import Errors, System, Whitened, good_rows
from subtsbr_cli.robust import robust_scale

# Solvers and stencils are trusted to this share of the target's size, and no further. Without
# such a floor, the terms that describe their errors would look significant on clean data.
DISCRETISATION = 1e-4
# Sizes of model error to try, as shares of the residual's variance, largest first.
MODEL_ERROR_SHARES = np.geomspace(10, 1e-5, 7)
# Model error is admitted only if it raises twice the log likelihood by this much.
MODEL_ERROR_EVIDENCE = 6.0
# The likelihood is Student's with this many degrees of freedom, so that a few rows cannot sway it.
FREEDOM = 8.0
# A row is left out past this many standard deviations, and more where few rows fix that scale.
CUTOFF, FEW_ROWS = 3.5, 30


def _deviance(at: Whitened) -> float:
    """Minus twice the log likelihood, at the best scale."""
    squares = at.residuals**2 + np.finfo(float).tiny
    variance = float(np.mean(np.minimum(squares, 20 * np.median(squares))))
    for _ in range(3):
        variance = float(np.mean((FREEDOM + 1) * squares / (FREEDOM + squares / variance)))
    tails = (FREEDOM + 1) * float(np.log1p(squares / variance / FREEDOM).sum())
    return len(squares) * np.log(variance) + tails + at.whitener.log_determinant


def least_model_variance(system: System) -> Floats:
    targets = system.rows.design[:, [task.target for task in system.tasks]]
    variance: Floats = DISCRETISATION**2 * np.mean(targets**2, axis=0)
    return variance if system.rows.process is None else variance / np.median(system.rows.process[0])


def _fit_model_error(system: System, coefficients: Floats) -> tuple[Floats, Whitened]:
    least = least_model_variance(system)
    plain = system.whitened(coefficients, least)
    if system.rows.process is None:
        return least, plain
    unit = np.mean((system.rows.design @ coefficients[0]) ** 2) / np.mean(system.rows.process[0])
    tried = {0.0: (_deviance(plain) - MODEL_ERROR_EVIDENCE, plain)}

    def attempt(share: float) -> None:
        at = system.whitened(coefficients, least + share * unit, plain.noise)
        tried[share] = (_deviance(at), at)

    for share in MODEL_ERROR_SHARES:
        attempt(share)
    best = min(tried, key=lambda share: tried[share][0])
    if best:
        attempt(best * 3)
        attempt(best / 3)
        best = min(tried, key=lambda share: tried[share][0])
    return least + best * unit, tried[best][1]


def describe(system: System, at: Whitened, model_variance: Floats) -> Errors:
    """The scale of the residuals `at`, and the floor and cutoff that go with it."""
    count, least = len(system.tasks), least_model_variance(system)
    process = np.ones(1) if system.rows.process is None else system.rows.process[0]
    floor = float(np.median(np.outer(process, least) / at.whitener.factor[0].reshape(-1, count) ** 2))
    spare = max(len(at.residuals) - np.count_nonzero(at.coefficients) + count, 1)
    variance = robust_scale(at.residuals) ** 2 * len(at.residuals) / spare
    scale = max(variance + floor, np.finfo(float).tiny ** 0.5) ** 0.5
    return Errors(model_variance, scale, floor, scale * CUTOFF * (1 + FEW_ROWS / spare))


def calibrate(system: System, coefficients: Floats) -> tuple[System, Errors, Whitened]:
    """For one equation: the rows and errors that best describe its residuals."""
    if system.rows.independent:
        at = system.whitened(coefficients, np.zeros(1))
        kept = good_rows(at.residuals, describe(system, at, np.zeros(1)).cutoff)
        system = System(system.rows.calibrated(coefficients, kept), system.tasks)
    model_variance, at = _fit_model_error(system, coefficients)
    return system, describe(system, at, model_variance), at
