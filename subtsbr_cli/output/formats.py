"""The formats of `discover`. A new one is a file here and a line in `FORMATS`."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from subtsbr_cli.output.latex import latex_text
from subtsbr_cli.output.text import results_text
from subtsbr_cli.output.weights_csv import weights_csv
from subtsbr_cli.result.diagnostics import Failure
from subtsbr_cli.result.model import Findings

Entries = Sequence[Findings | Failure]


@dataclass(frozen=True)
class Format:
    suffix: str
    render: Callable[[Entries], str]


def _results(entries: Entries) -> list[Findings]:
    return [entry for entry in entries if isinstance(entry, Findings)]


def _json_line(entry: Findings | Failure) -> str:
    if isinstance(entry, Findings):
        return json.dumps(entry.model_dump(mode="json"), allow_nan=False) + "\n"
    return json.dumps({"config": entry.config, "error": entry.error}) + "\n"


def _json_lines(entries: Entries) -> str:
    return "".join(map(_json_line, entries))


def _text(entries: Entries) -> str:
    return results_text(_results(entries), headed=len(entries) > 1)


def _results_only(render: Callable[[Sequence[Findings]], str]) -> Callable[[Entries], str]:
    def rendered(entries: Entries) -> str:
        results = _results(entries)
        return render(results) if results else ""

    return rendered


FORMATS = {
    "text": Format(".txt", _text),
    "json": Format(".json", _json_lines),
    "csv": Format(".csv", _results_only(weights_csv)),
    "latex": Format(".tex", _results_only(latex_text)),
}
