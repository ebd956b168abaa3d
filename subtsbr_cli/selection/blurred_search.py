"""Short models that fit the broad shape of a field, for when the usual search has gone astray.

Where large terms nearly cancel, no one of them explains the target, and their noise biases every
view from another model. Blurring the rows removes most of that noise, and a very wide beam finds
terms that only help together.
"""

import numpy as np
from scipy.linalg.blas import dsbmv

from subtsbr_cli.arrays import Floats
from subtsbr_cli.linear_algebra import residual_norm
from subtsbr_cli.selection.error_model import TINY
from subtsbr_cli.selection.generalised_least_squares import LinearModel, Task
from subtsbr_cli.selection.scoring import Scoring, penalties
from subtsbr_cli.selection.subset_search import Beam, SubsetSearch

# Models are proposed up to this size, past which a law is seldom short.
MAX_TERMS = 6
# This holds every pair among 45 candidates, and goes on to the largest size whatever it finds.
WIDE_BEAM = Beam(width=1_000, values=4_000_000, patience=MAX_TERMS)
# Models proposed of each size. Each costs a full fit.
PROPOSED = 4
# They leave at most this many times the squared residual of the model that they challenge.
REACH = 4.0
# Blurred rows count as this many independent ones, in weighing fit against simplicity.
BLURRED_ROWS = 50


def blurred_search(task: Task, process: Floats, rival: LinearModel) -> list[LinearModel]:
    """The best models, and the best of each size up to that of `rival`.

    `process` is the rows' overlap, which blurs them. The beam may meet a law only with a spare
    term, so it goes on past the size of `rival`, and descents then take such terms out.
    """
    columns = [dsbmv(len(process) - 1, 1.0, process, column, lower=1) for column in task.data.T]
    blurred = np.column_stack(columns)
    scoring = Scoring(BLURRED_ROWS, TINY, penalties(task))
    search = SubsetSearch(blurred, scoring, None, MAX_TERMS)
    best = search.ranked([], PROPOSED, np.inf, WIDE_BEAM)
    reach = REACH * residual_norm(blurred[:, list(rival.support)], blurred[:, -1]) ** 2
    subsets = best + search.simpler(len(rival.support), PROPOSED)
    return [
        LinearModel(support, subset.weights)
        for support, subset in {subset.support: subset for subset in subsets}.items()
        if subset.score < scoring.score(support, reach)
        # The usual search has tried the models that only add to the rival.
        and not set(rival.support) <= set(support)
    ]
