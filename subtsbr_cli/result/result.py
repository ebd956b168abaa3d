"""The result object of the public API."""

import json
import os

from subtsbr_cli.result.model import Findings
from subtsbr_cli.result.reading import read_findings


class Result(Findings):
    """Discovered equations, with all that is needed to repeat, judge and simulate them."""

    def to_json(self) -> str:
        """One line of JSON."""
        return json.dumps(self.model_dump(mode="json"), allow_nan=False)


def load_result(path: str | os.PathLike[str], *, select: str | int | None = None) -> Result:
    """Read what `subtsbr discover --format json` wrote. The path `-` is standard input.

    Where the file holds several results, `select` names one by its config or by its position,
    counted from 1.
    """
    return read_findings(Result, os.fspath(path), select)
