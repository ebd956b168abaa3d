"""The result object of the public API."""

import json

from subtsbr_cli.result.model import Findings


class Result(Findings):
    """Discovered equations, with all that is needed to repeat, judge and simulate them."""

    def to_json(self) -> str:
        """One line of JSON."""
        return json.dumps(self.model_dump(mode="json"), allow_nan=False)
