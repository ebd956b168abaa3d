"""The trajectory stage from end to end: fit what was proposed, search on, and judge the winner."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from subtsbr_cli.arrays import Bools
from subtsbr_cli.trajectory.fitting.agreement import solved_agreement
from subtsbr_cli.trajectory.fitting.first_fit import leaves_only_noise, opening
from subtsbr_cli.trajectory.fitting.gauss_newton import Fit
from subtsbr_cli.trajectory.fitting.long_records import (
    averaged,
    excerpts,
    most_nodes,
    on_whole_record,
)
from subtsbr_cli.trajectory.fitting.record import Record, Signals
from subtsbr_cli.trajectory.fitting.shooting import Shooting
from subtsbr_cli.trajectory.posterior import Alternative, Posterior, alternatives, posterior_of
from subtsbr_cli.trajectory.searching.materiality import material_part
from subtsbr_cli.trajectory.searching.omitted_terms import Omitted, omitted_term
from subtsbr_cli.trajectory.searching.strategy import searched
from subtsbr_cli.trajectory.system import Model, System, Values


@dataclass(frozen=True)
class Outcome:
    posterior: Posterior
    record: Record
    """Every row, with the outliers as they were last judged."""
    sizes: Mapping[str, float]
    """The likely size of each parameter."""
    alternatives: Sequence[Alternative] = ()
    """Empty if the model was only checked."""
    optima: Sequence[Fit] = ()
    """The chosen model as it was fitted from each start."""
    omitted: Omitted | None = None
    exhausted: bool = False
    """Whether the search ran out of its budget."""


def _outliers(record: Record, searched: Record) -> Bools:
    """Those of `record`, as the search judged them wherever it saw the very rows."""
    outlying = record.nodes.outlying.copy()
    if not np.ndim(searched.scatter):
        order = np.argsort(record.nodes.rows)
        outlying[order[np.searchsorted(record.nodes.rows, searched.nodes.rows, sorter=order)]] = (
            searched.nodes.outlying
        )
    return outlying


def _extended(posterior: Posterior, record: Record) -> Posterior:
    """The posterior from all of a record that was searched in excerpts."""
    fit, system = posterior.fit, posterior.shooting.system
    tied = (
        system.names.hidden
        or system.initial
        or any(one.per_run for one in system.parameters.values())
    )
    found = (
        fit.noise is posterior.regression.noise
        and not tied
        and on_whole_record(posterior.shooting, fit, record)
    )
    if not found:
        return posterior
    shooting, fit, covariance = found
    agreement = posterior.agreement
    if agreement.forcing is None:
        agreement = solved_agreement(shooting, fit, white=fit.noise.independent)
    return replace(
        posterior, shooting=shooting, fit=fit, covariance=covariance, agreement=agreement
    )


@np.errstate(all="ignore")
def run_stage(
    system: System,
    record: Record,
    proposals: Sequence[tuple[Model, Values]],
    other_signals: Callable[[], Sequence[Signals]] = tuple,
    *,
    search: bool = True,
    seed: int = 0,
) -> Outcome | None:
    """Without `search`, the first proposal is only checked. None if no model can be solved."""
    most = most_nodes(len(system.variables))
    reduced = averaged(record, most)
    each_run = any(one.per_run for one in system.parameters.values())
    part = (
        reduced if each_run else replace(reduced, nodes=reduced.nodes.take(excerpts(reduced, most)))
    )
    shooting = replace(Shooting.of(system, part), fixed=not search)
    first = opening(shooting, *proposals[0], other_signals, seed)
    if not search:
        posterior = posterior_of(first.shooting, first.fits[0]) if first.fits else None
        return Outcome(posterior, record, first.sizes) if posterior else None
    found = searched(first, [model for model, _ in proposals])
    if found is None:
        return None
    shooting, fit = found.shooting, material_part(found)
    optima = [one for one in first.fits if one.model == fit.model]
    forced = [one for one in optima if system.parameters and not one.noise.plain]
    if (posterior := posterior_of(shooting, fit, forced)) is None:
        return None
    omitted = None
    if not (shooting.record.ample and leaves_only_noise(shooting, fit)):
        solved = posterior.agreement.forcing is None and posterior.fit.noise.independent
        omitted = omitted_term(shooting, posterior.fit if solved else fit)
    if len(part.nodes) < len(reduced.nodes):
        posterior = _extended(posterior, replace(reduced, signals=shooting.record.signals))
    return Outcome(
        posterior,
        record.with_outliers(_outliers(record, shooting.record)),
        first.sizes,
        alternatives(found, fit),
        optima,
        omitted,
        found.exhausted,
    )
