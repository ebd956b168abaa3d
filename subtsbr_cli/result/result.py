"""The result object of the public API."""

import json
import os
from collections.abc import Sequence
from typing import Any

from subtsbr_cli.result.model import Findings
from subtsbr_cli.result.reading import read_findings
from subtsbr_cli.result.rhs import Inputs, RightHandSide


class Result(Findings):
    """Discovered equations, with all that is needed to repeat, judge and simulate them."""

    def to_json(self) -> str:
        """One line of JSON."""
        return json.dumps(self.model_dump(mode="json"), allow_nan=False)

    def rhs(self, inputs: Inputs | None = None, *, equations: Sequence[str] = ()) -> RightHandSide:
        """The ODEs as `f(t, y)` for `scipy.integrate.solve_ivp`. `f.variables` orders `y`.

        `inputs` gives each input as a number or a function of time. `equations` keeps only the
        equations with these names or targets.
        """
        chosen = [equations] if isinstance(equations, str) else equations
        return RightHandSide(self, inputs or {}, chosen)

    def to_sympy(self) -> list[Any]:
        """One `sympy.Eq` for each equation, in plain symbols named as in the result (`x_t`).

        An implicit equation is solved for its derivative where it can be.
        """
        from subtsbr_cli.result.symbolic import sympy_equation

        return [sympy_equation(equation, self.variables.names) for equation in self.equations]


def load_result(path: str | os.PathLike[str], *, select: str | int | None = None) -> Result:
    """Read what `subtsbr discover --format json` wrote. The path `-` is standard input.

    Where the file holds several results, `select` names one by its config or by its position,
    counted from 1.
    """
    return read_findings(Result, os.fspath(path), select)
