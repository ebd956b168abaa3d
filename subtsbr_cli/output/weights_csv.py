"""Results as CSV, one row for each term."""

from collections.abc import Sequence

from subtsbr_cli.output.escape import csv_text
from subtsbr_cli.result.result import Result

HEADER = ("config", "target", "name", "term", "mean", "std", "support", "criterion")


def weights_csv(results: Sequence[Result]) -> str:
    """An empty equation has a row with no term. A known part has a weight of exactly 1, and a
    parameter has no target."""
    rows: list[Sequence[object]] = [HEADER]
    for result in results:
        for equation in result.equations:
            weights: list[tuple[object, ...]] = [
                (one.term, one.mean, one.std, one.support) for one in equation.terms
            ]
            weights[:0] = [(equation.known, 1, 0, None)] if equation.known else []
            rows += [
                (result.config, equation.target, equation.name, *weight, equation.criterion)
                for weight in weights or [(None,) * 4]
            ]
        for one in result.parameters:
            rows.append((result.config, None, one.run, one.name, one.mean, one.std, None, None))
    return csv_text(rows)
