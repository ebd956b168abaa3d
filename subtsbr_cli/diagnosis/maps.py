"""Data that jump from each row to the next by a map, and were given as an ODE."""

import numpy as np

from subtsbr_cli.notices import Notice
from subtsbr_cli.problem.bases.monomials import products
from subtsbr_cli.terms.names import NEXT
from subtsbr_cli.terms.term import Term
from subtsbr_cli.trajectory.posterior import Posterior

# A sine at six points to the cycle changes by its standard deviation from point to point.
JUMPS = 1.0
# A map explains the data if it leaves under this share of their spread, and of the ODE's error.
EXPLAINS, BETTER = 0.3, 0.5
# Rows that are needed for each term of the map, whose degree is at most this.
ROWS_PER_TERM, DEGREE = 4, 3
MOST_STATES = 6


def map_notices(posterior: Posterior) -> list[Notice]:
    system, record = posterior.shooting.system, posterior.shooting.record
    pairs = (
        ~record.nodes.first[1:] & record.observed[1:].all(axis=1) & record.observed[:-1].all(axis=1)
    )
    before, after = (
        record.data[part][pairs] / record.scales for part in (slice(-1), slice(1, None))
    )
    if system.discrete or len(system.measured) > MOST_STATES or not pairs.any():
        return []
    factors = list(map(Term.of, system.measured))
    for degree in (
        range(1, DEGREE + 1) if np.mean((after - before) ** 2, axis=0).max() > JUMPS**2 else ()
    ):
        terms = products(factors, [], degree, len(system.measured) ** DEGREE + DEGREE + 2**DEGREE)
        values = dict(zip(system.measured, before.T, strict=True))
        design = np.column_stack(
            [np.broadcast_to(term.evaluate(values), len(before)) for term in terms]
        )
        left = float(
            np.sqrt(
                np.mean((design @ np.linalg.lstsq(design, after)[0] - after) ** 2, axis=0)
            ).max()
        )
        if len(before) >= ROWS_PER_TERM * len(terms) and left < min(
            EXPLAINS, BETTER * posterior.agreement.errors.max()
        ):
            targets = ", ".join(name + NEXT for name in system.measured)
            message = (
                f"The data follow a map: each row gives the next to within {left:.0%} of the "
                f"spread, which no ODE found here does. Use targets: [{targets}]."
            )
            return [Notice("poor_fit", "follows_a_map", message)]
    return []
