"""The formats of `discover`. A new one is a function and a line in `FORMATS`."""

import json
from collections.abc import Callable, Sequence
from typing import NamedTuple

from subtsbr_cli.output.escape import csv_text
from subtsbr_cli.output.latex import latex_text
from subtsbr_cli.output.text import results_text
from subtsbr_cli.result.diagnostics import Failure
from subtsbr_cli.result.model import Findings

Entries = Sequence[Findings | Failure]

CSV_HEADER = ("config", "target", "name", "term", "mean", "std", "support", "criterion")


class Format(NamedTuple):
    suffix: str
    render: Callable[[Entries], str]


def _results(entries: Entries) -> list[Findings]:
    return [entry for entry in entries if isinstance(entry, Findings)]


def _text(entries: Entries) -> str:
    return results_text(_results(entries), headed=len(entries) > 1)


def _json_line(entry: Findings | Failure) -> str:
    if isinstance(entry, Findings):
        return entry.to_json() + "\n"
    return json.dumps({"config": entry.config, "error": entry.error}) + "\n"


def _csv(entries: Entries) -> str:
    """A row for each term, where a known part has a weight of exactly 1.

    An empty equation has a row with no term, and a parameter has one with no target.
    """
    rows: list[Sequence[object]] = [CSV_HEADER]
    for result in _results(entries):
        for equation in result.equations:
            weights: list[Sequence[object]] = [
                (weight.term, weight.mean, weight.std, weight.support) for weight in equation.terms
            ]
            if equation.known:
                weights.insert(0, (equation.known, 1, 0, None))
            where = (result.config, equation.target, equation.name)
            rows += [(*where, *weight, equation.criterion) for weight in weights or [[None] * 4]]
        for parameter in result.parameters:
            estimate = (parameter.name, parameter.mean, parameter.std)
            rows.append((result.config, None, parameter.run, *estimate, None, None))
    return csv_text(rows) if _results(entries) else ""


def _latex(entries: Entries) -> str:
    return latex_text(_results(entries)) if _results(entries) else ""


FORMATS = {
    "text": Format(".txt", _text),
    "json": Format(".json", lambda entries: "".join(map(_json_line, entries))),
    "csv": Format(".csv", _csv),
    "latex": Format(".tex", _latex),
}
