"""The trajectory stage from end to end: fit what was proposed, search on, and choose an answer."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from subtsbr_cli.arrays import Bools
from subtsbr_cli.model.estimate import Comparison, Estimate
from subtsbr_cli.model.system import Key, System, Values, WeightKey
from subtsbr_cli.selection.prior import ModelPrior
from subtsbr_cli.terms.term import Term
from subtsbr_cli.trajectory.fitting.final_fit import FinalFit, extended, final_fit
from subtsbr_cli.trajectory.fitting.first_fit import FirstFit, first_fit, leaves_only_noise
from subtsbr_cli.trajectory.fitting.gauss_newton import WIDE_RIDGE, Fit, Guess
from subtsbr_cli.trajectory.fitting.long_records import averaged, excerpts, most_nodes
from subtsbr_cli.trajectory.fitting.noise.noise_model import NoiseModel
from subtsbr_cli.trajectory.fitting.record import Record
from subtsbr_cli.trajectory.fitting.shooting import Shooting, first_path
from subtsbr_cli.trajectory.fitting.starts import scanned_starts, unknown_sizes
from subtsbr_cli.trajectory.formulation import Formulation
from subtsbr_cli.trajectory.searching.omitted_terms import Omitted, omitted_term
from subtsbr_cli.trajectory.searching.selection import select
from subtsbr_cli.trajectory.searching.strategy import searched


@dataclass(frozen=True)
class SolvedModel:
    final: FinalFit
    record: Record
    """Every row, with the outliers as they were last judged."""
    sizes: Mapping[str, float] = field(default_factory=dict)
    """The likely size of each of the user's parameters."""
    comparisons: Sequence[Comparison] = ()
    """For each law. Empty if the system was only checked."""
    optima: Sequence[Fit] = ()
    """The answer as it was fitted from each start."""
    omitted: Omitted | None = None
    exhausted: bool = False
    """Whether the search ran out of its budget."""

    @property
    def noise(self) -> dict[str, float]:
        """The standard deviation of each state's noise, unless random forcing is mixed up in it."""
        if self.final.solved.forcing is not None:
            return {}
        stds = (self.final.solved.noise * self.final.shooting.record.scales).tolist()
        named = zip(self.system.measured, stds, strict=True)
        return {name: std for name, std in named if np.isfinite(std)}

    @cached_property
    def system(self) -> System:
        """With its inputs interpolated as they were in the end."""
        return replace(self.final.fit.system, inputs=self.final.shooting.record.sampled.inputs)

    @cached_property
    def estimate(self) -> Estimate:
        """A parameter that no chosen term holds keeps its prior, which is very wide."""
        system, final = self.system, self.final
        keys: list[Key] = [*system.weights]
        widths = [0.0] * len(keys)
        for name in system.parameters:
            for key in final.shooting.compiler.keys(name):
                keys.append(key)
                widths.append(WIDE_RIDGE * max(abs(final.fit.values[key]), self.sizes.get(name, 0)))
        covariance = np.diag(np.square(widths))
        places = {key: place for place, key in enumerate(keys)}
        fitted = [places[key] for key in final.regression.keys]
        covariance[np.ix_(fitted, fitted)] = final.covariance
        return Estimate(system, {key: final.fit.values[key] for key in keys}, covariance)


def _reduced(system: System, record: Record) -> tuple[Record, Record]:
    """A long record with its rows averaged, and the part of that which is searched on."""
    most = most_nodes(len(system.variables))
    whole = averaged(record, most)
    per_run = any(parameter.per_run for parameter in system.parameters.values())
    return whole, whole if per_run else excerpts(whole, most)


def _first_fit(
    shooting: Shooting,
    candidates: Sequence[Sequence[Term]],
    system: System,
    values: Values,
    seed: int,
) -> tuple[FirstFit, dict[str, float]]:
    """From `values`, or from a scan if there are unknowns that they lack; and those ones' sizes."""
    if not (system.names.hidden or (system.parameters and not shooting.fixed)):
        noise = NoiseModel.of_white(shooting, shooting.record.noise)
        start = Guess(system, values, first_path(system, shooting.record), noise)
        return first_fit(shooting, [start]), {}
    sizes = unknown_sizes(shooting, candidates)
    starts = scanned_starts(shooting, sizes, candidates, seed)
    return first_fit(shooting.sized_by(starts[0].path), starts), sizes


def _outliers(record: Record, part: Record) -> Bools:
    """Those of `record`, as they were judged in a `part` of it wherever that has the very rows."""
    outlying = record.nodes.outlying.copy()
    if part.scatter is None:
        order = np.argsort(record.nodes.rows)
        places = order[np.searchsorted(record.nodes.rows, part.nodes.rows, sorter=order)]
        outlying[places] = part.nodes.outlying
    return outlying


@np.errstate(all="ignore")
def check_system(system: System, values: Values, record: Record) -> SolvedModel | None:
    """Fit only the path and the noise. None if the system cannot be solved."""
    shooting = replace(Shooting.of(system, _reduced(system, record)[1]), fixed=True)
    first = _first_fit(shooting, [()] * len(system.laws), system, values, seed=0)[0]
    final = final_fit(first.shooting, first.fits[0]) if first.fits else None
    return SolvedModel(final, record) if final else None


@np.errstate(all="ignore")
def discover_system(
    formulation: Formulation,
    proposal: System,
    values: Values,
    shortlist: Collection[WeightKey],
    seed: int,
) -> SolvedModel | None:
    """Search from a `proposal`, with room for the `shortlist`. None if no system can be solved."""
    record, bases = formulation.record, formulation.bases
    whole, part = _reduced(formulation.blank, record)
    shooting = Shooting.of(formulation.blank, part)
    candidates = [basis.simplest_first for basis in bases]
    first, sizes = _first_fit(shooting, candidates, proposal, values, seed)
    prior = ModelPrior([basis.complexities for basis in bases], record.readings)
    search = searched(first, bases, prior, shortlist)
    if search is None:
        return None
    selection = select(search)
    shooting, answer = search.shooting, selection.answer
    optima = [fit for fit in first.fits if fit.system.laws == answer.system.laws]
    forced = [fit for fit in optima if fit.system.parameters and not fit.noise.only_white]
    final = final_fit(shooting, answer, forced)
    if final is None:
        return None
    omitted = None
    if not (shooting.record.ample and leaves_only_noise(shooting, answer)):
        is_solution = final.solved.forcing is None and final.fit.noise.independent
        omitted = omitted_term(shooting, final.fit if is_solution else answer, bases)
    if part is not whole:
        final = extended(final, replace(whole, sampled=shooting.record.sampled))
    judged = record.with_outliers(_outliers(record, shooting.record))
    return SolvedModel(
        final, judged, sizes, selection.comparisons, optima, omitted, search.exhausted
    )
