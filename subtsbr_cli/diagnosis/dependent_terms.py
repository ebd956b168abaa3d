"""Relations among the candidate terms, which no data that obey them can resolve."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.notices import Notice
from subtsbr_cli.output.numbers import sum_text
from subtsbr_cli.problem.build import Problem
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.problem.goals import Goal, complexity
from subtsbr_cli.selection.collinearity import MAX_ROWS
from subtsbr_cli.selection.identities import exact_relations
from subtsbr_cli.terms.expression import differentiate, evaluate
from subtsbr_cli.terms.term import Term

# Relations past the first few are multiples of those.
RELATIONS_NAMED = 3
# A relation among noisy variables holds if it leaves at most this many times their noise, over
# at least this many cells to a run, and that noise is under this share of their spread.
WITHIN_NOISE, MIN_CELLS, QUIET = 1.25, 50, 0.2
# Among more variables than this, the pairs of quadratic terms are too many to try.
MAX_SLAVED = 6


Relation = tuple[Term, dict[Term, float]]


def _quiet_variables(
    data: Dataset, goal: Goal, noise: Mapping[str, float]
) -> dict[str, tuple[Floats, float]]:
    """The values and the noise of each measured variable that is a candidate and varies clearly."""
    found, first = {}, data.grids[0]
    cells = first.row.size / len(first.axes[0].lengths)
    for name in data.names.measured:
        if Term.of(name) in goal.candidates:
            parts = [data.clean(grid, name, repair=True) for grid in data.grids]
            values = np.concatenate([part.values.ravel() for part in parts])
            size = min(max(part.noise for part in parts), noise.get(name, np.inf))
            if 0 < size < QUIET * values.std() and cells >= MIN_CELLS:
                found[name] = values[:: -(-len(values) // MAX_ROWS) | 1], size
    return found


def _linear(variables: Mapping[str, tuple[Floats, float]]) -> list[Relation]:
    """A linear relation among the variables that holds to within their noise."""
    terms, (columns, noises) = list(map(Term.of, variables)), zip(*variables.values(), strict=True)
    means = np.mean(columns, axis=1)
    scaled = (np.transpose(columns) - means) / noises
    _, sizes, directions = np.linalg.svd(scaled / len(scaled) ** 0.5, full_matrices=False)
    if sizes[-1] > WITHIN_NOISE:
        return []
    normal = directions[-1] / noises
    shares = np.abs(directions[-1]) * scaled.std(axis=0)
    *others, last = np.flatnonzero(shares >= min(WITHIN_NOISE, shares.max())).tolist()
    weights = {terms[at]: -normal[at] / normal[last] for at in others}
    return [(terms[last], {Term(): float(normal @ means / normal[last])} | weights)]


def _slaved(variables: Mapping[str, tuple[Floats, float]], goal: Goal) -> list[Relation]:
    """A variable that two quadratic terms in two others give to within the noise.

    It may relax quickly to that value, and then its slow drift obeys a law that is not its own.
    """
    values = {name: column for name, (column, _) in variables.items()}
    terms = [t for t in goal.candidates if t.degree == 2 and values.keys() >= set(t.symbols)]
    for name, (own, noise) in variables.items() if len(variables) <= MAX_SLAVED else ():
        others = {term: term.evaluate(values) for term in terms if name not in term.symbols}
        for pair in combinations(others, 2):
            design = np.column_stack([others[term] for term in pair])
            weights = np.linalg.lstsq(design, own)[0]
            variance = noise**2 + sum(
                size**2
                * np.mean(
                    sum(
                        w * evaluate(differentiate(t.expression, other), values)
                        for t, w in zip(pair, weights, strict=True)
                    )
                    ** 2
                )
                for other, (_, size) in variables.items()
            )
            if (
                np.mean((own - design @ weights) ** 2)
                < WITHIN_NOISE**2 * variance
                < QUIET**2 * own.var()
            ):
                return [(Term.of(name), dict(zip(pair, weights.tolist(), strict=True)))]
    return []


def dependence_notices(
    data: Dataset, problem: Problem, goal: Goal, noise: Mapping[str, float]
) -> list[Notice]:
    """`noise` has that of the states whose solved model showed it."""
    terms = sorted(goal.candidates, key=lambda term: complexity(term, data.names))
    if goal.settings.implicit:
        terms = [term for term in terms if goal.target.symbols[0] not in term.symbols]
    relations = exact_relations(problem, terms, RELATIONS_NAMED) if terms else []
    if not relations and problem.scheme == "weak" and not goal.known:
        variables = _quiet_variables(data, goal, noise)
        if len(variables) > 1:
            relations = _linear(variables) or ([] if data.names.space else _slaved(variables, goal))
    if not relations:
        return []
    lowest = [(term, parts) for term, parts in relations if term.degree == relations[0][0].degree]
    texts = [
        f"{term} = {sum_text((str(t), w) for t, w in parts.items())}" for term, parts in lowest
    ]
    message = (
        f"The candidate terms are dependent on this data: {'; '.join(texts)}. Equations that "
        "differ by such a relation fit equally well, and the simplest is reported. To tell them "
        "apart, add runs in which the relation differs, subtract any large offset from the "
        "variables, or leave one of its terms out of the basis."
    )
    return [Notice("dependent_terms", "related_terms", message)]
