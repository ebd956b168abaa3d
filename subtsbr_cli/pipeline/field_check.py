"""Solves a discovered PDE against its data, for the result's `fit` and its warning."""

import numpy as np

from subtsbr_cli.errors import InputError
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.result.model import ResultWarning
from subtsbr_cli.result.result import Result
from subtsbr_cli.result.system import first_order_system


def with_field_fit(result: Result, data: Dataset) -> Result:
    """`result` as it is, unless it is a PDE in one or two dimensions that can be solved."""
    names = data.names
    timed = data.axes == names.axes and np.ptp(data.table.columns[names.time]) != 0
    if len(names.space) not in (1, 2) or not timed:
        return result
    # These need SciPy's splines, which a single frame with given derivatives does without.
    from subtsbr_cli.diagnosis.solved_field import solved_field_notices
    from subtsbr_cli.pipeline.measured_field import measured_field
    from subtsbr_cli.simulation.field_fit import field_fit

    try:
        with np.errstate(all="ignore"):
            system = first_order_system(result)
            fit = field_fit(result, system, measured_field(data, system))
    except (InputError, ValueError, ArithmeticError):
        return result
    poor = [
        ResultWarning(code=one.code, reason=one.reason, message=one.message)
        for one in solved_field_notices(fit)
    ]
    return result.model_copy(
        update={"fit": {**result.fit, **fit.agreements}, "warnings": [*poor, *result.warnings]}
    )
