"""Parameters that the data do not determine, or determine only in combination."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import listing
from subtsbr_cli.model.system import Parameter
from subtsbr_cli.notices import Notice
from subtsbr_cli.result.model import ParameterEstimate
from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.expression import Expression
from subtsbr_cli.trajectory.stage import Outcome

# A parameter is vague if its deviation is this share of its size.
VAGUE = 0.6
# Two that are this closely correlated trade off against each other.
TIED = 0.995
# An estimate sits on a bound that is within this many deviations.
ON_BOUND = 0.05
# Another optimum counts if its score is within this of the best, and it lies this many deviations
# away, with a hidden state that differs by this share.
AS_GOOD, ELSEWHERE, UNLIKE = 4.0, 5.0, 0.1


def _combination(
    first: str, second: str, values: Mapping[str, float], expressions: Sequence[Expression]
) -> str | None:
    """Their product, ratio, sum or difference, if the model reads them through nothing else."""
    a, b = values[first], values[second]
    names = {name for one in expressions for name in ex.symbols(one)}
    rng = np.random.default_rng(0)
    base: dict[str, Any] = {name: rng.uniform(0.5, 1.5, 5) for name in sorted(names)} | dict(values)
    base[ex.DELAY] = lambda name, lag: base[name] * (2 + np.sin(lag))
    moves = {"*": (2 * a, b / 2), "/": (2 * a, 2 * b), " + ": (2 * a, b - a), " - ": (2 * a, b + a)}
    for sign, moved in moves.items():
        other = base | dict(zip((first, second), moved, strict=True))
        with np.errstate(all="ignore"):
            if all(
                np.allclose(ex.evaluate(one, base), ex.evaluate(one, other), atol=0)
                for one in expressions
            ):
                return f"{first}{sign}{second}"
    return None


def _bound_notices(
    estimates: Sequence[ParameterEstimate], parameters: Mapping[str, Parameter]
) -> list[Notice]:
    return [
        Notice(
            "unidentifiable",
            "on_bound",
            f"{one.label} sits on its {side} of {bound:g}, so the data would take it further, and "
            "its std means little. Move the bound, or check the term that holds it.",
        )
        for one in estimates
        for side, bound in (("min", parameters[one.name].low), ("max", parameters[one.name].high))
        if abs(one.mean - bound) < ON_BOUND * one.std
    ]


def identifiability_notices(
    estimates: Sequence[ParameterEstimate],
    covariance: Floats,
    parameters: Mapping[str, Parameter],
    sizes: Mapping[str, float],
    expressions: Sequence[Expression],
) -> list[Notice]:
    """`covariance` ends with that of the `estimates`. `expressions` are all that read them."""
    own = covariance[len(covariance) - len(estimates) :]
    deviations = np.sqrt(covariance.diagonal())
    correlation = np.abs(own / deviations / deviations[len(covariance) - len(estimates) :, None])
    tied = (correlation > TIED).sum(axis=1) > 1
    vague = []
    for one, trades in zip(estimates, tied, strict=True):
        bounds = parameters[one.name]
        # A value that may well be zero is judged against the size that it might have had.
        size = (
            abs(one.mean)
            if trades
            else max(abs(one.mean), min(sizes[one.name], (bounds.high - bounds.low) / 2))
        )
        vague += [one] * bool(one.std > VAGUE * size)
    notices = _bound_notices([one for one in estimates if one not in vague], parameters)
    if not vague:
        return notices
    values = {one.name: one.mean for one in estimates}
    pairs = combinations(dict.fromkeys(one.name for one in vague), 2)
    found = [text for pair in pairs if (text := _combination(*pair, values, expressions))]
    names = listing(one.label for one in vague)
    together = (
        f": they fix only {listing(found)}"
        if found
        else ", only a combination of them" * bool(len(vague) > 1 and tied.any())
    )
    message = (
        f"The data do not determine {names}{together}. Fix one in variables.constants, give a "
        "start under 'initial', or measure more of the system."
    )
    return [*notices, Notice("unidentifiable", "undetermined", message)]


def other_optimum_notices(outcome: Outcome) -> list[Notice]:
    """With a hidden state, quite other values may give the same readings."""
    posterior, shooting = outcome.posterior, outcome.posterior.shooting
    hidden = shooting.dynamics.hidden
    deviations = dict(zip(posterior.keys, np.sqrt(posterior.covariance.diagonal()), strict=True))
    for other in outcome.optima[1:] if shooting.system.names.hidden else ():
        best = outcome.optima[0]
        moved = [
            key
            for key, std in deviations.items()
            if isinstance(key[0], str)
            and abs(other.values[key] - best.values[key]) > ELSEWHERE * std
        ]
        unlike = (np.abs(other.path - best.path).mean(axis=0) > UNLIKE * shooting.sizes)[
            hidden
        ].any()
        if moved and unlike and other.converged and other.deviance < best.deviance + AS_GOOD:
            first, second = (
                listing(f"{key[0]} = {one.values[key]:.3g}" for key in moved)
                for one in (best, other)
            )
            message = f"The data fit {second} as well as {first}. Rule one out with min or max."
            return [Notice("unidentifiable", "another_optimum", message)]
    return []
