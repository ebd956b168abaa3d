"""Any fitter's estimates as a result's equations, parameters and covariance."""

import math
from collections.abc import Sequence
from itertools import count

import numpy as np

from subtsbr_cli.answers.answer import Answer, Fitted
from subtsbr_cli.inference.posterior import WeightPosterior, adjusted_criterion
from subtsbr_cli.model.estimate import Alternative, Comparison, Estimate
from subtsbr_cli.model.forms import (
    LEAST_DIGITS,
    constants_of,
    forms_in,
    rounded,
    term_texts,
    with_numbers,
)
from subtsbr_cli.model.system import Key, ParameterKey, WeightKey
from subtsbr_cli.result.model import (
    DroppedTerm,
    Equation,
    JointCovariance,
    ParameterEstimate,
    Rival,
    Weight,
)
from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.term import Term
from subtsbr_cli.terms.writing import written

# Rivals less probable than this are not close.
LEAST_RIVAL = 0.01
RIVALS_LISTED = 5
# A constant inside a term is written to this many more digits than its deviation has when all else
# is fixed, so that the written law solves as the fitted one does.
SPARE_DIGITS = 1
MOST_DIGITS = 12


def _constant_names(estimate: Estimate) -> dict[str, str]:
    """c1, c2 and so on for the constants inside forms, passing over the user's own names."""
    declared = estimate.system.names.declared
    free = (f"c{number}" for number in count(1) if f"c{number}" not in declared)
    return {name: next(free) for form in forms_in(estimate.system.laws) for name in form.constants}


def _written_constants(answer: Answer) -> dict[str, float]:
    estimate, constants = answer.estimate, constants_of(answer.law, answer.estimate.values)
    if not constants:
        return {}
    stds = np.sqrt(estimate.covariance.diagonal())
    correlation = estimate.covariance / np.outer(stds, stds)
    precisions = np.linalg.pinv(correlation, 1e-15, hermitian=True).diagonal() / stds**2
    precision_of = dict(zip(estimate.values, precisions, strict=True))
    for name, value in constants.items():
        sharpness = abs(value) * abs(precision_of[ParameterKey(name)]) ** 0.5
        digits = math.ceil(math.log10(max(sharpness, 1.0))) + SPARE_DIGITS
        constants[name] = rounded(value, min(max(digits, LEAST_DIGITS), MOST_DIGITS))
    return constants


def _rival(rival: Alternative) -> Rival:
    texts = term_texts(list(rival.weights), rival.constants)
    weights = dict(zip(texts, rival.weights.values(), strict=True))
    return Rival(terms=weights, probability=min(rival.probability, 1.0))


def _weight_records(answer: Answer) -> list[Weight]:
    estimate, comparison = answer.estimate, answer.comparison
    constants, stds, records = _written_constants(answer), estimate.stds, []
    symbols = {inner: ex.Symbol(name) for inner, name in _constant_names(estimate).items()}
    for term in answer.law.terms:
        key, shown, form = WeightKey(answer.place, term), with_numbers(term, constants), None
        if shown is not term:
            form = str(Term.from_expression(ex.substitute(term.expression, symbols)))
        weight = Weight(
            term=str(shown),
            factors=shown.powers,
            mean=estimate.values[key],
            std=stds[key],
            support=min(comparison.support(term), 1.0) if comparison else None,
            form=form,
        )
        records.append(weight)
    return records


def _about_comparison(comparison: Comparison | None) -> dict[str, object]:
    if comparison is None:
        return {}
    close = [rival for rival in comparison.rivals if rival.probability >= LEAST_RIVAL]
    texts = term_texts([term for term, _, _ in comparison.dropped], comparison.answer.constants)
    return {
        "probability": min(comparison.answer.probability, 1.0),
        "rivals": [_rival(rival) for rival in close[:RIVALS_LISTED]],
        "dropped": [
            DroppedTerm(term=text, mean=weight, worth=worth)
            for text, (_, weight, worth) in zip(texts, comparison.dropped, strict=True)
        ],
    }


def _about_rows(answer: Answer, table_rows: int) -> dict[str, object]:
    if answer.rows is None:
        candidates = len(answer.goal.candidates)
        return {"candidates": candidates, "rows": table_rows, "rows_used": table_rows}
    solution = answer.rows.solution
    return {
        "residual": answer.residual,
        "S": solution.outcome.size or None,
        "L": solution.outcome.count or None,
        "derivative": answer.rows.problem.scheme,
        "candidates": len(solution.goal.candidates),
        "rows": len(answer.rows.trace.observed),
        "rows_used": int(solution.selected.kept.sum())
        if solution.selected
        else solution.outcome.size,
    }


def equation_record(answer: Answer, table_rows: int) -> Equation:
    law, settings, weights = answer.law, answer.goal.settings, _weight_records(answer)
    covariance = answer.estimate.covariance_of(
        [WeightKey(answer.place, term) for term in law.terms]
    )
    means = np.array([weight.mean for weight in weights])
    criterion = WeightPosterior(tuple(range(len(means))), means, covariance).criterion
    equation = Equation(
        target=str(law.left_side),
        criterion=criterion if math.isfinite(criterion) else None,
        terms=weights,
        covariance=covariance.tolist(),
        name=settings.name,
        where=settings.where,
        known=written(law.known) if law.known else None,
        solves_for=law.unknown if settings.implicit else None,
        threshold=None if settings.threshold == "auto" else settings.threshold,
        refined=settings.refine,
        seed=settings.seed,
    ).model_copy(update=_about_rows(answer, table_rows) | _about_comparison(answer.comparison))
    if equation.criterion is None:
        return equation
    adjusted = adjusted_criterion(equation.criterion, equation.rows_used or table_rows)
    return equation.model_copy(update={"adjusted_criterion": adjusted})


def _parameter_keys(estimate: Estimate) -> list[ParameterKey]:
    return [key for key in estimate.values if isinstance(key, ParameterKey)]


def parameter_records(fitted: Fitted) -> list[ParameterEstimate]:
    labels, records = fitted.data.table.run_labels, []
    for estimate in fitted.estimates:
        names, stds = _constant_names(estimate), estimate.stds
        for key in _parameter_keys(estimate):
            record = ParameterEstimate(
                name=names.get(key.name, key.name),
                mean=estimate.values[key],
                std=stds[key],
                run=None if key.run is None else labels[key.run],
            )
            records.append(record)
    return records


def joint_covariance(
    fitted: Fitted, equations: Sequence[Equation], parameters: Sequence[ParameterEstimate]
) -> JointCovariance:
    """Of every weight, equation by equation, and then of every parameter."""
    labels = [
        f"{equation.name or equation.target}: {weight.term}"
        for equation in equations
        for weight in equation.terms
    ]
    labels += [parameter.label for parameter in parameters]
    entries: list[tuple[Estimate, Key]] = [
        (answer.estimate, WeightKey(answer.place, term))
        for answer in fitted.answers
        for term in answer.law.terms
    ]
    for estimate in fitted.estimates:
        entries += [(estimate, key) for key in _parameter_keys(estimate)]
    matrix = np.zeros((len(labels), len(labels)))
    for estimate in fitted.estimates:
        own = {place: key for place, (owner, key) in enumerate(entries) if owner is estimate}
        places = np.array(list(own), dtype=np.int64)
        matrix[np.ix_(places, places)] = estimate.covariance_of(list(own.values()))
    return JointCovariance(labels=labels, matrix=matrix.tolist())
