"""What a result says of its solved model: how closely it follows, and how it was solved."""

import math
from typing import Any

import numpy as np

from subtsbr_cli.answers.answer import Answer, Fitted
from subtsbr_cli.model.system import ParameterKey
from subtsbr_cli.result.model import Agreement, DataSummary, Start
from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.writing import written
from subtsbr_cli.trajectory.formulation import sign_arguments
from subtsbr_cli.trajectory.stage import SolvedModel


def _algebraic_agreement(answer: Answer) -> Agreement | None:
    """A law that gives a state outright is solved by evaluating it."""
    trace = answer.trace
    if answer.rows is None or answer.law.where or not trace.observed.std():
        return None
    gaps = np.delete(trace.observed - trace.fitted, answer.rows.outlying) / trace.observed.std()
    error = float(np.sqrt(np.mean(gaps**2)))
    return Agreement(error=error, noise=min(float(np.diff(gaps).std()) / 2**0.5, error))


def _shortest_lag(solved: SolvedModel) -> float | None:
    """A delayed state is read from the data, which ties the solution to them once in each lag."""
    values = dict(solved.system.constants)
    for key, value in solved.final.fit.values.items():
        if isinstance(key, ParameterKey):
            values[key.name] = value
    lags = [float(ex.evaluate(lag, values)) for _, lag in solved.system.delayed_states]
    return min(lags, default=None)


def _solved_agreements(solved: SolvedModel) -> dict[str, Agreement]:
    system, errors = solved.system, solved.final.solved
    forcing = {}
    if errors.forcing is not None:
        sizes = errors.forcing[solved.final.shooting.governed].tolist()
        forcing = dict(zip(system.states, sizes, strict=True))
    return {
        name: Agreement(
            error=error if math.isfinite(error) else None,
            noise=noise if math.isfinite(noise) else None,
            horizon=errors.horizon or _shortest_lag(solved),
            forcing=forcing.get(name) or None,
        )
        for name, error, noise in zip(system.measured, errors.errors, errors.noise, strict=True)
    }


def agreements(fitted: Fitted, summary: DataSummary) -> dict[str, Agreement]:
    """For each measured state. One that no law was solved for has only its noise."""
    records = {}
    for state in fitted.data.names.states:
        std = float(np.nanstd(fitted.data.table.columns[state]))
        known = std and state in summary.noise
        records[state] = Agreement(noise=min(summary.noise[state] / std, 1.0) if known else None)
    for answer in fitted.answers:
        if answer.law.unknown in records and (agreement := _algebraic_agreement(answer)):
            records[answer.law.unknown] = agreement
    return records | (_solved_agreements(fitted.solved) if fitted.solved else {})


def how_it_was_solved(fitted: Fitted) -> dict[str, Any]:
    """The fields with which a simulation retraces the fit."""
    if fitted.solved is None:
        return {}
    system, path = fitted.solved.system, fitted.solved.final.fit.path
    record, labels = fitted.solved.final.shooting.record, fitted.data.table.run_labels
    starts = [
        Start(
            run=labels[record.nodes.run[node]],
            time=record.origins[record.nodes.run[node]] + record.nodes.times[node],
            state=dict(zip(system.variables, path[node].tolist(), strict=True)),
        )
        for node in record.run_starts.tolist()
    ]
    signed = sign_arguments(law.right_side for law in system.laws)
    return {
        "starts": starts,
        "interpolation": {
            name: way for name, _, way in system.inputs if name not in system.variables
        },
        "sign_widths": {written(argument): system.sign_widths[argument] for argument in signed},
    }
