"""Candidate terms that other candidates reproduce exactly on the data."""

from collections.abc import Sequence

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.inference.posterior import Support
from subtsbr_cli.linear_algebra import column_norms, least_squares, triangular_factor
from subtsbr_cli.problem.build import Problem
from subtsbr_cli.selection.error_model import TINY
from subtsbr_cli.selection.scoring import Scoring
from subtsbr_cli.selection.subset_search import Subset, SubsetSearch
from subtsbr_cli.terms.term import Term

# A relation this exact is an identity or a conservation law, as far as a file's digits go.
EXACT = 1e-7
# Scored on this many rows, any spelling that is exact beats any that is not.
EXACT_ROWS = 1_000
# On those rows, a term of a relation must take a tenth off what rounding leaves.
RELATION_TERM_COST = 100.0
# Rows that suffice to see a relation.
MAX_ROWS = 2_000
# A relation with more terms is a sign of a smooth basis on a narrow range, not a law of the data.
MAX_RELATION_TERMS = 6


def cheapest_spelling(
    columns: Floats, values: Floats, costs: Floats, start: Support, threshold: float | None
) -> Subset | None:
    """The cheapest `columns` that give `values` exactly, searching from those in `start`."""
    scoring = Scoring(EXACT_ROWS, EXACT**2 * float(values @ values) + TINY, costs)
    search = SubsetSearch(np.column_stack([columns, values]), scoring, threshold, len(costs))
    (best,) = search.ranked([start], 1, 0.0)
    error = np.linalg.norm(columns[:, list(best.support)] @ best.weights - values)
    return best if error <= EXACT * np.linalg.norm(values) else None


def _sparse_relation(unit: Floats, column: int, others: list[int]) -> dict[int, float] | None:
    """The weights of a few of `others` that give `column`, among the `unit` columns."""
    weights, unit_covariance, _ = least_squares(unit[:, [*others, column]])
    order = np.argsort(-(weights**2) / np.diag(unit_covariance), kind="stable")
    strongest = sorted(others[at] for at in order[: 2 * MAX_RELATION_TERMS])
    every = tuple(range(len(strongest)))
    costs = np.full(len(strongest), RELATION_TERM_COST)
    spelling = cheapest_spelling(unit[:, strongest], unit[:, column], costs, every, None)
    if spelling is None or len(spelling.support) > MAX_RELATION_TERMS:
        return None
    terms = [strongest[at] for at in spelling.support]
    return dict(zip(terms, spelling.weights.tolist(), strict=True))


def find_relations(matrix: Floats, most: int) -> dict[int, dict[int, float]]:
    """Up to `most` columns that earlier ones reproduce exactly, each with their weights."""
    # An odd stride does not fall in step with a grid whose sides are even.
    stride = -(-len(matrix) // MAX_ROWS) | 1
    matrix = matrix[::stride, : len(matrix)]
    norms = column_norms(matrix)
    unit = triangular_factor(matrix / norms)
    remainder = unit.copy()
    independent: list[int] = []
    relations: dict[int, dict[int, float]] = {}
    for column in range(matrix.shape[1]):
        # With few rows to spare, any column is a combination of the others.
        if len(relations) == most or 2 * len(independent) + 2 > len(matrix):
            break
        size = float(np.linalg.norm(remainder[:, column]))
        if size > EXACT:
            direction = remainder[:, column] / size
            remainder -= np.outer(direction, direction @ remainder)
            independent.append(column)
        elif (weights := _sparse_relation(unit, column, independent)) is not None:
            scaled = {at: weight * norms[column] / norms[at] for at, weight in weights.items()}
            relations[column] = scaled
    return relations


def exact_relations(
    problem: Problem, terms: Sequence[Term], most: int
) -> list[tuple[Term, dict[Term, float]]]:
    """Up to `most` of the `terms`, each with the weights of the earlier ones that give it."""
    relations = find_relations(problem.rows.design[:, problem.columns(terms)], most)
    return [
        (terms[column], {terms[at]: weight for at, weight in weights.items()})
        for column, weights in relations.items()
    ]
