"""Relations among the candidate terms, which no data that obey them can resolve."""

from collections.abc import Sequence

import numpy as np

from subtsbr_cli.errors import Notice
from subtsbr_cli.inference.dependence import MAX_ROWS, find_relations
from subtsbr_cli.output.numbers import sum_text
from subtsbr_cli.problem.build import Problem
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.problem.goals import Goal, complexity
from subtsbr_cli.terms.term import Term

# Relations past the first few are multiples of those.
RELATIONS_NAMED = 3
# A relation among noisy variables holds if it leaves at most this many times their noise, over
# at least this many cells, and that noise is under this share of their spread.
WITHIN_NOISE, MIN_CELLS, QUIET = 1.25, 50, 0.2


def _exact(
    problem: Problem, terms: Sequence[Term], most: int
) -> list[tuple[Term, dict[Term, float]]]:
    found = find_relations(problem.rows.design[:, problem.columns(terms)], most)
    return [(terms[one.column], {terms[at]: w for at, w in one.weights.items()}) for one in found]


def redundant_terms(problem: Problem, terms: Sequence[Term]) -> set[Term]:
    """The `terms` that earlier ones reproduce exactly."""
    return {term for term, _ in _exact(problem, terms, len(terms))}


def _within_noise(data: Dataset, goal: Goal) -> list[tuple[Term, dict[Term, float]]]:
    """A linear relation among the measured variables that holds to within their noise."""
    terms, columns, noises = [], [], []
    for name in data.names.measured:
        if Term.of(name) in goal.candidates:
            parts = [data.clean(grid, name, repair=True) for grid in data.grids]
            values = np.concatenate([part.values.ravel() for part in parts])
            noise = max(part.noise for part in parts)
            if noise < QUIET * values.std():
                terms.append(Term.of(name))
                columns.append(values[:: -(-len(values) // MAX_ROWS) | 1])
                noises.append(noise)
    if len(terms) < 2 or len(columns[0]) < MIN_CELLS:
        return []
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


def dependence_notices(data: Dataset, problem: Problem, goal: Goal) -> list[Notice]:
    terms = sorted(goal.candidates, key=lambda term: complexity(term, data.names))
    if goal.settings.implicit:
        terms = [term for term in terms if goal.target.symbols[0] not in term.symbols]
    relations = _exact(problem, terms, RELATIONS_NAMED) if terms else []
    if not relations and problem.scheme == "weak":
        relations = _within_noise(data, goal)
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
    return [Notice("dependent_terms", message)]
