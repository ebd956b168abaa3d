"""The warning that a model earns when its solution does not follow the data."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from subtsbr_cli.diagnosis.choice_of_terms import OUT_OF_BUDGET
from subtsbr_cli.errors import listing
from subtsbr_cli.linear_algebra import column_norms
from subtsbr_cli.notices import Notice
from subtsbr_cli.trajectory.fitting.deterministic import residuals
from subtsbr_cli.trajectory.fitting.gauss_newton import regression_at
from subtsbr_cli.trajectory.fitting.noise_model import NoiseModel
from subtsbr_cli.trajectory.posterior import Posterior
from subtsbr_cli.trajectory.stage import Outcome
from subtsbr_cli.trajectory.system import INNER

# A misfit matters from this share of a state's spread, and this share of its noise.
MATTERS, BESIDE_NOISE = 0.03, 0.75
# A model that leaves more than this, be it noise or not, has little to show for itself.
LITTLE = 0.75
# A remedy is named if it would explain this share of the residuals.
TELLING = 0.35
# A state turns back if it travels this many times its range.
TURNS = 1.5
# A misfit is local if this share of a run, at one end, holds that share of its square.
END, MOST = 0.1, 0.7
# With more runs than this, they are not compared.
MOST_RUNS = 100


def _disagreement(posterior: Posterior) -> str | None:
    """Advice, if a weight or parameter that differed between the runs would close most of the
    gap."""
    shooting, fit = posterior.shooting, posterior.fit
    plain = replace(fit, noise=NoiseModel.white(shooting, shooting.record.scales))
    found = (
        regression_at(shooting, fit.model, plain)
        if 1 < len(shooting.dynamics.runs) <= MOST_RUNS
        else None
    )
    if not (found and posterior.keys):
        return None
    own = shooting.record.nodes.run[shooting.record.places[0], None] == shooting.dynamics.runs
    design, left = found.rows[:, :-1] / column_norms(found.rows[:, :-1]), []
    for column in design.T:
        split = np.column_stack([design, column[:, None] * own])
        left.append(
            np.sum((split @ np.linalg.lstsq(split, found.residuals)[0] - found.residuals) ** 2)
        )
    name, term = posterior.keys[int(np.argmin(left))]
    if str(name).startswith(INNER) or (
        isinstance(name, int) and term >= shooting.system.laws[name].size
    ):
        return None
    # Discovered terms that are wrong also fit each run differently, so more is asked of them.
    if min(left) > (1 - (TELLING if isinstance(name, str) else MOST)) * np.sum(found.residuals**2):
        return None
    if isinstance(name, str):
        return f"The runs disagree about {name}. Give it per_run: true under 'parameters'."
    law = shooting.system.laws[name]
    return (
        f"The runs disagree about the weight of {law.terms[term]} in {law.unknown}. Let it differ, "
        f"with known: {{{law.unknown}: k*{law.terms[term]}}} and parameters: "
        f"{{k: {{per_run: true}}}}."
    )


def _advice(posterior: Posterior, state: int) -> str:
    """What the residuals themselves point to."""
    shooting = posterior.shooting
    system, record = shooting.system, shooting.record
    name, time, nodes = system.measured[state], system.names.time, record.nodes
    smooth = np.split(
        posterior.regression.at.path[:, shooting.dynamics.measured[state]], record.starts[1:]
    )
    coarse = (part[:: -(-len(part) // 50)] for part in smooth)
    turns = any(
        np.abs(np.diff(part)).sum() > TURNS * np.ptp(part) > record.scales[state] for part in coarse
    )
    if turns and len(system.variables) == 1 and not system.signals:
        return (
            f"{name} turns back on itself, which no first-order law of {name} alone can do, so "
            "something else drives it. Declare that as a state, an input or a hidden state; if "
            f"{name} is a position, its velocity is what is missing: targets: "
            f"[{system.names.time_derivative(name, 2)}]."
        )
    squares = np.nan_to_num(residuals(shooting, posterior.agreement.solution)[:, state] ** 2)
    for sign, edge in ((">", END * record.span), ("<", (1 - END) * record.span)):
        outside = nodes.times <= edge if sign == ">" else nodes.times >= edge
        if len(shooting.openings) == 1 and squares[outside].sum() > MOST * squares.sum():
            limit = record.origins[nodes.run[0]] + edge
            return (
                f"Most of the gap is at the {'start' if sign == '>' else 'end'} of the record. If "
                f"that follows another law, leave it out with data.where: {time} {sign} "
                f"{limit:.6g}."
            )
    return (
        "The gap is systematic, so the basis lacks a term, an input went unrecorded or a sensor "
        "drifts. The report (--report) shows where."
    )


def misfit_sentence(misfits: Mapping[str, float]) -> str:
    sizes = [
        f"{name} by {misfit:.1%}" if misfit < LITTLE else f"most of what {name} does"
        for name, misfit in misfits.items()
    ]
    return (
        f"Beyond the noise, the solved model misses {listing(sizes)} (shares of the standard "
        "deviation), so take it as an approximation."
    )


def solved_fit_notices(outcome: Outcome) -> list[Notice]:
    posterior, omitted = outcome.posterior, outcome.omitted
    found, names = posterior.agreement, posterior.shooting.system.measured
    misfit = found.misfit
    poor = misfit > np.maximum(MATTERS, BESIDE_NOISE * found.noise)
    advice = _advice(posterior, int(np.argmax(misfit))) if poor.any() else ""
    if omitted and omitted.share > TELLING:
        misfit = np.maximum(misfit, found.errors * omitted.share**0.5)
        poor |= misfit > MATTERS
        advice = (
            f"The term {omitted.term}, which is not in the basis of {omitted.unknown}, would "
            "explain "
            f"{omitted.share:.0%} of the gap. Add it with basis.include, raise basis.degree, or "
            "use basis: auto."
        )
    if poor.any():
        advice = _disagreement(posterior) or advice
        missed = misfit_sentence({names[at]: misfit[at] for at in np.flatnonzero(poor)})
        return [Notice("poor_fit", "systematic_misfit", f"{missed} {advice}")]
    if not np.isfinite(found.errors).all():
        return [
            Notice(
                "poor_fit",
                "blows_up",
                "The model blows up when it is solved from the data's own start, so do not "
                "rely on it.",
            )
        ]
    if posterior.keys and found.errors.min() > LITTLE:
        message = (
            f"The solved model accounts for under half of the variance of {listing(names)}. The "
            "rest looks like noise, as it also would if the samples were too far apart to "
            "follow it."
        )
        return [Notice("poor_fit", "mostly_noise", message)]
    return []


def budget_notices(outcome: Outcome) -> list[Notice]:
    """A search that was cut short matters only if its winner leaves more than noise."""
    posterior = outcome.posterior
    if (
        not outcome.exhausted
        or posterior.agreement.errors.max() < MATTERS
        or posterior.regression.noise.independent
    ):
        return []
    return [OUT_OF_BUDGET]
