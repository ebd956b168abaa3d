"""Results as CSV, one row for each term."""

from collections.abc import Sequence

from subtsbr_cli.output.escape import csv_text
from subtsbr_cli.result.result import Result

HEADER = ("config", "target", "name", "term", "mean", "std", "support", "criterion")


def weights_csv(results: Sequence[Result]) -> str:
    """An equation with no terms has one row, with those cells empty."""
    rows: list[Sequence[object]] = [HEADER]
    for result in results:
        for equation in result.equations:
            weights: list[tuple[object, ...]] = [
                (one.term, one.mean, one.std, one.support) for one in equation.terms
            ]
            rows += [
                (result.config, equation.target, equation.name, *weight, equation.criterion)
                for weight in weights or [(None,) * 4]
            ]
    return csv_text(rows)
