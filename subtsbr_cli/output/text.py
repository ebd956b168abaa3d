"""Results for a terminal."""

import io
from collections.abc import Iterable, Iterator, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from subtsbr_cli.output.escape import printable
from subtsbr_cli.output.numbers import after_known, signed_sum, significant, sum_text, weight_text
from subtsbr_cli.output.sentences import agreement_sentence, dropped_sentence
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
    for place, header in enumerate(headers):
        table.add_column(Text(header), justify="left" if place in text else "right")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    buffer = io.StringIO()
    Console(file=buffer, width=WIDTH, color_system=None, force_jupyter=False).print(table)
    return "".join(
        f" {line.rstrip()}\n" for line in buffer.getvalue().replace("─", "-").splitlines()
    )


def equation_text(equation: Equation) -> str:
    parts = ((weight.term, weight_text(weight.mean, weight.std)) for weight in equation.terms)
    return f"{equation.target} = {after_known(equation.known, signed_sum(parts))}"


def _quotient(equation: Equation, names: Names) -> str | None:
    """An implicit equation as a ratio, scaled by the denominator's term of highest degree."""
    solved = solved_form(equation, names) if equation.solves_for else None
    if solved is None:
        return None
    numerator, denominator = solved
    if not any(term.factors for term, _ in denominator):
        return None
    _, scale = denominator[-1]
    above, below = (
        sum_text((str(term), weight / scale) for term, weight in side)
        for side in (numerator, denominator)
    )
    return f"{equation.solves_for} = ({above}) / ({below})"


def _heading(equation: Equation, names: Names) -> str:
    text = equation_text(equation)
    if quotient := _quotient(equation, names):
        text = f"{quotient}\n  fitted as {text}"
    if equation.name:
        text = f"{equation.name}: {text}"
    if equation.where:
        text += f"   where {equation.where}"
    if equation.dropped:
        text += f"\n  {dropped_sentence(equation)}"
    return printable(text) + "\n"


def _estimate_cells(label: str, mean: float, std: float) -> list[str]:
    return [label, weight_text(mean, std), significant(std, 2)]


def _weights_table(equation: Equation) -> str:
    headers = ["term", "mean", "std"]
    if equation.refined:
        headers.append("support")
    rows = []
    for weight in equation.terms:
        cells = _estimate_cells(weight.form or weight.term, weight.mean, weight.std)
        if equation.refined:
            cells.append(f"{weight.support or 0:.3f}")
        rows.append(cells)
    return table_text(headers, rows)


def _notes(equation: Equation) -> Iterator[str]:
    """How the equation was found, and its rivals."""
    if equation.S:
        criterion = "infinite" if equation.criterion is None else significant(equation.criterion)
        threshold = "auto" if equation.threshold is None else f"{equation.threshold:g}"
        yield f"criterion {criterion}, S {equation.S}, L {equation.L}, threshold {threshold}"
    if equation.candidates:
        note = (
            f"{equation.rows_used} of {equation.rows} rows used, {equation.candidates} candidates"
        )
        if equation.derivative not in (None, "next"):
            note += f", {equation.derivative} derivatives"
        yield note
    for rival in equation.rivals:
        right = after_known(equation.known, sum_text(rival.terms.items()))
        yield f"rival ({rival.probability:.2f}): {equation.target} = {right}"


def _equation_block(equation: Equation, names: Names) -> str:
    paragraphs = [_heading(equation, names)]
    notes = "".join(f"  {printable(note)}\n" for note in _notes(equation))
    if equation.terms:
        paragraphs.append(_weights_table(equation))
    if equation.terms or notes:
        paragraphs.append(notes)
    return "\n".join(paragraphs)


def _result_text(result: Findings, *, headed: bool) -> str:
    paragraphs = []
    if result.fit:
        paragraphs.append(printable(agreement_sentence(result)) + "\n")
    for equation in result.equations:
        paragraphs.append(_equation_block(equation, result.variables.names))
    if result.parameters:
        rows = [
            _estimate_cells(parameter.label, parameter.mean, parameter.std)
            for parameter in result.parameters
        ]
        paragraphs.append(table_text(["parameter", "mean", "std"], rows))
    heading = f"== {printable(result.config)}\n" if headed else ""
    return heading + "\n".join(paragraphs)


def results_text(results: Sequence[Findings], *, headed: bool = False) -> str:
    """`headed` puts the name of its config above each result."""
    return "\n".join(_result_text(result, headed=headed) for result in results)
