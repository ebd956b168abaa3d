"""Refinement: SubTSBR proposes models, and the evidence on all good rows decides."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.inference.calibration import Calibration, calibrate, noise_only
from subtsbr_cli.inference.contest import Contest
from subtsbr_cli.inference.fitting import EMPTY, Fit, Model
from subtsbr_cli.inference.posterior import Posterior, Support
from subtsbr_cli.inference.rows import Task

# Rounds of calibrating and searching; two are usual.
MAX_ROUNDS = 8
# Close rivals that are fitted in full.
RIVALS_FITTED = 5
ESCAPES_TRIED = 3
# Terms of less complexity than this make up the linear model.
LINEAR = 1.9
# Residuals closer than this, in standard deviations over all rows, belong to the same equation.
SAME_FIT = 0.01
DEBUG = False


@dataclass(frozen=True)
class Verdict:
    posterior: Posterior
    probabilities: dict[Support, float]
    """Of each model that was fitted in full, most probable first."""
    weights: dict[Support, Floats]
    residuals: Floats
    """Whitened, in standard deviations."""
    kept: Bools
    correlation: float
    """How many successive residuals amount to one independent value."""
    model_error: float
    """The error in the equation itself, as a share of the target's size."""
    model_error_evidence: float


def _same(first: Fit, second: Fit, scale: float) -> bool:
    """Whether two fits are one equation, written with terms that the data make equal."""
    alike = len(first.model.support) == len(second.model.support)
    return alike and float(np.linalg.norm(first.residuals - second.residuals)) < SAME_FIT * scale


def _verdict(contest: Contest) -> Verdict:
    fit, errors, rows = contest.best, contest.errors, contest.task.rows
    kept = errors.good_rows(fit.residuals)
    spare = max(int(kept.sum()) - len(fit.model.support), 1)
    variance = float(np.sum(fit.residuals[kept] ** 2)) / spare
    if rows.process is not None:
        variance += errors.floor
    covariance = fit.inverse * variance * contest.correlation
    ranked = [
        support
        for support in sorted(contest.scores, key=contest.scores.__getitem__)
        if contest.fits[support] is fit or not _same(contest.fits[support], fit, errors.scale)
    ]
    odds = np.exp(
        (contest.scores[ranked[0]] - np.array([contest.scores[one] for one in ranked])) / 2
    )
    size = float(np.mean(rows.design[:, contest.task.target] ** 2)) or 1.0
    process = 0.0 if rows.process is None else float(np.mean(rows.process[0]))
    return Verdict(
        Posterior(fit.model.support, fit.model.weights, covariance),
        dict(zip(ranked, (odds / odds.sum()).tolist(), strict=True)),
        {support: one.model.weights for support, one in contest.fits.items()},
        fit.residuals / errors.scale,
        kept,
        contest.correlation,
        (errors.model_variance * variance * process / size) ** 0.5,
        contest.calibration.model_error_evidence,
    )


def _from_linear_model(task: Task, matrix: Floats) -> list[Model]:
    """The best model as seen from the linear one.

    Where a state relaxes quickly, most of the residual is its own noise times a large weight.
    Seen from the empty model that looks like misfit, and the true equation stays hidden.
    """
    linear = tuple(np.flatnonzero(task.complexity <= LINEAR).tolist())
    if task.rows.process is None or not 0 < len(linear) < min(
        len(task.candidates), len(matrix) // 2
    ):
        return []
    weights = np.linalg.lstsq(
        matrix[:, linear] / np.linalg.norm(matrix[:, linear], axis=0).clip(1e-300),
        matrix[:, -1],
        rcond=1e-8,
    )[0]
    weights /= np.linalg.norm(matrix[:, linear], axis=0).clip(1e-300)
    contest = Contest(noise_only(task, Model(linear, weights)), strict=False)
    contest.search([], 1)
    return [contest.best.model]


def _escape(contest: Contest) -> Model | None:
    """A richer model that wins once each model is judged by its own errors.

    A model that lacks a term excuses itself: it calls for so much model error that the term no
    longer seems worth its cost.
    """
    if not contest.calibration.model_error_evidence:
        return None
    best, scoring = contest.best, contest.scoring

    def own_score(calibration: Calibration) -> float:
        at, errors = calibration.at, calibration.errors
        misfit = float(scoring.misfit(errors.misfit(at.residuals)))
        spread = at.whitener.log_determinant * scoring.rows / len(at.residuals)
        return misfit + spread + scoring.penalty(at.model.support)

    ranked = sorted(
        (one for one in contest.scores if contest.scores[one] < np.inf),
        key=contest.scores.__getitem__,
    )
    richer = [contest.fits[one].model for one in ranked if contest.fits[one].misfit < best.misfit]
    options = [
        contest.calibration,
        *(calibrate(contest.task, one) for one in richer[:ESCAPES_TRIED]),
    ]
    chosen = min(options, key=own_score)
    return None if chosen is contest.calibration else chosen.at.model


def refine(
    task: Task, propose: Callable[[Floats], Sequence[Posterior]], starts: Sequence[Model] = ()
) -> Verdict:
    """Find one equation. `propose` runs SubTSBR on a matrix [Φ η]; `starts` are known good models."""
    start = calibrate(task, EMPTY)
    # Until there is a model, no row can be called an outlier.
    first = Contest(
        dataclasses.replace(start, errors=dataclasses.replace(start.errors, cutoff=np.inf)),
        strict=False,
    )
    proposals = propose(task.data if task.rows.process is None else first.matrix)
    seeds = list(dict.fromkeys(proposal.support for proposal in proposals))
    first.enter(EMPTY)
    first.search(seeds, 1)
    model = first.best.model
    carried = [*starts, *_from_linear_model(task, first.matrix)]
    if task.rows.process is None:
        # Least squares on all rows is at the mercy of outliers; a clean subsample is not.
        carried += [Model(proposal.support, proposal.mean) for proposal in proposals]
    settled: set[Support] = set()
    for number in range(MAX_ROUNDS):
        contest = Contest(calibrate(task, model), strict=number > 0)
        task = contest.task
        for one in (contest.at.model, *carried, EMPTY):
            contest.enter(one)
        contest.search(seeds, RIVALS_FITTED if number else 1)
        if number:
            settled.add(model.support)
        model, carried = contest.best.model, []
        if DEBUG:
            print(
                number,
                contest.errors,
                contest.correlation,
                contest.calibration.model_error_evidence,
                [
                    (
                        k,
                        round(v - min(contest.scores.values()), 1),
                    )
                    for k, v in contest.scores.items()
                ],
            )
        if model.support in settled:
            escape = _escape(contest)
            if escape is None or escape.support in settled:
                break
            model = escape
    return _verdict(contest)
