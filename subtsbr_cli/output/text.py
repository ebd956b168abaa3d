"""Results as text: for a terminal, and the sentences that every other view shares."""

import io
from collections.abc import Iterable, Iterator, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from subtsbr_cli.errors import listing
from subtsbr_cli.output import numbers
from subtsbr_cli.output.escape import printable
from subtsbr_cli.output.numbers import after_known, estimate_texts, significant, sum_text
from subtsbr_cli.result.laws import solved_form
from subtsbr_cli.result.model import Equation, Findings, ResultWarning
from subtsbr_cli.terms.names import Names

# Wide enough that no cell is ever wrapped or cut: a line must survive grep.
WIDTH = 10_000
# With more states than this, the sentence gives the range.
STATES_NAMED = 4


def percent(share: float) -> str:
    return "under 0.01%" if share < 1e-4 else f"{float(f'{100 * share:.2g}'):g}%"


def _joined(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _comparison(errors: dict[str, float], noises: list[float]) -> str:
    """Each state's error, and then what noise alone would give."""
    if len(errors) > STATES_NAMED:
        least, most = percent(min(errors.values())), percent(max(errors.values()))
        follows = f"the {len(errors)} states to within {least} to {most}"
        noise = f"{percent(min(noises))} to {percent(max(noises))}"
    else:
        follows = _joined([f"{name} to {percent(error)}" for name, error in errors.items()])
        noise = _joined(list(map(percent, noises)))
    whose = "its" if len(errors) == 1 else "their"
    return f"{follows} of {whose} spread; noise alone would give {noise}"


def agreement_sentence(result: Findings) -> str:
    """Empty for a result that was stored without `fit`."""
    errors = {name: fit.error for name, fit in result.fit.items() if fit.error is not None}
    if not errors:
        return "The model was not solved against the data." if result.fit else ""
    fits = {name: result.fit[name] for name in errors}
    model = "The solved model"
    if horizon := max(fit.horizon or 0.0 for fit in fits.values()):
        model = f"Solved in pieces of {horizon:.3g} in {result.variables.time}, the model"
    sentence = f"{model} follows {_comparison(errors, [fit.noise or 0.0 for fit in fits.values()])}"
    forced = [
        f"{significant(fit.forcing, 2)} on {name}" for name, fit in fits.items() if fit.forcing
    ]
    if forced:
        sentence += f", with random forcing of {listing(forced)} per root unit of time"
    return f"{sentence}."


def dropped_sentence(equation: Equation) -> str:
    """Empty if no term was dropped."""
    if not equation.dropped:
        return ""
    # A term that made the solution worse lowers the error by nothing.
    terms = ", ".join(f"{gone.term} ({percent(max(gone.worth, 0))})" for gone in equation.dropped)
    subject = "It" if len(equation.dropped) == 1 else "Each"
    return (
        f"Dropped as immaterial: {terms}. "
        f"{subject} lowers the error by only that share of the standard deviation."
    )


def warning_label(warning: ResultWarning) -> str:
    """Such as `Warning [poor_fit: runs_differ]`."""
    reason = "" if warning.reason in (None, warning.code) else f": {warning.reason}"
    return f"Warning [{warning.code}{reason}]"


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
    lines = buffer.getvalue().replace("─", "-").splitlines()
    return "".join(f" {line.rstrip()}\n" for line in lines)


def equation_text(equation: Equation) -> str:
    products = [equation.known] if equation.known else []
    for weight in equation.terms:
        mean = numbers.weight_text(weight.mean, weight.std)
        products.append(numbers.product_text(mean, weight.term))
    return " ".join([equation.target, "=", *numbers.addends(products)])


def _quotient(equation: Equation, names: Names) -> str | None:
    """An implicit equation as a ratio, scaled by the denominator's term of highest degree."""
    solved = solved_form(equation, names) if equation.solves_for else None
    if solved is None or not any(term.factors for term, _ in solved[1]):
        return None
    _, scale = solved[1][-1]
    above, below = (sum_text((str(term), mean / scale) for term, mean in side) for side in solved)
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


def _weights_table(equation: Equation) -> str:
    """Support has a column only after refinement."""
    headers = ["term", "mean", "std", "support"] if equation.refined else ["term", "mean", "std"]
    rows = []
    for weight in equation.terms:
        mean, std = estimate_texts(weight.mean, weight.std)
        rows.append([weight.form or weight.term, mean, std, f"{weight.support or 0:.3f}"])
    return table_text(headers, (row[: len(headers)] for row in rows))


def _notes(equation: Equation) -> Iterator[str]:
    """How the equation was found, and its rivals."""
    if equation.S:
        criterion = "infinite" if equation.criterion is None else significant(equation.criterion)
        threshold = "auto" if equation.threshold is None else f"{equation.threshold:g}"
        yield f"criterion {criterion}, S {equation.S}, L {equation.L}, threshold {threshold}"
    if equation.candidates:
        used = f"{equation.rows_used} of {equation.rows} rows used"
        scheme = equation.derivative
        how = "" if scheme in (None, "next") else f", {scheme} derivatives"
        yield f"{used}, {equation.candidates} candidates{how}"
    for rival in equation.rivals:
        right = after_known(equation.known, sum_text(rival.terms.items()))
        yield f"rival ({rival.probability:.2f}): {equation.target} = {right}"


def _paragraphs(result: Findings) -> Iterator[str]:
    if result.fit:
        yield printable(agreement_sentence(result)) + "\n"
    for equation in result.equations:
        yield _heading(equation, result.variables.names)
        notes = "".join(f"  {printable(note)}\n" for note in _notes(equation))
        if equation.terms:
            yield _weights_table(equation)
        if equation.terms or notes:
            yield notes
    if result.parameters:
        rows = [
            (parameter.label, *estimate_texts(parameter.mean, parameter.std))
            for parameter in result.parameters
        ]
        yield table_text(["parameter", "mean", "std"], rows)


def results_text(results: Sequence[Findings], *, headed: bool = False) -> str:
    """`headed` puts the name of its config above each result."""
    texts = []
    for result in results:
        heading = f"== {printable(result.config)}\n" if headed else ""
        texts.append(heading + "\n".join(_paragraphs(result)))
    return "\n".join(texts)
