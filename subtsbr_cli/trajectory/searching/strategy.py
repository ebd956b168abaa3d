"""Where the search starts from, and when it may stop."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from subtsbr_cli.trajectory.fitting.first_fit import Opening, leaves_only_noise
from subtsbr_cli.trajectory.fitting.gauss_newton import Estimate, loosened
from subtsbr_cli.trajectory.fitting.outliers import without_outliers
from subtsbr_cli.trajectory.fitting.shooting import Shooting
from subtsbr_cli.trajectory.searching.form_search import challenge_with_forms
from subtsbr_cli.trajectory.searching.search import RESERVE, WORK, Search
from subtsbr_cli.trajectory.system import Model

# Dense models of each degree up to this are started from.
DENSE_DEGREE = 3
# The most candidates in a linear view, times the square of the variables. A larger system has a
# shortlist.
VIEW_SIZE = 20_000
# When the outliers change, this many of the best models are fitted again, up to this often.
REFITTED, OUTLIER_ROUNDS = 4, 2


def _candidates(shooting: Shooting, shortlist: Sequence[Model]) -> list[tuple[int, int]]:
    """All of them, or those of the `shortlist` and as many of the simplest as there is room for."""
    system, nodes = shooting.system, shooting.record.nodes
    # Smoothing finds no signal at all in these states.
    flat = (np.ptp(nodes.smooth, axis=0) == 0) & (nodes.profile > 0).any(axis=0)
    noise = {name for name, one in zip(system.measured, flat, strict=True) if one}
    every = [
        (law, at)
        for law, own in enumerate(system.laws)
        for at, term in enumerate(own.terms)
        if not noise.intersection(term.symbols)
    ]
    room = VIEW_SIZE // len(system.variables) ** 2
    listed = {weight for model in shortlist for weight in model.weights}
    every.sort(key=lambda one: (one not in listed, system.laws[one[0]].costs[one[1]]))
    return sorted(every[: max(room, len(listed))])


def _search_widely(search: Search, start: Estimate) -> None:
    shooting, laws = search.shooting, search.shooting.system.laws
    tried: list[list[tuple[int, int]]] = [[]]
    for degree in range(1, DENSE_DEGREE + 1):
        dense = [
            (law, term)
            for law, term in search.candidates
            if laws[law].terms[term].degree <= degree
            and laws[law].unknown not in laws[law].terms[term].symbols
        ]
        if dense not in tried:
            tried.append(dense)
            search.climb_from_dense(dense, start)
    if (empty := shooting.system.empty) not in search.fits:
        none = search.enter(
            empty, loosened(shooting, start), min(search.scores.values(), default=np.inf)
        )
        if search.fits and none is search.best:
            search.climb(none)


def searched(opening: Opening, shortlist: Sequence[Model]) -> Search | None:
    """None if no model can be solved."""
    shooting, first = opening.shooting, next(iter(opening.fits), None)
    search = Search(shooting, _candidates(shooting, shortlist))
    search.add(first)
    search.climb(first)
    ample = shooting.record.ample
    kept = first and search.fits and search.best.model == first.model
    for start in opening.starts:
        if (
            ample
            and kept
            and (leaves_only_noise(shooting, search.best) or search.follows_closely(search.best))
        ):
            break
        _search_widely(search, start)
        kept = search.fits
    if not search.fits:
        return None
    challenge_with_forms(search)
    search.weigh_solutions()
    if search.best is first and opening.judged:
        return search
    for _ in range(OUTLIER_ROUNDS):
        if (rechecked := without_outliers(search.shooting, search.best)) is search.shooting:
            break
        ranked = sorted(search.fits.values(), key=search.score)
        polynomials = [fit for fit in ranked if not shooting.system.forms_in(fit.model)]
        again = Search(rechecked, search.candidates, RESERVE * WORK)
        for fit in {one.model: one for one in ranked[:REFITTED] + polynomials[:1]}.values():
            again.enter(fit.model, fit)
        if not again.fits:
            break
        again.climb(again.best)
        if not ample:
            _search_widely(again, replace(again.best, noise=opening.starts[0].noise))
        if again.best.noise.independent or again.best.model != search.best.model:
            challenge_with_forms(again)
        again.weigh_solutions()
        search = again
    return search
