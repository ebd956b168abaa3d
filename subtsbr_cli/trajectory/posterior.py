"""What is reported of the chosen model: its estimate, the covariance of that, and its rivals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.trajectory.fitting.agreement import (
    Agreement,
    echoes_noise,
    forced_agreement,
    is_randomly_forced,
    solved_agreement,
)
from subtsbr_cli.trajectory.fitting.deterministic import (
    FOLLOWS,
    deterministic_fit,
    path_errors,
)
from subtsbr_cli.trajectory.fitting.gauss_newton import Fit, fit_model, regression_at
from subtsbr_cli.trajectory.fitting.noise_model import FORCING
from subtsbr_cli.trajectory.fitting.regression import Regression
from subtsbr_cli.trajectory.fitting.shooting import Shooting
from subtsbr_cli.trajectory.searching.extrapolation import difference, rates_beyond
from subtsbr_cli.trajectory.searching.search import CLOSE, Search
from subtsbr_cli.trajectory.system import Key, Model, Values

# The solver's tolerance for the final fit. Its errors add up over a long record; noise does not.
FINAL_TOLERANCE = 1e-7
# Least squares replaces the weighted fit if its solution is closer by this share of the spread.
CLOSER = 0.001
# Where the errors are independent, it comes this much closer merely by fitting the largest of them.
BY_CHANCE = 0.9
# The fits from other starts that least squares also sets out from.
RESTARTS = 2
# A randomly forced model is still judged by its unforced solution, if that comes this close.
SOLVABLE = 0.25
# Many laws trace a short, smooth curve to within this share of its spread. If the errors are
# correlated, the others are up to this many times nearer than they score.
TRACED, SHORT_DOUBT = 0.03, 4.0
# Odds under which a rival is not examined.
NEGLIGIBLE = 1e-3
# Models that beat the answer only by immaterial terms share at most these odds against it.
IMMATERIAL_ODDS = 0.1


@dataclass(frozen=True)
class Alternative:
    model: Model
    values: Values
    probability: float
    differences: Floats | None = None
    """For each law, from the chosen model's beyond the data, if either has a form."""


@dataclass(frozen=True)
class Posterior:
    shooting: Shooting
    fit: Fit
    keys: tuple[Key, ...]
    covariance: Floats
    agreement: Agreement
    regression: Regression
    """At the best fit under the best noise model, which `fit` may differ from."""


def alternatives(search: Search, chosen: Fit) -> list[Alternative]:
    """Every model that was compared, with its probability. `chosen` is first."""
    found = {model: (score, values) for model, (score, values) in search.glimpsed.items()}
    found |= {model: (score, search.fits[model].values) for model, score in search.scores.items()}
    own = found.pop(chosen.model, (min(search.scores.values()), chosen.values))[0]
    least = min([own, *(score for score, _ in found.values())])
    odds = {model: math.exp((least - score) / 2) for model, (score, _) in found.items()}
    longer = {
        model
        for model in found
        if set(model.weights) > set(chosen.model.weights) and least < own - CLOSE
    }
    ahead = longer | {model for model, (score, _) in found.items() if score < own - CLOSE}
    total = sum(odds[model] for model in ahead)
    traced = not chosen.noise.independent and search.solution(chosen).errors.max() < TRACED
    doubt = 1 + SHORT_DOUBT * search.shooting.record.shortness * traced
    odds = {
        model: IMMATERIAL_ODDS * odds[model] / total
        if model in ahead
        else math.exp(
            (own - score) / 2 / (1 if set(model.weights) > set(chosen.model.weights) else doubt)
        )
        for model, (score, _) in found.items()
    }
    total = 1 + sum(odds.values())
    shooting, others = search.shooting, []
    for model, share in odds.items():
        values, differences = found[model][1], None
        if share > NEGLIGIBLE and any(map(shooting.system.forms_in, (model, chosen.model))):
            ours, theirs = (
                rates_beyond(shooting, chosen.path, *one)
                for one in ((chosen.model, chosen.values), (model, values))
            )
            differences = difference(ours, theirs)
        others.append(Alternative(model, values, share / total, differences))
    return [
        Alternative(chosen.model, chosen.values, 1 / total),
        *sorted(others, key=lambda one: -one.probability),
    ]


