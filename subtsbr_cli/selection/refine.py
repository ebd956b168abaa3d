"""Refinement: SubTSBR proposes models, and the evidence on all good rows decides.

Each round calibrates the errors to the last winner, and compares models under them. The rounds end
when a model wins under its own errors, and no wider look finds a better one.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.inference.posterior import Support, WeightPosterior
from subtsbr_cli.linear_algebra import scaled_weights
from subtsbr_cli.selection.blurred_search import blurred_search
from subtsbr_cli.selection.error_model import ErrorModel, fit_error_model, noise_only, refitted
from subtsbr_cli.selection.generalised_least_squares import EMPTY, LinearModel, Task
from subtsbr_cli.selection.identities import find_relations
from subtsbr_cli.selection.model_comparison import ModelComparison
from subtsbr_cli.selection.selected_model import SelectedModel, selected_model

# Rounds of calibrating and searching; one or two are usual.
MAX_ROUNDS = 8
# The best models of each search that are entered in the comparison.
RIVALS = 6
# Models with a smaller misfit than the winner's that get errors calibrated to themselves.
RICHER_MODELS_TRIED = 3
# Terms of less complexity than this make up the linear model; a second degree is 2.
LINEAR_COMPLEXITY = 1.9
# The largest dense model to look from holds this many of the simplest terms.
DENSE_TERMS = 40
# On a field, a winner with this many terms may be mimicking a shorter law, however well it fits.
LONG_LAW = 4
# Terms of a dense model that are this close to dependent share their weight.
DEPENDENT = 1e-8

Proposer: TypeAlias = Callable[[Floats], Sequence[WeightPosterior]]
"""Runs SubTSBR on a matrix [Φ η]."""


def _best_under_own_errors(
    comparison: ModelComparison, carried: Sequence[LinearModel]
) -> LinearModel | None:
    """A richer or `carried` model that beats the base once each is judged by its own errors.

    A model that lacks a term excuses itself: it calls for so much model error that the term no
    longer seems worth its cost.
    """
    task, ranking, winner = comparison.task, comparison.ranking, comparison.winner
    fits = [ranking.fits[support] for support in ranking.in_order()]
    richer = [fit.model for fit in fits if fit.misfit < winner.misfit]
    models = richer[:RICHER_MODELS_TRIED] + [refitted(noise_only(task, model)) for model in carried]
    error_models = [comparison.error_model, *(fit_error_model(task, model) for model in models)]

    def net_score(error_model: ErrorModel) -> float:
        score = comparison.scoring.under_own_errors(error_model)
        return comparison.simplification.net_of_mimicry(error_model.model.support, score)

    best = min(error_models, key=net_score)
    return None if best is comparison.error_model else best.model


class _Rounds:
    """What the rounds carry from one to the next."""

    def __init__(self, opening: ModelComparison, starts: Sequence[LinearModel]) -> None:
        """`opening` compares models under the errors of the empty one."""
        self.opening, self.task = opening, opening.task
        self.carried = list(starts)
        """Models to enter again: one that lost under some errors may win under the next."""
        self.settled: set[Support] = set()
        """Models whose own errors have had their round."""
        self.dependent = bool(find_relations(self.task.data[:, :-1], 1))
        self.dense_sizes = [int(np.sum(self.task.complexity <= LINEAR_COMPLEXITY)), DENSE_TERMS]
        """Of the dense models yet to be looked from. Each costs about as much as a round."""
        self.may_blur = not self.task.rows.narrow

    def look_from_dense_model(self) -> None:
        """Carry the best model as seen from a fit of all the simplest terms.

        Where a noisy term has a large weight, as with a state that relaxes quickly or a high
        derivative, most of the true residual is that term's noise. Seen from a model without the
        term, that looks like misfit, and the true equation stays hidden.
        """
        task, view, size = self.opening.task, self.opening.linear_view, self.dense_sizes.pop(0)
        support = tuple(sorted(np.argsort(task.complexity, kind="stable")[:size].tolist()))
        if not 0 < len(support) < len(view) // 2:
            return
        dense = LinearModel(support, scaled_weights(view[:, support], view[:, -1], DEPENDENT))
        comparison = ModelComparison(noise_only(task, dense), provisional=True)
        comparison.search([], 1)
        self.carried.append(comparison.winner.model)

    def compare(self, base: LinearModel, seeds: list[Support], *, first: bool) -> ModelComparison:
        error_model = fit_error_model(self.task, base)
        comparison = ModelComparison(error_model, provisional=first, dependent=self.dependent)
        self.task = comparison.task
        for model in (error_model.model, *self.carried, EMPTY):
            comparison.enter(model)
        comparison.search(seeds, RIVALS)
        comparison.prune()
        if comparison.conclusive:
            self.settled.add(base.support)
        if self.task.rows.process is None:
            self.carried = []
        self.carried = [comparison.ranking.fits[model.support].model for model in self.carried]
        return comparison

    def next_base(self, comparison: ModelComparison) -> LinearModel | None:
        """The model to calibrate the next round to. None if the winner stands."""
        winner, process = comparison.winner.model, self.task.rows.process
        if winner.support not in self.settled:
            return winner
        suspect = len(winner.support) >= LONG_LAW or not comparison.leaves_only_noise
        if suspect and self.may_blur and process is not None:
            self.may_blur = False
            for model in blurred_search(self.task, process, winner):
                comparison.enter(model)
            comparison.prune()
            if comparison.winner.model is not winner:
                return comparison.winner.model
        if not comparison.error_model.model_error_evidence:
            return None
        # The winner leaves structure, so look further before settling for it.
        while self.dense_sizes:
            self.look_from_dense_model()
        better = _best_under_own_errors(comparison, self.carried)
        if better is None or better.support in self.settled:
            return None
        return better


def refine(
    task: Task,
    propose: Proposer,
    starts: Sequence[LinearModel] = (),
    empty_errors: ErrorModel | None = None,
) -> SelectedModel:
    """Find one equation. `starts` are models to try, and `empty_errors` saves fitting those."""
    empty = replace(empty_errors, task=task) if empty_errors else fit_error_model(task, EMPTY)
    # Until there is a model, no row can be called an outlier.
    empty = replace(empty, errors=replace(empty.errors, cutoff=np.inf))
    opening = ModelComparison(empty, provisional=True)
    pointwise = task.rows.process is None
    proposals = propose(task.data if pointwise else opening.linear_view)
    seeds = list(dict.fromkeys(proposal.support for proposal in proposals))
    opening.enter(EMPTY)
    opening.search(seeds, 1)
    rounds = _Rounds(opening, starts)
    if pointwise:
        # Least squares on all rows is at the mercy of outliers; a clean subsample is not.
        rounds.carried += [LinearModel(proposal.support, proposal.mean) for proposal in proposals]
    elif task.rows.narrow:
        rounds.look_from_dense_model()
    comparison = rounds.compare(opening.winner.model, seeds, first=True)
    for _ in range(MAX_ROUNDS - 1):
        base = rounds.next_base(comparison)
        if base is None:
            break
        comparison = rounds.compare(base, [], first=False)
    return selected_model(comparison)
