"""Refinement: SubTSBR proposes models, and the evidence on all good rows decides."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.inference.posterior import Posterior, Support
from subtsbr_cli.linear_algebra import scaled_weights
from subtsbr_cli.selection.blurred_search import blurred_search
from subtsbr_cli.selection.error_model import ErrorModel, fit_error_model, noise_only
from subtsbr_cli.selection.generalised_least_squares import EMPTY, Model, fit_weights
from subtsbr_cli.selection.model_comparison import ModelComparison
from subtsbr_cli.selection.rows import Task
from subtsbr_cli.selection.selected_model import SelectedModel, selected_model

# Rounds of calibrating and searching; one or two are usual.
MAX_ROUNDS = 8
# The best models of each search that are entered in the comparison.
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


def _seen_from_dense_model(opening: ModelComparison, count: int) -> list[Model]:
    """The best model as seen from a fit of all the `count` simplest terms.

    Where a noisy term has a large weight, as with a state that relaxes quickly or a high
    derivative, most of the true residual is that term's noise. Seen from a model without the term,
    that looks like misfit, and the true equation stays hidden.
    """
    task, matrix = opening.task, opening.matrix
    support = tuple(sorted(np.argsort(task.complexity, kind="stable")[:count].tolist()))
    if not 0 < len(support) < len(matrix) // 2:
        return []
    weights = scaled_weights(matrix[:, support], matrix[:, -1], DEPENDENT)
    comparison = ModelComparison(noise_only(task, Model(support, weights)), strict=False)
    comparison.search([], 1)
    return [comparison.winner]


def _escape(comparison: ModelComparison, carried: Sequence[Model]) -> Model | None:
    """A richer or `carried` model that wins once each model is judged by its own errors.

    A model that lacks a term excuses itself: it calls for so much model error that the term no
    longer seems worth its cost.
    """
    task = comparison.task

    def at_its_best(model: Model) -> ErrorModel:
        plain = noise_only(task, model)
        return fit_error_model(task, fit_weights(task, plain.at, plain.errors).model)

    richer = [
        fit.model
        for _, fit in comparison.ranking.with_gaps()
        if fit.misfit < comparison.ranking.best.misfit
    ]
    others = [
        *(fit_error_model(task, model) for model in richer[:ESCAPES_TRIED]),
        *map(at_its_best, carried),
    ]
    chosen = min([comparison.error_model, *others], key=comparison.scoring.own_score)
    return None if chosen is comparison.error_model else chosen.at.model


def _opening(start: ErrorModel) -> ModelComparison:
    # Until there is a model, no row can be called an outlier.
    errors = dataclasses.replace(start.errors, cutoff=np.inf)
    return ModelComparison(dataclasses.replace(start, errors=errors), strict=False)


def refine(
    task: Task,
    propose: Callable[[Floats], Sequence[Posterior]],
    starts: Sequence[Model] = (),
    lawless: ErrorModel | None = None,
) -> SelectedModel:
    """Find one equation. `propose` runs SubTSBR on a matrix [Φ η]; `starts` are models to try.

    `lawless` saves fitting the errors of the empty model again.
    """
    pointwise = task.rows.process is None
    opening = _opening(
        dataclasses.replace(lawless, task=task) if lawless else fit_error_model(task, EMPTY)
    )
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
        comparison = ModelComparison(fit_error_model(task, model), strict=number > 0)
        task = comparison.task
        for one in (comparison.at.model, *carried, EMPTY):
            comparison.enter(one)
        comparison.search([] if number else seeds, RIVALS)
        comparison.prune()
        if number or comparison.calm:
            settled.add(model.support)
        model = comparison.winner
        # A model that lost under one account of the errors may win under the next.
        carried = [comparison.ranking.fits[one.support].model for one in carried if not pointwise]
        if model.support not in settled:
            continue
        if overlap is not None and len(model.support) >= LONG:
            for one in blurred_search(task, overlap, model):
                comparison.enter(one)
            overlap = None
            if comparison.winner is not model:
                model = comparison.winner
                continue
        if not comparison.error_model.model_error_evidence:
            break
        # The model leaves structure, so look further before settling for it.
        carried += [one for count in unseen for one in _seen_from_dense_model(opening, count)]
        unseen = []
        escape = _escape(comparison, carried)
        if escape is None or escape.support in settled:
            break
        model = escape
    return selected_model(comparison)