def _least_squares_covariance(best: Regression, plain: Fit) -> Floats:
    """Of the `plain` fit's estimate, if the errors are as the `best` fit found them."""
    shooting, keys = best.shooting, best.at.program.keys
    own = regression_at(shooting, plain.model, plain) if best.noise.independent else None
    if own is None:
        # Hausman (1978): what least squares adds to the variance is that of this difference.
        difference = np.array([plain.values[key] - best.at.values[key] for key in keys])
        return np.asarray(best.covariance + np.outer(difference, difference))
    # White's sandwich, with each reading's variance in proportion to the fitted one.
    uneven = best.noise.independent_variances(shooting, plain.path)
    weights = (uneven / uneven.mean(axis=0))[shooting.record.observed]
    influence = own.rows[:, :-1] @ own.covariance
    sandwich = influence.T @ (weights[:, None] * influence)
    # What the data do not determine has no influence, and keeps the prior's variance.
    return np.asarray(sandwich + own.covariance - influence.T @ influence)


def posterior_of(shooting: Shooting, chosen: Fit, optima: Sequence[Fit] = ()) -> Posterior | None:
    """None if the model cannot be solved accurately. `optima` are its fits from other starts."""
    precise = replace(shooting, tolerance=FINAL_TOLERANCE)
    rough, fine = (
        one.steps(chosen.model, chosen.values, chosen.path) for one in (shooting, precise)
    )
    if not (chosen.converged and (np.abs(rough - fine) < FINAL_TOLERANCE * shooting.sizes).all()):
        polished = fit_model(precise, chosen.model, chosen, fixed_kinds=True)
        if polished and (polished.converged or not chosen.converged):
            shooting, chosen = precise, polished
    regression = regression_at(shooting, chosen.model, chosen)
    if regression is None:
        return None
    record, keys = shooting.record, regression.at.program.keys
    # With the noise estimated from few residuals, the posterior is Student's, and wider.
    spare = (len(regression.spreads) - len(keys) - len(record.starts) * len(shooting.sizes)) / len(
        record.scales
    )
    student = 1 + 2 / max(spare - 2, 1)
    covariance = regression.covariance * student
    random = is_randomly_forced(regression) or echoes_noise(regression)
    # Forcing can carry parameters far from where the unforced solution is best.
    starts = [chosen, *(() if chosen.noise.independent else optima[:RESTARTS])]
    closest = min(
        (deterministic_fit(shooting, one) for one in starts), key=lambda one: one.errors.mean()
    )
    if random and not closest.errors.max() < SOLVABLE:
        return Posterior(
            shooting, chosen, keys, covariance, forced_agreement(regression), regression
        )
    reported = chosen
    if not chosen.noise.plain:
        if chosen.noise.has(FORCING):
            unforced = deterministic_fit(replace(shooting, fixed=True), chosen)
            reported = (
                unforced.fit if unforced.fit and unforced.errors.max() <= 1 + CLOSER else chosen
            )
            errors = unforced.errors
        else:
            errors = path_errors(shooting, chosen.path)
        bar = errors.mean() * (BY_CHANCE if chosen.noise.independent else 1)
        if closest.fit and closest.errors.max() < FOLLOWS and closest.errors.mean() < bar - CLOSER:
            reported = closest.fit
            covariance = _least_squares_covariance(regression, reported) * student
    agreement = solved_agreement(shooting, reported, white=chosen.noise.independent)
    if random:
        forcing = np.sqrt(chosen.noise.levels[FORCING])
        agreement = replace(agreement, misfit=0 * agreement.misfit, forcing=forcing)
    return Posterior(shooting, reported, keys, covariance, agreement, regression)
