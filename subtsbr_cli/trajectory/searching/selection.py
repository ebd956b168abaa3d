"""What a finished search says: the ranking, the answer, and how probable that is.

P(model) ∝ exp(-score / 2),    P(answer) = Σ P(model) over the models that simplify to it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.model.estimate import Alternative, Comparison, Dropped
from subtsbr_cli.model.forms import constants_of, forms_in
from subtsbr_cli.model.law import Law
from subtsbr_cli.model.system import Values, WeightKey
from subtsbr_cli.selection.prior import probabilities
from subtsbr_cli.terms.term import Term
from subtsbr_cli.trajectory.fitting.gauss_newton import Fit
from subtsbr_cli.trajectory.fitting.shooting import Shooting
from subtsbr_cli.trajectory.fitting.unforced import FOLLOWS
from subtsbr_cli.trajectory.searching.library import Structure, with_laws
from subtsbr_cli.trajectory.searching.search import Scored, Search
from subtsbr_cli.trajectory.searching.simplifying import Simplified, Simplifier

# A model less probable than this is not worth the fits that simplifying takes, and stands for
# itself. Nor is it compared with the answer beyond the data.
NEGLIGIBLE = 1e-3
# Two laws are spellings of one if their rates differ by under this share, even beyond the data.
SAME_LAW = 0.03
# Rates are compared at this many points...
COMPARED_POINTS = 300
# ...in a box that is wider on each side by this share of the data's range.
BEYOND = 0.5


@dataclass(frozen=True)
class Ranked:
    """A model that was compared, and what it simplifies to."""

    laws: Structure
    values: Values
    probability: float
    simplified: Simplified | None
    """None for one that stands for itself."""

    @property
    def answer(self) -> tuple[Structure, Values]:
        if self.simplified is None:
            return self.laws, self.values
        return self.simplified.fit.system.laws, self.simplified.fit.values


@dataclass(frozen=True)
class Selection:
    ranking: Sequence[Ranked]
    """By likelihood and prior alone, the most probable first."""
    answer: Fit
    comparisons: Sequence[Comparison]
    """For each law."""


def _ranking(search: Search) -> list[Ranked]:
    compared = dict(search.foreseen)
    for laws, fit in search.fits.items():
        compared[laws] = Scored(search.scores[laws], fit.values)
    chances = probabilities({laws: scored.score for laws, scored in compared.items()})
    simplifier, ranking = Simplifier(search), []
    for laws in sorted(chances, key=lambda laws: compared[laws].score):
        simplified = None
        if laws in search.fits and (
            chances[laws] >= NEGLIGIBLE or search.fits[laws] is search.best
        ):
            simplified = simplifier.simplified(search.fits[laws])
        ranking.append(Ranked(laws, compared[laws].values, chances[laws], simplified))
    return ranking


def _most_probable(search: Search, ranking: Sequence[Ranked]) -> Ranked:
    """Of the models that simplify to the answer with the greatest sum, the one that ranks first.

    One whose solution follows the data is preferred, as only that shows what its terms are worth.
    """
    sums: dict[Structure, float] = {}
    for model in ranking:
        sums[model.answer[0]] = sums.get(model.answer[0], 0.0) + model.probability
    simplified = [model for model in ranking if model.simplified]
    answer = max((model.answer[0] for model in simplified), key=sums.__getitem__)
    sources = [model for model in simplified if model.answer[0] == answer]
    for model in sources:
        if model.laws == answer or search.solution(search.fits[model.laws]).error < FOLLOWS:
            return model
    return sources[0]


def _rates_beyond(shooting: Shooting, path: Floats, laws: Structure, values: Values) -> Floats:
    """(laws, points), at points that depend only on `path`. A positive variable stays positive."""
    rng = np.random.default_rng(0)
    low, high = path.min(axis=0), path.max(axis=0)
    margin = BEYOND * (high - low)
    below = np.where(low > 0, np.maximum(low - margin, low / 2), low - margin)
    states = rng.uniform(below, high + margin, (COMPARED_POINTS, len(low)))
    nodes = rng.integers(len(path), size=COMPARED_POINTS)
    program = shooting.compiler.program(with_laws(shooting.system, laws), fixed=True)
    table = shooting.compiler.table(program.read, values)
    return shooting.record.evaluate(program.code, states, table, nodes)[shooting.governed]


def _difference(shooting: Shooting, answer: Fit, model: Ranked, place: int) -> float:
    """Between two versions of one law beyond the data, as a share of the answer's."""
    ours = _rates_beyond(shooting, answer.path, answer.system.laws, answer.values)[place]
    theirs = _rates_beyond(shooting, answer.path, *model.answer)[place]
    share = np.linalg.norm(ours - theirs) / (np.linalg.norm(ours) + 1e-300)
    return float(np.nan_to_num(share, nan=np.inf))


def _alternative(search: Search, model: Ranked, place: int) -> Alternative:
    """The law at `place` of a model's answer, with no probability yet."""
    laws, values = model.answer
    weights = {term: values[WeightKey(place, term)] for term in laws[place].terms}
    error = None
    if model.simplified and not model.simplified.fit.noise.independent:
        error = search.solution(model.simplified.fit).error
    return Alternative(weights, 0.0, constants_of(laws[place], values), error)


def _own_support(ranking: Sequence[Ranked], law: Law, place: int) -> dict[Term, float]:
    return {
        term: sum(model.probability for model in ranking if term in model.laws[place].terms)
        for term in law.terms
    }


def _comparison(
    search: Search, ranking: Sequence[Ranked], source: Ranked, place: int
) -> Comparison:
    """`source` is the model that the answer was simplified from."""
    assert source.simplified
    answer = source.simplified.fit
    own = answer.system.laws[place]
    options = {own: _alternative(search, source, place)}
    for model in ranking:
        law, difference = model.answer[0][place], None
        if law.left != own.left:
            # It has another left side, so it cannot be written as a rival of this equation.
            continue
        if law != own and model.probability >= NEGLIGIBLE and forms_in([own, law]):
            difference = _difference(search.shooting, answer, model, place)
            if difference < SAME_LAW and not set(law.terms) > set(own.terms):
                law = own
        if law not in options:
            options[law] = replace(_alternative(search, model, place), difference=difference)
        probability = options[law].probability + model.probability
        options[law] = replace(options[law], probability=probability)
    dropped = [
        Dropped(term, source.values[key], source.simplified.worth[key])
        for term in source.laws[place].terms
        if term not in own.terms and (key := WeightKey(place, term))
    ]
    chosen = options.pop(own)
    rivals = sorted(options.values(), key=lambda rival: -rival.probability)
    constants = {**constants_of(source.laws[place], source.values), **chosen.constants}
    behind = search.score(answer) - search.scores[source.laws]
    own_probability = source.probability * math.exp(-max(behind, 0) / 2)
    chosen = replace(chosen, constants=constants)
    return Comparison(chosen, rivals, dropped, own_probability, _own_support(ranking, own, place))


def select(search: Search) -> Selection:
    ranking = _ranking(search)
    source = _most_probable(search, ranking)
    assert source.simplified
    places = range(len(source.laws))
    comparisons = [_comparison(search, ranking, source, place) for place in places]
    return Selection(ranking, source.simplified.fit, comparisons)
