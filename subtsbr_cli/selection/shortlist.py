"""A large basis is screened for each equation, so that the costly steps see only a few terms.

This is iterated sure independence screening (Fan and Lv, 2008): forward selection proposes, and
the winner among its proposals must then leave nothing for any other candidate to explain.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.inference.posterior import Posterior, Support
from subtsbr_cli.limits import MAX_UNSCREENED_TERMS
from subtsbr_cli.linear_algebra import column_norms
from subtsbr_cli.selection.error_model import TINY, ErrorModel, fit_error_model, noise_only
from subtsbr_cli.selection.generalised_least_squares import EMPTY, Model
from subtsbr_cli.selection.refine import refine
from subtsbr_cli.selection.rows import Task
from subtsbr_cli.selection.scoring import penalties
from subtsbr_cli.selection.selected_model import SelectedModel

# Up to this many candidates are searched outright.
SEARCHED_OUTRIGHT = 100
# The length of the shortlist in each round. After the last, the budget is spent.
LENGTHS = (20, 80, 320)
# Each step of forward selection lists this many terms, and takes the best.
LISTED = 3
# Norms are downdated, which resolves no less than this share of their squares.
SPANNED = 1e-12


def _screen(view: ErrorModel, costs: Floats, length: int) -> tuple[set[int], set[int]]:
    """About `length` candidates beyond the model of `view`, and those that would improve it."""
    task, at = view.task, view.at
    kept = view.errors.good_rows(at.residuals) | (not at.model.support)
    whitened, columns = at.whitener.whiten(task.rows.design), np.array(task.candidates)
    whitened = whitened if kept.all() else whitened[kept]
    norms, left = column_norms(whitened), at.residuals[kept]
    free, products = np.ones(len(costs)), (left @ whitened / norms)[columns]
    floor = len(left) * view.errors.floor + TINY
    basis, waiting = np.empty((0, len(left))), list(at.model.support)
    listed, better = set[int](), set[int]()
    while len(listed) < length and 2 * len(basis) < len(left) and free.max() > SPANNED:
        if waiting:
            term = waiting.pop()
        else:
            shares = products**2 / np.maximum(free, SPANNED) / (left @ left + floor)
            scores = len(left) * np.log(np.maximum(1 - shares, SPANNED)) + costs
            scores[free <= SPANNED] = np.inf
            best = np.argpartition(scores, LISTED)[:LISTED]
            term = int(best[scores[best].argmin()])
            better |= set() if listed else set(best[scores[best] < 0].tolist())
            listed.update(best.tolist())
        direction = whitened[:, columns[term]] / norms[columns[term]]
        for _ in range(2):
            direction = direction - (basis @ direction) @ basis
        direction /= np.linalg.norm(direction) or 1.0
        parts, share = (direction @ whitened / norms)[columns], direction @ left
        free, products, left = free - parts**2, products - share * parts, left - share * direction
        basis, free[term] = np.vstack([basis, direction]), 0.0
    return listed, better


def _among(task: Task, kept: Sequence[int], costs: Floats) -> Task:
    return replace(
        task,
        candidates=tuple(task.columns(tuple(kept))),
        complexity=task.complexity[list(kept)],
        free=tuple(map(kept.index, task.free)),
        costs=costs[list(kept)],
    )


def _in_whole_basis(found: SelectedModel, kept: Sequence[int]) -> SelectedModel:
    def lifted(support: Support) -> Support:
        return tuple(kept[at] for at in support)

    return replace(
        found,
        posterior=replace(found.posterior, support=lifted(found.posterior.support)),
        probabilities={lifted(one): chance for one, chance in found.probabilities.items()},
        weights={lifted(one): weights for one, weights in found.weights.items()},
    )


def screen_and_refine(
    task: Task, propose: Callable[[Floats], Sequence[Posterior]], starts: Sequence[Model] = ()
) -> SelectedModel:
    """As `refine`. Outliers among pointwise rows would mislead a screen, so they seldom get one."""
    pointwise = task.rows.process is None
    if len(task.candidates) <= (MAX_UNSCREENED_TERMS if pointwise else SEARCHED_OUTRIGHT):
        return refine(task, propose, starts)
    costs, opening = penalties(task), fit_error_model(task, EMPTY)
    chosen = {*task.free, *(at for one in starts for at in one.support)}
    for length in LENGTHS:
        # Terms that help only together escape a screen, and they are mostly among the simplest.
        chosen.update(np.argsort(costs, kind="stable")[: length // 4].tolist())
        kept = sorted(chosen := chosen | _screen(opening, costs, length)[0])
        local = [Model(tuple(map(kept.index, one.support)), one.weights) for one in starts]
        found = _in_whole_basis(
            refine(_among(task, kept, costs), propose, local, None if pointwise else opening), kept
        )
        winner = Model(found.posterior.support, found.posterior.mean)
        view = (fit_error_model if found.model_error_evidence else noise_only)(task, winner)
        listed, better = _screen(view, costs, length if view.model_error_evidence else LISTED)
        if len(kept) == len(costs) or (better <= chosen and not view.model_error_evidence):
            return found
        chosen, starts = chosen | listed, [winner]
    return replace(found, exhausted=not better <= set(kept))
