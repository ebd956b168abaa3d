"""A large basis is screened for each equation, so that the costly steps see only a few terms.

This is iterated sure independence screening (Fan and Lv, 2008): forward selection proposes, and
the winner among its proposals must then leave nothing for any other candidate to explain. Unlike
the subset search it never factors the whole matrix, so a step costs only rows x candidates.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.limits import MAX_UNSCREENED_TERMS
from subtsbr_cli.linear_algebra import column_norms
from subtsbr_cli.selection.error_model import TINY, ErrorModel, fit_error_model, noise_only
from subtsbr_cli.selection.generalised_least_squares import EMPTY, LinearModel, Task
from subtsbr_cli.selection.refine import Proposer, refine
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


class _Screened(NamedTuple):
    listed: set[int]
    improving: set[int]
    """Those of them that would lower the model's score on their own."""


def _screen(error_model: ErrorModel, costs: Floats, length: int) -> _Screened:
    """About `length` candidates beyond the model that the errors are calibrated to."""
    task, base = error_model.task, error_model.whitened
    design, residuals = base.whitener.whiten(task.rows.design), base.residuals
    kept = error_model.errors.good_rows(residuals)
    if base.model.support and not kept.all():
        design, residuals = design[kept], residuals[kept]
    rows, columns, norms = len(residuals), np.array(task.candidates), column_norms(design)
    floor = rows * error_model.errors.floor + TINY
    # For each unit candidate: its squared norm outside the terms taken, and its product with the
    # residual that they leave. The rows of `basis` are orthonormal, and span those terms.
    squares, products = np.ones(len(costs)), (residuals @ design / norms)[columns]
    basis, to_take = np.empty((0, rows)), list(base.model.support)
    listed, improving = set[int](), set[int]()
    while len(listed) < length and 2 * len(basis) < rows and squares.max() > SPANNED:
        if to_take:
            term = to_take.pop()
        else:
            explained = products**2 / np.maximum(squares, SPANNED) / (residuals @ residuals + floor)
            changes = rows * np.log(np.maximum(1 - explained, SPANNED)) + costs
            changes[squares <= SPANNED] = np.inf
            best = np.argpartition(changes, LISTED)[:LISTED]
            term = int(best[changes[best].argmin()])
            if not listed:
                improving = set(best[changes[best] < 0].tolist())
            listed.update(best.tolist())
        direction = design[:, columns[term]] / norms[columns[term]]
        # A second pass of Gram-Schmidt restores the orthogonality that rounding costs the first.
        for _ in range(2):
            direction = direction - (basis @ direction) @ basis
        direction /= np.linalg.norm(direction) or 1.0
        overlaps, step = (direction @ design / norms)[columns], direction @ residuals
        squares -= overlaps**2
        squares[term] = 0.0
        products -= step * overlaps
        residuals = residuals - step * direction
        basis = np.vstack([basis, direction])
    return _Screened(listed, improving)


def _among(task: Task, kept: Sequence[int], costs: Floats) -> Task:
    """`task` with only the `kept` candidates, which cost what they do in the whole basis."""
    return replace(
        task,
        candidates=tuple(task.columns(tuple(kept))),
        complexity=task.complexity[list(kept)],
        free=tuple(map(kept.index, task.free)),
        costs=costs[list(kept)],
    )


def screen_and_refine(
    task: Task, propose: Proposer, starts: Sequence[LinearModel] = ()
) -> SelectedModel:
    """As `refine`. Outliers among pointwise rows would mislead a screen, so they seldom get one."""
    pointwise = task.rows.process is None
    if len(task.candidates) <= (MAX_UNSCREENED_TERMS if pointwise else SEARCHED_OUTRIGHT):
        return refine(task, propose, starts)
    costs, empty_errors = penalties(task), fit_error_model(task, EMPTY)
    shortlist = set(task.free).union(*(start.support for start in starts))
    for length in LENGTHS:
        # Terms that help only together escape a screen, and they are mostly among the simplest.
        shortlist.update(np.argsort(costs, kind="stable")[: length // 4].tolist())
        shortlist |= _screen(empty_errors, costs, length).listed
        kept = sorted(shortlist)
        local = [replace(start, support=tuple(map(kept.index, start.support))) for start in starts]
        narrowed, known_errors = _among(task, kept, costs), None if pointwise else empty_errors
        selected = refine(narrowed, propose, local, known_errors).renumbered(kept)
        winner = LinearModel(selected.posterior.support, selected.posterior.mean)
        calibrate = fit_error_model if selected.model_error_evidence else noise_only
        errors = calibrate(task, winner)
        further = length if errors.model_error_evidence else LISTED
        listed, improving = _screen(errors, costs, further)
        if len(kept) == len(costs) or (improving <= shortlist and not errors.model_error_evidence):
            return selected
        shortlist |= listed
        starts = [winner]
    return replace(selected, exhausted=not improving <= set(kept))
