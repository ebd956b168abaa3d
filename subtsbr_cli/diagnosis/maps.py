"""The check for data that jump from each row to the next by a map, and were given as an ODE."""

from collections.abc import Iterator, Sequence

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.diagnosis.context import Context
from subtsbr_cli.problem.bases.monomials import products
from subtsbr_cli.terms.names import NEXT
from subtsbr_cli.terms.term import Term

# A sine at six points to the cycle changes by its standard deviation from point to point.
JUMP = 1.0
# A map explains the data if it leaves under this share of their scale...
MAP_ERROR = 0.3
# ...and under this share of the ODE's error.
SHARE_OF_ODE_ERROR = 0.5
ROWS_PER_TERM = 4
HIGHEST_DEGREE = 3
MOST_STATES = 6
# More than the monomials that there are within those two limits.
MOST_TERMS = 100


def _map_errors(names: Sequence[str], before: Floats, after: Floats) -> Iterator[float]:
    """Of the worst state, under a polynomial map of each degree that there are rows for."""
    values = dict(zip(names, before.T, strict=True))
    for degree in range(1, HIGHEST_DEGREE + 1):
        terms = products([Term.of(name) for name in names], [], degree, MOST_TERMS)
        if len(before) >= ROWS_PER_TERM * len(terms):
            columns = [np.broadcast_to(term.evaluate(values), len(before)) for term in terms]
            design = np.column_stack(columns)
            gaps = design @ np.linalg.lstsq(design, after)[0] - after
            yield float(np.sqrt(np.mean(gaps**2, axis=0)).max())


def follows_a_map(context: Context) -> Iterator[str]:
    solved = context.fitted.decided
    if solved is None or solved.system.discrete or len(solved.system.measured) > MOST_STATES:
        return
    names, record = solved.system.measured, solved.final.shooting.record
    complete = np.asarray(record.observed.all(axis=1))
    pairs = ~record.nodes.starts_segment[1:] & complete[1:] & complete[:-1]
    before, after = record.data[:-1][pairs] / record.scales, record.data[1:][pairs] / record.scales
    if not pairs.any() or np.mean((after - before) ** 2, axis=0).max() <= JUMP**2:
        return
    bar = min(MAP_ERROR, SHARE_OF_ODE_ERROR * solved.final.solved.errors.max())
    for error in _map_errors(names, before, after):
        if error < bar:
            targets = ", ".join(name + NEXT for name in names)
            yield (
                f"The data follow a map: each row gives the next to within {error:.0%} of the "
                f"spread, which no ODE found here does. Use targets: [{targets}]."
            )
            return
