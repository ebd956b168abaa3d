"""Columns that are combinations of other columns."""

from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.linear_algebra import column_norms, least_squares, triangular_factor

# A relation this exact is an identity or a conservation law, as far as a file's digits go.
EXACT = 1e-7
# Rows that suffice to see a relation.
MAX_ROWS = 2_000
# A relation with more terms is a sign of a smooth basis on a narrow range, not a law of the data.
MAX_RELATION_TERMS = 6


@dataclass(frozen=True)
class Relation:
    """`column` equals the sum of other columns times `weights`."""

    column: int
    weights: dict[int, float]


def _residual(unit: Floats, column: int, others: list[int]) -> tuple[Floats, float]:
    weights, _, squared = least_squares(unit[:, [*others, column]])
    return weights, squared**0.5


def _sparse_relation(unit: Floats, column: int, others: list[int]) -> dict[int, float] | None:
    """Drop the terms that the relation holds without, weakest first."""
    weights, inverse, _ = least_squares(unit[:, [*others, column]])
    strongest = np.argsort(-(weights**2) / np.diag(inverse), kind="stable")[
        : 2 * MAX_RELATION_TERMS
    ]
    others = [others[at] for at in strongest]
    if _residual(unit, column, others)[1] > EXACT:
        return None
    for other in others[::-1]:
        fewer = [one for one in others if one != other]
        if _residual(unit, column, fewer)[1] <= EXACT:
            others = fewer
    if len(others) > MAX_RELATION_TERMS:
        return None
    others.sort()
    return dict(zip(others, _residual(unit, column, others)[0].tolist(), strict=True))


def find_relations(matrix: Floats, most: int) -> list[Relation]:
    """Up to `most` columns that earlier ones reproduce exactly."""
    matrix = matrix[:: -(-len(matrix) // MAX_ROWS) | 1][:, : len(matrix)]
    norms = column_norms(matrix)
    unit = triangular_factor(matrix / norms)
    rest = unit.copy()
    independent: list[int] = []
    relations: list[Relation] = []
    for column in range(matrix.shape[1]):
        # With few rows to spare, any column is a combination of the others.
        if len(relations) == most or 2 * len(independent) + 2 > len(matrix):
            break
        size = float(np.linalg.norm(rest[:, column]))
        if size > EXACT:
            direction = rest[:, column] / size
            rest -= np.outer(direction, direction @ rest)
            independent.append(column)
        elif (weights := _sparse_relation(unit, column, independent)) is not None:
            scaled = {at: weight * norms[column] / norms[at] for at, weight in weights.items()}
            relations.append(Relation(column, scaled))
    return relations
