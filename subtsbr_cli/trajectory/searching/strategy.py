"""Where the search starts from, and when it may stop."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from subtsbr_cli.model.forms import forms_in
from subtsbr_cli.model.system import WeightKey
from subtsbr_cli.selection.prior import ModelPrior
from subtsbr_cli.trajectory.fitting.first_fit import FirstFit, leaves_only_noise
from subtsbr_cli.trajectory.fitting.gauss_newton import Guess
from subtsbr_cli.trajectory.fitting.outlying_readings import without_outliers
from subtsbr_cli.trajectory.fitting.shooting import Shooting
from subtsbr_cli.trajectory.searching.form_search import challenge_with_forms
from subtsbr_cli.trajectory.searching.library import LawBasis
from subtsbr_cli.trajectory.searching.search import WORK, Search

# Dense systems of each degree up to this are started from.
DENSE_DEGREE = 3
# The most candidates in a linear view, times the square of the variables.
VIEW_SIZE = 20_000
# When the outliers change, this many of the best systems are fitted again...
REFITTED = 4
# ...and the search goes on with this share of its first budget...
LATER_WORK = 0.25
# ...up to this often. A system that an outlier has bent also accuses sound readings.
OUTLIER_ROUNDS = 2


def _candidates(
    shooting: Shooting,
    bases: Sequence[LawBasis],
    prior: ModelPrior,
    shortlist: Collection[WeightKey],
) -> list[WeightKey]:
    """All of them, or those of the `shortlist` and as many of the simplest as there is room for."""
    system, nodes = shooting.system, shooting.record.nodes
    # Smoothing finds no signal at all in these states.
    flat = (np.ptp(nodes.smooth, axis=0) == 0) & (nodes.profile > 0).any(axis=0)
    all_noise = {name for name, is_flat in zip(system.measured, flat, strict=True) if is_flat}
    every = [
        WeightKey(place, term)
        for place, basis in enumerate(bases)
        for term in basis.complexities
        if all_noise.isdisjoint(term.symbols)
    ]
    room = max(VIEW_SIZE // len(system.variables) ** 2, len(shortlist))
    if len(every) <= room:
        return every
    by_promise = sorted(every, key=lambda key: (key not in shortlist, prior.term_cost(*key)))
    kept = set(by_promise[:room])
    return [key for key in every if key in kept]


def _search_widely(search: Search, start: Guess) -> None:
    """From a dense system of each degree."""
    blank = search.shooting.system
    explicit = [
        key for key in search.candidates if blank.laws[key.law].unknown not in key.term.symbols
    ]
    size = 0
    for degree in range(1, DENSE_DEGREE + 1):
        dense = [key for key in explicit if key.term.degree <= degree]
        if len(dense) > size:
            size = len(dense)
            search.climb_from_dense(dense, start)


def _is_settled(search: Search) -> bool:
    """Whether ample data show that the best system leaves nothing for another to explain."""
    if not (search.shooting.record.ample and search.fits):
        return False
    return leaves_only_noise(search.shooting, search.best) or search.follows_closely(search.best)


def _with_outliers_judged(search: Search, start: Guess) -> Search:
    """`search` itself if its best system agrees with the outliers, or else one that goes on."""
    shooting = without_outliers(search.shooting, search.best)
    if shooting is search.shooting:
        return search
    again = Search(shooting, search.bases, search.prior, search.candidates, LATER_WORK * WORK)
    ranked = search.ranked()
    # Simplifying may fall back on the best polynomial, however far behind the forms that ranks.
    polynomials = [fit for fit in ranked if not forms_in(fit.system.laws)]
    for fit in {fit.system.laws: fit for fit in ranked[:REFITTED] + polynomials[:1]}.values():
        again.enter(fit)
    if not again.fits:
        return search
    again.climb(again.best)
    if not shooting.record.ample:
        # In a short record, a few readings wrongly set aside can have misled the whole search.
        _search_widely(again, replace(again.best, noise=start.noise))
    if again.best.noise.independent or again.best.system.laws != search.best.system.laws:
        challenge_with_forms(again)
    return again


def searched(
    first: FirstFit, bases: Sequence[LawBasis], prior: ModelPrior, shortlist: Collection[WeightKey]
) -> Search | None:
    """None if no system can be solved."""
    search = Search(
        first.shooting, bases, prior, _candidates(first.shooting, bases, prior, shortlist)
    )
    proposal = first.fits[0] if first.fits else None
    if proposal:
        search.add(proposal)
        search.climb(proposal)
    confirmed = proposal and _is_settled(search) and search.best.system.laws == proposal.system.laws
    if not confirmed:
        for start in first.starts:
            _search_widely(search, start)
            if _is_settled(search):
                break
    if not search.fits:
        return None
    challenge_with_forms(search)
    if search.best is proposal and first.judged:
        return search
    for _ in range(OUTLIER_ROUNDS):
        before, search = search, _with_outliers_judged(search, first.starts[0])
        if search is before:
            break
    return search
