"""Short models that fit the broad shape of a field, for when the usual search has gone astray.

Where large terms nearly cancel, no one of them explains the target, and their noise biases every
view from another model. Blurring the rows removes most of that noise, and a very wide beam finds
terms that only help together.
"""

import numpy as np
from scipy.linalg.blas import dsbmv

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.linear_algebra import column_norms
from subtsbr_cli.selection.generalised_least_squares import Model
from subtsbr_cli.selection.rows import Task
from subtsbr_cli.selection.scoring import penalties

# The beam's width times the number of candidates.
BEAM_VALUES = 120_000
# A term with less than this share of its squared norm outside a model adds nothing to it.
SPANNED = 1e-10
# Models are proposed up to this size, this many of each, if they leave at most this many times
# the squared residual of the model that they challenge.
MAX_TERMS, PROPOSED, REACH = 6, 4, 4.0
# Blurred rows count as this many independent ones, in weighing fit against simplicity.
ROWS = 50


def _extended(gram: Floats, supports: Ints) -> Floats:
    """The squared residual of each of `supports` with each candidate added."""
    rows = gram[supports]
    inside = np.linalg.solve(gram[supports[:, :, None], supports[:, None, :]], rows)
    squares = np.diag(gram) - np.einsum("bkj,bkj->bj", rows, inside)
    products = gram[-1] - np.einsum("bk,bkj->bj", rows[:, :, -1], inside)
    free = squares > SPANNED
    left = squares[:, -1:] - products**2 / np.where(free, squares, 1)
    return np.where(free, np.maximum(left, SPANNED), np.inf)[:, :-1]


def blurred_search(task: Task, process: Floats, rival: Model) -> list[Model]:
    """Models with no more terms than `rival`. `process` is the rows' overlap, which blurs them."""
    blurred = np.column_stack(
        [dsbmv(len(process) - 1, 1.0, process, column, lower=1) for column in task.data.T]
    )
    norms, costs = column_norms(blurred), penalties(task)
    gram = (blurred / norms).T @ (blurred / norms)
    own = list(rival.support)
    reach = REACH * _extended(gram, np.array([own[:-1]]))[0, own[-1]]
    width, found = max(BEAM_VALUES // len(gram), 1), []
    supports = np.zeros((1, 0), dtype=np.int64)
    for size in range(1, min(len(own), MAX_TERMS) + 1):
        left = _extended(gram, supports)
        scores = ROWS * np.log(left) + costs[supports].sum(axis=1)[:, None] + costs
        order = np.argsort(scores, axis=None, kind="stable")[: size * width]
        parent, term = np.divmod(order[np.isfinite(scores.ravel()[order])], len(costs))
        grown = np.sort(np.column_stack([supports[parent], term]), axis=1)
        distinct = np.sort(np.unique(grown, axis=0, return_index=True)[1])[:width]
        supports = grown[distinct]
        for support in supports[:PROPOSED][left[parent, term][distinct[:PROPOSED]] < reach]:
            weights = np.linalg.solve(gram[np.ix_(support, support)], gram[support, -1])
            found.append(Model(tuple(support.tolist()), weights * norms[-1] / norms[support]))
    return found
