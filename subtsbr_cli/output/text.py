"""Results for a terminal."""

import io
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from subtsbr_cli.output.agreement import agreement_sentence
from subtsbr_cli.output.escape import printable
from subtsbr_cli.output.numbers import after_known, signed_sum, significant, sum_text, weight_text
from subtsbr_cli.result.laws import solved_form
from subtsbr_cli.result.model import Equation, Findings
from subtsbr_cli.terms.names import Names

# Wide enough that no cell is ever wrapped or cut: a line must survive grep.
WIDTH = 10_000


def table_text(
    headers: Sequence[str], rows: Iterable[Sequence[str]], text: Sequence[int] = (0,)
) -> str:
    """Aligned columns. Those at the positions `text` hold text and the rest numbers."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, safe_box=True)
    for at, header in enumerate(headers):
        table.add_column(Text(header), justify="left" if at in text else "right")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    buffer = io.StringIO()
    Console(file=buffer, width=WIDTH, color_system=None, force_jupyter=False).print(table)
    return "".join(
        f" {line.rstrip()}\n" for line in buffer.getvalue().replace("─", "-").splitlines()
    )


def equation_text(equation: Equation) -> str:
    right = signed_sum((one.term, weight_text(one.mean, one.std)) for one in equation.terms)
    return f"{equation.target} = {after_known(equation.known, right)}"


def _heading(equation: Equation, names: Names) -> str:
    line = equation_text(equation)
    solved = solved_form(equation, names) if equation.solves_for else None
    if solved and any(term.factors for term, _ in solved[1]):
        lead = solved[1][-1][1]
        above, below = (sum_text((str(term), w / lead) for term, w in side) for side in solved)
        line = f"{equation.solves_for} = ({above}) / ({below})\n  fitted as {line}"
    label = f"{equation.name}: " if equation.name else ""
    return label + line + (f"   where {equation.where}" if equation.where else "")


def _block(equation: Equation, names: Names) -> str:
    headers = ["term", "mean", "std", *(["support"] if equation.refined else [])]
    rows = [
        [
            one.form or one.term,
            weight_text(one.mean, one.std),
            significant(one.std, 2),
            f"{one.support or 0:.3f}",
        ][: len(headers)]
        for one in equation.terms
    ]
    criterion = "infinite" if equation.criterion is None else significant(equation.criterion)
    threshold = "auto" if equation.threshold is None else f"{equation.threshold:g}"
    scheme = f", {equation.derivative} derivatives" * (equation.derivative not in (None, "next"))
    lines = [
        *[f"criterion {criterion}, S {equation.S}, L {equation.L}, threshold {threshold}"]
        * bool(equation.S),
        *[
            f"{equation.rows_used} of {equation.rows} rows used, {equation.candidates} "
            f"candidates{scheme}"
        ]
        * bool(equation.candidates),
        *(
            f"rival ({one.probability:.2f}): {equation.target} = "
            f"{after_known(equation.known, sum_text(one.terms.items()))}"
            for one in equation.rivals
        ),
    ]
    table = table_text(headers, rows) if rows else ""
    return (
        printable(_heading(equation, names))
        + (f"\n\n{table}\n" if rows else "\n\n" if lines else "\n")
        + "".join(f"  {printable(line)}\n" for line in lines)
    )


def _parameters(result: Findings) -> str:
    rows = [
        [one.label, weight_text(one.mean, one.std), significant(one.std, 2)]
        for one in result.parameters
    ]
    return "\n" + table_text(["parameter", "mean", "std"], rows) if rows else ""


def results_text(results: Sequence[Findings], *, headed: bool = False) -> str:
    """`headed` puts the name of its config above each result."""
    return "\n".join(
        (f"== {printable(result.config)}\n" if headed else "")
        + (f"{printable(agreement_sentence(result))}\n\n" if result.fit else "")
        + "\n".join(_block(equation, result.variables.names) for equation in result.equations)
        + _parameters(result)
        for result in results
    )
