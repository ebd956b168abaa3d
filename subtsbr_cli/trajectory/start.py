"""The state at which a fixed system should start, to follow one run of noisy data."""

from dataclasses import replace

import numpy as np

from subtsbr_cli.model.law import weight_symbol
from subtsbr_cli.model.system import ParameterKey, System, Values, WeightKey
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.table.table import Table
from subtsbr_cli.terms import expression as ex
from subtsbr_cli.trajectory import system as fitted
from subtsbr_cli.trajectory.fitting.sampling import sample
from subtsbr_cli.trajectory.stage import run_stage


def fitted_start(system: System, values: Values, table: Table) -> dict[str, float] | None:
    """Each variable's value at the first row. None if the system cannot be solved on `table`.

    The table holds the time and `system.columns`. The model may be pushed along as far as the data
    need, so a start cannot rescue a wrong one.
    """
    known: dict[str, ex.Expression] = {
        key.name: ex.Number(value) for key, value in values.items() if isinstance(key, ParameterKey)
    }
    laws = []
    for place in system.order:
        law = system.laws[place]
        own = {
            weight_symbol(position): ex.Number(values[WeightKey(place, term)])
            for position, term in enumerate(law.terms)
        }
        known[law.unknown] = side = ex.substitute(law.right_side, {**known, **own})
        if law.unknown in system.rates:
            laws.append(
                fitted.Law(law.unknown, system.rates.index(law.unknown), [], [], known=side)
            )
    model = fitted.System(
        system.names, system.constants, system.variables, system.measured, tuple(laws)
    )
    signals = tuple((name, delayed) for name, delayed, _ in system.inputs)
    model = replace(model, signals=signals, initial=system.initial)
    series = Dataset(system.names, system.constants, table, (), system.columns)
    record = sample(series, model, np.ones(len(table), dtype=np.bool_))
    outcome = run_stage(model, record, [(model.empty, {})], search=False) if record else None
    if outcome is None:
        return None
    first = outcome.posterior.regression.at.path[0].tolist()
    return dict(zip(system.variables, first, strict=True))
