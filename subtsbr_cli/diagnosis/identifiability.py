"""Checks for parameters that the data do not determine, or determine only in combination."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from subtsbr_cli.diagnosis.context import Context
from subtsbr_cli.errors import listing
from subtsbr_cli.model.estimate import Estimate
from subtsbr_cli.model.system import Key, Parameter, ParameterKey, WeightKey
from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.expression import Expression
from subtsbr_cli.trajectory.fitting.gauss_newton import Fit
from subtsbr_cli.trajectory.stage import SolvedModel

# A parameter is vague if its deviation is this share of its size.
VAGUE = 0.6
# Two numbers that are this closely correlated trade off against each other.
TIED = 0.995
# An estimate sits on a bound that is within this many deviations.
ON_BOUND = 0.05
# Another optimum counts if its deviance is within this of the best...
AS_GOOD = 4.0
# ...if some parameter lies this many deviations away...
ELSEWHERE = 5.0
# ...and if a hidden state differs by this share of its size.
UNLIKE = 0.1


class _Assessed(NamedTuple):
    """One value of a parameter of the user's."""

    name: str
    label: str
    mean: float
    std: float
    bounds: Parameter
    tied: bool
    vague: bool


def _assessed(context: Context, estimate: Estimate) -> Iterator[_Assessed]:
    system, labels = estimate.system, context.fitted.data.table.run_labels
    declared = system.names.parameters
    keys = [key for key in estimate.values if isinstance(key, WeightKey) or key.name in declared]
    covariance = estimate.covariance_of(keys)
    stds = np.sqrt(covariance.diagonal())
    for key, row, std in zip(keys, covariance, stds.tolist(), strict=True):
        if isinstance(key, WeightKey):
            continue
        mean, bounds = estimate.values[key], system.parameters[key.name]
        tied = np.count_nonzero(np.abs(row) > TIED * std * stds) > 1
        size = abs(mean)
        if not tied:
            # A value that may well be zero is judged against the size that it might have had.
            size = max(size, min(context.fitted.sizes[key.name], (bounds.high - bounds.low) / 2))
        label = key.name if key.run is None else f"{key.name} ({labels[key.run]})"
        yield _Assessed(key.name, label, mean, std, bounds, bool(tied), std > VAGUE * size)


def on_a_bound(context: Context) -> Iterator[str]:
    for estimate in context.fitted.estimates:
        for value in _assessed(context, estimate):
            for side, bound in (("min", value.bounds.low), ("max", value.bounds.high)):
                if not value.vague and abs(value.mean - bound) < ON_BOUND * value.std:
                    yield (
                        f"{value.label} sits on its {side} of {bound:g}, so the data would take it "
                        "further, and its std means little. Move the bound, or check the term "
                        "that holds it."
                    )


def _combination(
    first: str, second: str, means: Mapping[str, float], expressions: Sequence[Expression]
) -> str | None:
    """Their product, ratio, sum or difference, if the model reads them through nothing else."""
    a, b = means[first], means[second]
    names = sorted({name for expression in expressions for name in ex.symbols(expression)})
    rng = np.random.default_rng(0)
    base: dict[str, Any] = {name: rng.uniform(0.5, 1.5, 5) for name in names} | dict(means)
    base[ex.DELAY] = lambda name, lag: base[name] * (2 + np.sin(lag))
    moves = {"*": (2 * a, b / 2), "/": (2 * a, 2 * b), " + ": (2 * a, b - a), " - ": (2 * a, b + a)}
    with np.errstate(all="ignore"):
        before = [ex.evaluate(expression, base) for expression in expressions]
        for operator, moved in moves.items():
            other = base | dict(zip((first, second), moved, strict=True))
            after = [ex.evaluate(expression, other) for expression in expressions]
            if all(np.allclose(*pair, atol=0) for pair in zip(before, after, strict=True)):
                return f"{first}{operator}{second}"
    return None


def _what_is_fixed(estimate: Estimate, values: Sequence[_Assessed]) -> str:
    system, means = estimate.system, {value.name: value.mean for value in values}
    expressions = [*system.initial.values(), *(law.known for law in system.laws if law.known)]
    expressions += [term.expression for _, term in system.weights]
    vague = [value.name for value in values if value.vague]
    pairs = combinations(dict.fromkeys(vague), 2)
    fixed = list(filter(None, (_combination(*pair, means, expressions) for pair in pairs)))
    if fixed:
        return f": they fix only {listing(fixed)}"
    if len(vague) > 1 and any(value.tied for value in values):
        return ", only a combination of them"
    return ""


def undetermined(context: Context) -> Iterator[str]:
    for estimate in context.fitted.estimates:
        values = list(_assessed(context, estimate))
        if labels := [value.label for value in values if value.vague]:
            yield (
                f"The data do not determine {listing(labels)}{_what_is_fixed(estimate, values)}. "
                "Fix one in variables.constants, give a start under 'initial', or measure more of "
                "the system."
            )


def _moved(solved: SolvedModel, other: Fit) -> list[ParameterKey]:
    """The parameters in which `other` differs from the best fit, if it is a true alternative."""
    best, shooting = solved.optima[0], solved.final.shooting
    stds: Mapping[Key, float] = solved.estimate.stds
    unlike = np.abs(other.path - best.path).mean(axis=0) > UNLIKE * shooting.sizes
    as_good = other.converged and other.deviance < best.deviance + AS_GOOD
    if not (as_good and unlike[shooting.hidden].any()):
        return []
    keys = [key for key in solved.final.regression.keys if isinstance(key, ParameterKey)]
    return [
        key for key in keys if abs(other.values[key] - best.values[key]) > ELSEWHERE * stds[key]
    ]


def another_optimum(context: Context) -> Iterator[str]:
    """With a hidden state, quite other values may give the same readings."""
    solved = context.fitted.decided
    if solved is None:
        return
    for other in solved.optima[1:]:
        if moved := _moved(solved, other):
            first, second = (
                listing(f"{key.name} = {fit.values[key]:.3g}" for key in moved)
                for fit in (solved.optima[0], other)
            )
            yield f"The data fit {second} as well as {first}. Rule one out with min or max."
            return
