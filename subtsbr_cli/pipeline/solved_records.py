"""What the trajectory stage found, as the records of a result."""

from dataclasses import replace

import numpy as np

from subtsbr_cli.arrays import Ints
from subtsbr_cli.grids.dropped import locate
from subtsbr_cli.inference.posterior import Posterior
from subtsbr_cli.notices import Notice, data_notice
from subtsbr_cli.pipeline.records import LEAST_RIVAL, RIVALS_LISTED, weight_records
from subtsbr_cli.pipeline.trajectories import Solved
from subtsbr_cli.result.diagnostics import FitTrace
from subtsbr_cli.result.model import Agreement, Equation, Rival, Start
from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.term import Term
from subtsbr_cli.trajectory.inner_constants import digits_of, inner_names, with_names, with_numbers
from subtsbr_cli.trajectory.system import PLAIN

# Two laws are spellings of one if they differ by under this share, even beyond the data.
SAME_LAW = 0.03


def relation_of(solved: Solved, law: int) -> tuple[Term, dict[Term, float]]:
    """A law's left side, and the terms on its right with their weights."""
    posterior = solved.outcome.posterior
    own, fit = posterior.shooting.system.laws[law], posterior.fit
    left = fit.model.left_sides[law]
    digits = digits_of(posterior)
    right = {
        with_numbers(own.terms[term], fit.values, digits): fit.values[law, term]
        for term in fit.model.supports[law]
    }
    return Term.of(own.unknown) if left == PLAIN else own.terms[left], right


def decided_equation(solved: Solved, law: int, proposal: Equation) -> Equation:
    """The regression's record of an equation, with the stage's terms and posterior."""
    posterior, alternatives = solved.outcome.posterior, solved.outcome.alternatives
    model, terms = posterior.fit.model, posterior.shooting.system.laws[law].terms
    (left, right), support = relation_of(solved, law), model.supports[law]
    places = [posterior.keys.index((law, term)) for term in support]
    own = Posterior(
        support, np.array([*right.values()]), posterior.covariance[np.ix_(places, places)]
    )
    chances: dict[tuple[int, ...], float] = {}
    rivals: dict[tuple[int, ...], dict[str, float]] = {}
    for one in alternatives:
        other = one.model.supports[law]
        if (
            one.differences is not None
            and one.differences[law] < SAME_LAW
            and not set(other) > set(support)
        ):
            other = support
        if one.model.left_sides[law] != model.left_sides[law]:
            # It has another left side, so it cannot be written as a rival of this equation.
            continue
        chances[other] = chances.get(other, 0.0) + one.probability
        rivals.setdefault(
            other,
            {
                str(with_numbers(terms[term], one.values, {})): one.values[law, term]
                for term in other
            }
            if other != support
            else {},
        )
    ranked = sorted((one for one in chances if one != support), key=lambda one: -chances[one])
    written, inner = dict(zip(support, right, strict=True)), inner_names(posterior)
    fields = weight_records(own, written, chances, proposal.rows_used or len(posterior.fit.path))
    fields["terms"] = [
        one.model_copy(update={"form": with_names(terms[term], inner)})
        for one, term in zip(fields["terms"], support, strict=True)
    ]
    return proposal.model_copy(
        update={
            "target": str(left),
            **fields,
            "rivals": [
                Rival(terms=rivals[one], probability=chances[one])
                for one in ranked[:RIVALS_LISTED]
                if chances[one] >= LEAST_RIVAL
            ],
        }
    )


def agreements(solved: Solved) -> dict[str, Agreement]:
    posterior = solved.outcome.posterior
    system, found = posterior.shooting.system, posterior.agreement
    # A delayed state is read from the data, which ties the solution to them once a lag.
    lags = [
        ex.evaluate(
            lag,
            {
                **system.constants,
                **{str(key[0]): value for key, value in posterior.fit.values.items()},
            },
        )
        for at, goal in enumerate(solved.goals)
        for term in (*relation_of(solved, at)[1], *dict(goal.given))
        for name, lag in term.delays
        if name in system.variables
    ]
    delayed = min(lags, default=None)
    forcing = {
        system.names.split(law.unknown)[0]: float(found.forcing[law.position]) or None
        for law in system.laws
        if found.forcing is not None
    }
    return {
        name: Agreement(
            error=error if np.isfinite(error) else None,
            noise=noise if np.isfinite(noise) else None,
            horizon=found.horizon or delayed,
            forcing=forcing.get(name),
        )
        for name, error, noise in zip(system.measured, found.errors, found.noise, strict=True)
    }


def noise_of(solved: Solved) -> dict[str, float]:
    """The standard deviation of each state's noise, unless random forcing is mixed up in it."""
    posterior = solved.outcome.posterior
    sizes = (posterior.agreement.noise * posterior.shooting.record.scales).tolist()
    found = zip(posterior.shooting.system.measured, sizes, strict=True)
    return {
        name: size
        for name, size in found
        if posterior.agreement.forcing is None and np.isfinite(size)
    }


def starts(solved: Solved) -> list[Start]:
    posterior = solved.outcome.posterior
    shooting, labels = posterior.shooting, solved.data.table.run_labels
    nodes, variables = shooting.record.nodes, shooting.system.variables
    return [
        Start(
            run=labels[nodes.run[node]],
            time=shooting.record.origins[nodes.run[node]] + nodes.times[node],
            state=dict(zip(variables, posterior.fit.path[node].tolist(), strict=True)),
        )
        for node in shooting.openings.tolist()
    ]


def solved_trace(solved: Solved, law: int, trace: FitTrace | None) -> FitTrace:
    """`trace` with the residuals of the solved model, if the law's state was measured."""
    regression = solved.outcome.posterior.regression
    system, state = regression.shooting.system, regression.shooting.record.places[1]
    name = system.names.split(system.laws[law].unknown)[0]
    own = state == (system.measured.index(name) if name in system.measured else -1)
    return replace(trace or FitTrace(*np.empty((4, 0))), residuals=regression.residuals[own])


def unused_row_notices(solved: Solved) -> list[Notice]:
    data, nodes = solved.data, solved.outcome.record.nodes
    table, unused = data.table, data.mask(solved.goals[0]).copy()
    columns = solved.outcome.posterior.shooting.system.columns
    unused[nodes.rows] = ~np.any(
        [np.isfinite(table.columns[name][nodes.rows]) for name in columns], axis=0
    )
    origins = solved.outcome.record.origins[table.run]
    unused &= (
        ~(table.columns[data.names.time] < origins + solved.lead * (1 + 1e-9))
        if solved.lead
        else True
    )
    if not unused.any():
        return []
    message = (
        f"{unused.sum()} of {len(table)} rows were dropped: they repeat another row, stand alone "
        f"in their run, or lack {' or '.join([data.names.time, *columns])} "
        f"({locate(table, np.flatnonzero(unused))})."
    )
    return [data_notice("unusable_rows", message)]


def judged_cells(solved: Solved) -> dict[str, Ints]:
    """For each measured state, the table rows of its outlying and its clipped cells."""
    nodes, table = solved.outcome.record.nodes, solved.data.table
    return {
        name: nodes.rows[
            outlying | (np.isfinite(values) & (values != table.columns[name][nodes.rows]))
        ]
        for name, outlying, values in zip(
            solved.outcome.posterior.shooting.system.measured,
            nodes.outlying.T,
            nodes.values.T,
            strict=True,
        )
    }
