"""Checks that an ODE's or a map's solution does not follow the data, each for one likely cause."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from subtsbr_cli.diagnosis.context import Context
from subtsbr_cli.errors import listing
from subtsbr_cli.linear_algebra import column_norms
from subtsbr_cli.model.forms import FormTerm
from subtsbr_cli.model.system import Key, ParameterKey, WeightKey
from subtsbr_cli.trajectory.fitting.final_fit import FinalFit
from subtsbr_cli.trajectory.fitting.gauss_newton import regression_at
from subtsbr_cli.trajectory.fitting.noise.noise_model import NoiseModel
from subtsbr_cli.trajectory.searching.omitted_terms import Omitted

# A misfit matters from this share of a state's scale...
MATTERS = 0.03
# ...if it is also this share of its noise.
BESIDE_NOISE = 0.75
# A model that leaves more than this, be it noise or not, has little to show for itself.
MOSTLY_MISSED = 0.75
# A remedy is named if it would explain this share of the residuals.
TELLING = 0.35
# Discovered terms that are wrong also fit each run differently, so more is asked of their weights.
TELLING_FOR_A_WEIGHT = 0.7
# With more runs than this, they are not compared.
MOST_RUNS = 100
# A state turns back if it travels this many times its range...
TURNS = 1.5
# ...over this many points of its path, which are too few to follow the noise.
COARSE_POINTS = 50
# A misfit is local if this share of a run, at one end...
END = 0.1
# ...holds this share of its square.
SHARE_AT_END = 0.7


class _Misfit(NamedTuple):
    final: FinalFit
    sentence: str
    """Says which states are missed, and by how much."""
    worst: int
    """The measured state that is missed most."""
    omitted: Omitted | None


def misfit_sentence(misfits: Mapping[str, float]) -> str:
    sizes = [
        f"{name} by {misfit:.1%}" if misfit < MOSTLY_MISSED else f"most of what {name} does"
        for name, misfit in misfits.items()
    ]
    return (
        f"Beyond the noise, the solved model misses {listing(sizes)} (shares of the standard "
        "deviation), so take it as an approximation."
    )


def _misfit(context: Context) -> _Misfit | None:
    """None unless the solution misses some state by more than the noise, and enough to matter."""
    solved = context.fitted.decided
    if solved is None:
        return None
    errors, misfit = solved.final.solved, solved.final.solved.misfit
    poor = misfit > np.maximum(MATTERS, BESIDE_NOISE * errors.noise)
    omitted = solved.omitted if solved.omitted and solved.omitted.share > TELLING else None
    if omitted:
        # What a term would explain is no noise, however rough it looks.
        misfit = np.maximum(misfit, errors.errors * omitted.share**0.5)
        poor |= misfit > MATTERS
    if not poor.any():
        return None
    missed = {solved.system.measured[state]: misfit[state] for state in np.flatnonzero(poor)}
    return _Misfit(solved.final, misfit_sentence(missed), int(np.argmax(misfit)), omitted)


def _varies_between_runs(final: FinalFit) -> tuple[Key, float] | None:
    """The number that would explain most if each run had its own, and the share that it would."""
    shooting, runs = final.shooting, final.shooting.compiler.runs
    if not (1 < len(runs) <= MOST_RUNS and final.regression.keys):
        return None
    plain = replace(final.fit, noise=NoiseModel.of_white(shooting, shooting.record.scales))
    regression = regression_at(shooting, plain)
    if regression is None:
        return None
    in_run, residuals = shooting.record.reading_runs[:, None] == runs, regression.residuals
    design, squares = regression.rows[:, :-1] / column_norms(regression.rows[:, :-1]), []
    for column in design.T:
        split = np.column_stack([design, column[:, None] * in_run])
        squares.append(np.sum((split @ np.linalg.lstsq(split, residuals)[0] - residuals) ** 2))
    return regression.keys[int(np.argmin(squares))], 1 - min(squares) / np.sum(residuals**2)


def runs_differ(context: Context) -> Iterator[str]:
    misfit = _misfit(context)
    varying = _varies_between_runs(misfit.final) if misfit else None
    if not (misfit and varying):
        return
    (key, share), system = varying, misfit.final.fit.system
    if isinstance(key, ParameterKey) and key.name in system.names.parameters and share >= TELLING:
        yield (
            f"{misfit.sentence} The runs disagree about {key.name}. Give it per_run: true under "
            "'parameters'."
        )
    plain_weight = isinstance(key, WeightKey) and not isinstance(key.term, FormTerm)
    if isinstance(key, WeightKey) and plain_weight and share >= TELLING_FOR_A_WEIGHT:
        unknown = system.laws[key.law].unknown
        yield (
            f"{misfit.sentence} The runs disagree about the weight of {key.term} in {unknown}. Let "
            f"it differ, with known: {{{unknown}: k*{key.term}}} and parameters: "
            "{k: {per_run: true}}."
        )


def missing_term(context: Context) -> Iterator[str]:
    misfit = _misfit(context)
    if misfit and (omitted := misfit.omitted):
        yield (
            f"{misfit.sentence} The term {omitted.term}, which is not in the basis of "
            f"{omitted.unknown}, would explain {omitted.share:.0%} of the gap. Add it with "
            "basis.include, raise basis.degree, or use basis: auto."
        )


def missing_state(context: Context) -> Iterator[str]:
    misfit = _misfit(context)
    if misfit is None:
        return
    regression = misfit.final.regression
    system, record = regression.shooting.system, regression.shooting.record
    if len(system.variables) > 1 or system.inputs:
        return
    segments = np.split(regression.linearised.path[:, 0], record.starts[1:])
    coarse = [values[:: math.ceil(len(values) / COARSE_POINTS)] for values in segments]
    if any(
        np.abs(np.diff(path)).sum() > TURNS * np.ptp(path) > record.scales[0] for path in coarse
    ):
        (name,) = system.variables
        yield (
            f"{misfit.sentence} {name} turns back on itself, which no first-order law of {name} "
            "alone can do, so something else drives it. Declare that as a state, an input or a "
            f"hidden state; if {name} is a position, its velocity is what is missing: targets: "
            f"[{system.names.time_derivative(name, 2)}]."
        )


def misfit_at_one_end(context: Context) -> Iterator[str]:
    misfit = _misfit(context)
    if misfit is None or len(misfit.final.shooting.record.run_starts) != 1:
        return
    shooting, record = misfit.final.shooting, misfit.final.shooting.record
    squares = np.nan_to_num(shooting.residuals(misfit.final.solved.solution)[:, misfit.worst] ** 2)
    early, late = END * record.span, (1 - END) * record.span
    ends = (
        ("start", record.nodes.times <= early, ">", early),
        ("end", record.nodes.times >= late, "<", late),
    )
    for end, nodes, sign, edge in ends:
        if squares[nodes].sum() > SHARE_AT_END * squares.sum():
            limit = record.origins[record.nodes.run[0]] + edge
            yield (
                f"{misfit.sentence} Most of the gap is at the {end} of the record. If that follows "
                "another law, leave it out with data.where: "
                f"{shooting.system.names.time} {sign} {limit:.6g}."
            )


def systematic_misfit(context: Context) -> Iterator[str]:
    if misfit := _misfit(context):
        yield (
            f"{misfit.sentence} The gap is systematic, so the basis lacks a term, an input went "
            "unrecorded or a sensor drifts. The report (--report) shows where."
        )


def blows_up(context: Context) -> Iterator[str]:
    solved = context.fitted.decided
    if solved and not np.isfinite(solved.final.solved.errors).all():
        yield (
            "The model blows up when it is solved from the data's own start, so do not rely on it."
        )


def mostly_noise(context: Context) -> Iterator[str]:
    solved = context.fitted.decided
    if solved and solved.final.regression.keys and solved.final.solved.errors.min() > MOSTLY_MISSED:
        yield (
            "The solved model accounts for under half of the variance of "
            f"{listing(solved.system.measured)}. The rest looks like noise, as it also would if "
            "the samples were too far apart to follow it."
        )
