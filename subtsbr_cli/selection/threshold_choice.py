"""Choosing among thresholds without refinement. The criterion cannot: it favours dropping terms."""

from collections.abc import Sequence

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.inference.subtsbr import Outcome
from subtsbr_cli.robust import robust_scale
from subtsbr_cli.selection.error_model import CUTOFF, DISCRETISATION, TINY
from subtsbr_cli.selection.prior import MAX_EFFECTIVE_ROWS
from subtsbr_cli.selection.whitening import correlation_length


def choose_threshold(data: Floats, penalties: Floats, outcomes: Sequence[Outcome]) -> Outcome:
    """The outcome whose winner, as it stands, scores best on all the rows of [Φ η]."""
    if len(outcomes) == 1:
        return outcomes[0]
    winners = [outcome.models[0] for outcome in outcomes]
    residuals = [data[:, list(one.support)] @ one.mean - data[:, -1] for one in winners]
    closest = min(residuals, key=robust_scale)
    floor = DISCRETISATION**2 * float(np.mean(data[:, -1] ** 2)) + TINY
    cap = CUTOFF**2 * (robust_scale(closest) ** 2 + floor)
    rows = min(len(data) / correlation_length(closest), MAX_EFFECTIVE_ROWS)
    scores = [
        rows * np.log(np.minimum(residual**2, cap).mean() + floor)
        + penalties[list(one.support)].sum()
        for residual, one in zip(residuals, winners, strict=True)
    ]
    return outcomes[int(np.argmin(scores))]
