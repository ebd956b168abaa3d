"""Series that are sampled too coarsely for their detail to be told from noise."""

import numpy as np

from subtsbr_cli.errors import Notice
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.problem.goals import Goal
from subtsbr_cli.result.model import Equation

# A sine at six points to the cycle changes by its standard deviation from point to point.
COARSE_STEP = 1.0
# With its spline's knots this many points apart, a series is slow, and only its noise is fast.
SLOW = 8.0
# An equation that leaves less than this share of its target has followed the data after all.
FOLLOWED = 0.02


def coarseness_notices(data: Dataset, goal: Goal, equation: Equation) -> list[Notice]:
    if equation.derivative != "weak" or len(data.axes) > 1 or (equation.residual or 0) < FOLLOWED:
        return []
    (grid,), coarse = data.grids, []
    read = {variable for variable, _ in data.sources(goal).values()}
    for name in (one for one in data.names.states if one in read):
        cleaned = data.clean(grid, name, repair=True)
        steps = grid.axes[0].changes(cleaned.values)
        rough = np.mean(steps**2) > COARSE_STEP**2 * cleaned.values.var()
        if rough and cleaned.smoothed.spacing[0] < SLOW:
            coarse.append(name)
    if not coarse:
        return []
    message = (
        f"From one sample to the next, the change in {', '.join(coarse)} is larger than the "
        "standard deviation. Either noise dominates, or there are under about six samples to a "
        "cycle, and detail passes for noise. The terms may then be wrong. Sample faster."
    )
    return [Notice("poor_fit" if equation.terms else "empty_model", message)]
