"""Solves a discovered PDE against its data, for the result's `fit` and its warning."""

from typing import TYPE_CHECKING

import numpy as np

from subtsbr_cli.errors import InputError
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.result.model import Findings
from subtsbr_cli.result.read_back import estimate_of

if TYPE_CHECKING:
    from subtsbr_cli.simulation.patches.verdict import FieldFit


def check_field(result: Findings, data: Dataset) -> "FieldFit | None":
    """None unless `result` is a PDE in one or two dimensions that can be solved on `data`."""
    names = data.names
    timed = data.axes == names.axes and np.ptp(data.table.columns[names.time]) != 0
    if len(names.space) not in (1, 2) or not timed:
        return None
    # These need SciPy's splines, which a single frame with given derivatives does without.
    from subtsbr_cli.simulation.patches.measured_field import measured_field
    from subtsbr_cli.simulation.patches.verdict import field_fit

    try:
        estimate = estimate_of(result)
        system = estimate.system
        if set(system.states) & set(names.hidden) or any(law.delays for law in system.laws):
            return None
        field = measured_field(data, system)
    except InputError:
        # The equations form no system in time, or the rows form no grid.
        return None
    # A wrong law may overflow, and a hole leaves a mean of nothing.
    with np.errstate(all="ignore"):
        return field_fit(estimate, field)
