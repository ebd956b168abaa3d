"""Choosing among thresholds without refinement. The criterion cannot: it favours dropping terms."""

from collections.abc import Sequence

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.inference.subtsbr import SubtsbrRun
from subtsbr_cli.robust import robust_scale
from subtsbr_cli.selection.error_model import CUTOFF, DISCRETISATION, TINY
from subtsbr_cli.selection.prior import MAX_EFFECTIVE_ROWS
from subtsbr_cli.selection.whitening import correlation_length


def choose_threshold(data: Floats, penalties: Floats, runs: Sequence[SubtsbrRun]) -> SubtsbrRun:
    """The run whose winner, with its weights as they stand, scores best on all the rows of [Φ η].

    The score is n log(mean square + floor) plus the terms' penalties. Outliers and the number n of
    independent rows are judged from the winner that comes closest.
    """
    if len(runs) == 1:
        return runs[0]
    winners = [run.models[0] for run in runs]
    residuals = [data[:, list(winner.support)] @ winner.mean - data[:, -1] for winner in winners]
    closest = min(residuals, key=robust_scale)
    floor = DISCRETISATION**2 * float(np.mean(data[:, -1] ** 2)) + TINY
    cap = CUTOFF**2 * (robust_scale(closest) ** 2 + floor)
    rows = min(len(data) / correlation_length(closest), MAX_EFFECTIVE_ROWS)
    scores = [
        rows * np.log(np.minimum(residual**2, cap).mean() + floor)
        + penalties[list(winner.support)].sum()
        for residual, winner in zip(residuals, winners, strict=True)
    ]
    return runs[int(np.argmin(scores))]
