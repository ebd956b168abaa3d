"""The result object of the public API. Its methods import late what is slow to import."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from subtsbr_cli.result.model import Findings
from subtsbr_cli.result.read_back import estimate_of, find_run
from subtsbr_cli.result.reading import read_findings
from subtsbr_cli.result.rhs import Inputs, RightHandSide

if TYPE_CHECKING:
    import pandas as pd


class Result(Findings):
    """Discovered equations, with all that is needed to repeat, judge and simulate them."""

    def rhs(
        self, inputs: Inputs | None = None, *, equations: Sequence[str] = (), run: str | None = None
    ) -> RightHandSide:
        """The ODEs as `f(t, y)` for `scipy.integrate.solve_ivp`. `f.variables` orders `y`.

        `inputs` gives each input as a number or a function of time. `equations` keeps only the
        equations with these names or targets. `run` picks the values of per-run parameters.
        """
        chosen = [equations] if isinstance(equations, str) else equations
        return RightHandSide(estimate_of(self, chosen, find_run(self, run)), inputs or {})

    def to_sympy(self, *, run: str | None = None) -> list[Any]:
        """One `sympy.Eq` for each equation, in plain symbols named as in the result (`x_t`).

        An implicit equation is solved for its derivative where it can be. Parameters take their
        means, for `run` or else the first run.
        """
        from subtsbr_cli.result.symbolic import sympy_equations

        return sympy_equations(self, find_run(self, run))

    def simulate(
        self, initial: Any = None, until: float | None = None, **options: Any
    ) -> "pd.DataFrame":
        """The solved model, in the columns of `subtsbr simulate`, whose other options are keywords.

        `initial`, `inputs` and edges such as `left` map names to numbers or formulas; the first two
        may be tables or their files. A list of initial states gives a run for each. Warnings are
        Python's.
        """
        from subtsbr_cli.pipeline.prediction import predict

        return predict(self, initial, until, options)

    def __str__(self) -> str:
        from subtsbr_cli.output.text import results_text

        return results_text([self])

    def _repr_html_(self) -> str:
        from subtsbr_cli.output.notebook import notebook_html

        return notebook_html(self)


def load_result(path: str | os.PathLike[str], *, select: str | int | None = None) -> Result:
    """Read what `subtsbr discover --format json` wrote. The path `-` is standard input.

    Where the file holds several results, `select` names one by its config or by its position,
    counted from 1.
    """
    return read_findings(Result, os.fspath(path), select)
