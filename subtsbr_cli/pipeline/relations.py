"""Relations among the candidate terms, which no data that obey them can resolve."""

from collections.abc import Sequence

import numpy as np

from subtsbr_cli.errors import Notice
from subtsbr_cli.inference.dependence import find_relations
from subtsbr_cli.output.numbers import sum_text
from subtsbr_cli.problem.build import Problem
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.problem.goals import Goal, complexity
from subtsbr_cli.terms.term import Term

# A relation this exact is an identity or a conservation law, as far as a file's digits go.
EXACT = 1e-7
# Relations past the first few are multiples of those.
RELATIONS_NAMED = 3
# Rows that suffice to see a relation.
MAX_ROWS = 2_000
# A relation among noisy variables holds if it leaves at most this many times their noise, over
# at least this many cells, and that noise is under this share of their spread.
WITHIN_NOISE, MIN_CELLS, QUIET = 1.25, 50, 0.2


def _exact(
    problem: Problem, terms: Sequence[Term], most: int
) -> list[tuple[Term, dict[Term, float]]]:
    design = problem.rows.design
    rows = np.linspace(0, len(design) - 1, min(len(design), MAX_ROWS)).astype(np.int64)
    found = find_relations(
        design[rows][:, problem.columns(terms)], np.full(len(terms), EXACT), most
    )
    return [(terms[one.column], {terms[at]: w for at, w in one.weights.items()}) for one in found]


def redundant_terms(problem: Problem, terms: Sequence[Term]) -> set[Term]:
    """The `terms` that earlier ones reproduce exactly."""
    return {term for term, _ in _exact(problem, terms, len(terms))}


def _within_noise(data: Dataset, goal: Goal) -> list[tuple[Term, dict[Term, float]]]:
    """A linear relation among the measured variables that holds as well as their noise allows."""
    terms = [Term.of(name) for name in data.names.measured if Term.of(name) in goal.candidates]
    cleaned = [[data.cleaned.get((grid, str(term), True)) for grid in data.grids] for term in terms]
    columns, noises = [], []
    for term, parts in zip(terms, cleaned, strict=True):
        found = [part for part in parts if part is not None]
        if len(found) < len(parts):
            return []
        values = np.concatenate([part.values.ravel() for part in found])
        columns.append(values[:: -(-len(values) // MAX_ROWS) | 1])
        noises.append(max(part.noise for part in found))
        if (
            columns[-1].std() < WITHIN_NOISE * noises[-1]
            and len(values) >= MIN_CELLS
            and str(term) in data.names.inputs
            and abs(values.mean()) * QUIET > noises[-1]
        ):
            return [(term, {Term(): float(values.mean())})]
    varied = [at for at, column in enumerate(columns) if QUIET * column.std() > noises[at]]
    if len(varied) < 2 or len(columns[0]) < MIN_CELLS:
        return []
    means = np.array([columns[at].mean() for at in varied])
    scales = np.array([noises[at] for at in varied])
    scaled = (np.column_stack([columns[at] for at in varied]) - means) / scales
    _, sizes, directions = np.linalg.svd(scaled / len(scaled) ** 0.5, full_matrices=False)
    if sizes[-1] > WITHIN_NOISE:
        return []
    normal = directions[-1] / scales
    shares = np.abs(directions[-1]) * scaled.std(axis=0)
    *others, last = np.flatnonzero(shares > WITHIN_NOISE).tolist()
    weights = {Term(): float(normal @ means / normal[last])}
    return [
        (
            terms[varied[last]],
            weights | {terms[varied[at]]: -normal[at] / normal[last] for at in others},
        )
    ]


def dependence_notices(data: Dataset, problem: Problem, goal: Goal) -> list[Notice]:
    terms = sorted(goal.candidates, key=lambda term: complexity(term, data.names))
    relations = _exact(problem, terms, RELATIONS_NAMED)
    if not relations and problem.scheme == "weak":
        relations = _within_noise(data, goal)
    if not relations:
        return []
    lowest = [(term, parts) for term, parts in relations if term.degree == relations[0][0].degree]
    texts = [
        f"{term} = {sum_text((str(t), w) for t, w in parts.items())}" for term, parts in lowest
    ]
    message = (
        f"The candidate terms are dependent on this data: {'; '.join(texts)}. Equations that differ "
        "by such a relation fit equally well, and the simplest is reported. To tell them apart, "
        "add runs in which the relation differs, or leave one of its terms out of the basis."
    )
    return [Notice("dependent_terms", message)]
