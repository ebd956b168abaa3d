"""The state at which a fixed system should start, to follow one run of noisy data."""

from dataclasses import replace

import numpy as np

from subtsbr_cli.model.law import Law, weight_symbol
from subtsbr_cli.model.system import ParameterKey, System, Values, WeightKey
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.table.table import Table
from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.expression import Expression, Number
from subtsbr_cli.trajectory.fitting.sampling import sample
from subtsbr_cli.trajectory.stage import check_system


def _all_known(system: System, values: Values) -> System:
    """The differential laws, with the numbers and the algebraic laws written into them."""
    known: dict[str, Expression] = {
        key.name: Number(value) for key, value in values.items() if isinstance(key, ParameterKey)
    }
    for place in system.order:
        law = system.laws[place]
        for position, term in enumerate(law.terms):
            known[weight_symbol(position)] = Number(values[WeightKey(place, term)])
        known[law.unknown] = ex.substitute(system.right_sides[place], known)
    unknowns = [law.unknown for law in system.laws if law.unknown in system.rates]
    laws = tuple(Law(unknown, known=known[unknown]) for unknown in unknowns)
    return replace(system, laws=laws, parameters={})


def fitted_start(system: System, values: Values, table: Table) -> dict[str, float] | None:
    """Each variable's value at the first row. None if the system cannot be solved on `table`.

    The table holds the time and `system.columns`. The system may be pushed along as far as the data
    need, so a start cannot rescue a wrong one.
    """
    system = _all_known(system, values)
    series = Dataset(system.names, system.constants, table, (), system.columns)
    record = sample(series, system, np.ones(len(table), dtype=np.bool_))
    solved = check_system(system, {}, record.with_inputs(system.inputs)) if record else None
    if solved is None:
        return None
    start = solved.final.regression.linearised.path[0].tolist()
    return dict(zip(system.variables, start, strict=True))
