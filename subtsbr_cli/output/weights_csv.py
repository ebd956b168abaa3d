"""Results as CSV, one row for each term."""

from collections.abc import Sequence

from subtsbr_cli.output.escape import csv_text
from subtsbr_cli.result.model import Equation, Findings

HEADER = ("config", "target", "name", "term", "mean", "std", "support", "criterion")


def _weights(equation: Equation) -> list[tuple[object, ...]]:
    """The term, mean, std and support in each of an equation's rows."""
    weights: list[tuple[object, ...]] = []
    if equation.known:
        weights.append((equation.known, 1, 0, None))
    weights += [(weight.term, weight.mean, weight.std, weight.support) for weight in equation.terms]
    return weights or [(None, None, None, None)]


def weights_csv(results: Sequence[Findings]) -> str:
    """An empty equation has a row with no term. A known part has a weight of exactly 1, and a
    parameter has no target."""
    rows: list[Sequence[object]] = [HEADER]
    for result in results:
        for equation in result.equations:
            for weight in _weights(equation):
                where = (result.config, equation.target, equation.name)
                rows.append((*where, *weight, equation.criterion))
        for parameter in result.parameters:
            estimate = (parameter.name, parameter.mean, parameter.std)
            rows.append((result.config, None, parameter.run, *estimate, None, None))
    return csv_text(rows)
