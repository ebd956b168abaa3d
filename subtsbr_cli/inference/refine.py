"""Refinement: SubTSBR proposes models, and the evidence on all good rows decides."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.inference.broad import broad_models
from subtsbr_cli.inference.calibration import Calibration, calibrate, noise_only
from subtsbr_cli.inference.contest import Contest
from subtsbr_cli.inference.fitting import EMPTY, Model, fit_weights
from subtsbr_cli.inference.posterior import Posterior, Support, column_norms
from subtsbr_cli.inference.rows import Task
from subtsbr_cli.inference.verdict import Verdict, verdict_of

# Rounds of calibrating and searching; one or two are usual.
MAX_ROUNDS = 8
# The best models of each search that are entered in the contest.
RIVALS = 6
# Richer models that get an account of the errors of their own.
ESCAPES_TRIED = 3
# Terms of less complexity than this make up the linear model; a second degree is 2.
LINEAR = 1.9
# The largest dense model to look from holds this many of the simplest terms.
DENSE_TERMS = 40
# On a field, a winner with this many terms may be mimicking a shorter law.
LONG = 4
# Terms of a dense model that are this close to dependent share their weight.
DEPENDENT = 1e-8


def _seen_from_dense_model(opening: Contest, count: int) -> list[Model]:
    """The best model as seen from a fit of all the `count` simplest terms.

    Where a noisy term has a large weight, as with a state that relaxes quickly or a high
    derivative, most of the true residual is that term's noise. Seen from a model without the term,
    that looks like misfit, and the true equation stays hidden.
    """
    task, matrix = opening.task, opening.matrix
    support = tuple(sorted(np.argsort(task.complexity, kind="stable")[:count].tolist()))
    if not 0 < len(support) < len(matrix) // 2:
        return []
    norms = column_norms(matrix[:, support])
    weights = np.linalg.lstsq(matrix[:, support] / norms, matrix[:, -1], DEPENDENT)[0] / norms
    contest = Contest(noise_only(task, Model(support, weights)), strict=False)
    contest.search([], 1)
    return [contest.winner]


def _escape(contest: Contest, carried: Sequence[Model]) -> Model | None:
    """A richer or `carried` model that wins once each model is judged by its own errors.

    A model that lacks a term excuses itself: it calls for so much model error that the term no
    longer seems worth its cost.
    """
    task = contest.task

    def at_its_best(model: Model) -> Calibration:
        plain = noise_only(task, model)
        return calibrate(task, fit_weights(task, plain.at, plain.errors).model)

    richer = [
        fit.model
        for _, fit in contest.standings.ranking()
        if fit.misfit < contest.standings.best.misfit
    ]
    others = [
        *(calibrate(task, model) for model in richer[:ESCAPES_TRIED]),
        *map(at_its_best, carried),
    ]
    chosen = min([contest.calibration, *others], key=contest.scoring.own_score)
    return None if chosen is contest.calibration else chosen.at.model


def _opening(task: Task) -> Contest:
    start = calibrate(task, EMPTY)
    # Until there is a model, no row can be called an outlier.
    errors = dataclasses.replace(start.errors, cutoff=np.inf)
    return Contest(dataclasses.replace(start, errors=errors), strict=False)


def refine(
    task: Task, propose: Callable[[Floats], Sequence[Posterior]], starts: Sequence[Model] = ()
) -> Verdict:
    """Find one equation. `propose` runs SubTSBR on a matrix [Φ η]; `starts` are models to try."""
    pointwise = task.rows.process is None
    opening = _opening(task)
    proposals = propose(task.data if pointwise else opening.matrix)
    seeds = list(dict.fromkeys(proposal.support for proposal in proposals))
    opening.enter(EMPTY)
    opening.search(seeds, 1)
    model, carried = opening.winner, list(starts)
    # Dense models to look from, by their sizes; each costs about as much as a round.
    unseen = [int(np.sum(task.complexity <= LINEAR)), DENSE_TERMS]
    if pointwise:
        # Least squares on all rows is at the mercy of outliers; a clean subsample is not.
        carried += [Model(proposal.support, proposal.mean) for proposal in proposals]
    elif task.rows.narrow:
        carried += _seen_from_dense_model(opening, unseen.pop(0))
    overlap = None if task.rows.narrow else task.rows.process
    settled: set[Support] = set()
    for number in range(MAX_ROUNDS):
        contest = Contest(calibrate(task, model), strict=number > 0)
        task = contest.task
        for one in (contest.at.model, *carried, EMPTY):
            contest.enter(one)
        contest.search([] if number else seeds, RIVALS)
        contest.prune()
        if number or contest.calm:
            settled.add(model.support)
        model = contest.winner
        # A model that lost under one account of the errors may win under the next.
        carried = [contest.standings.fits[one.support].model for one in carried if not pointwise]
        if model.support not in settled:
            continue
        if overlap is not None and len(model.support) >= LONG:
            for one in broad_models(task, overlap, model):
                contest.enter(one)
            overlap = None
            if contest.winner is not model:
                model = contest.winner
                continue
        if not contest.calibration.model_error_evidence:
            break
        # The model leaves structure, so look further before settling for it.
        carried += [one for count in unseen for one in _seen_from_dense_model(opening, count)]
        unseen = []
        escape = _escape(contest, carried)
        if escape is None or escape.support in settled:
            break
        model = escape
    return verdict_of(contest)
