"""What every view of a result says in words: its fit, what it dropped and its warnings."""

from subtsbr_cli.errors import listing
from subtsbr_cli.output.numbers import significant
from subtsbr_cli.result.model import Equation, Findings, ResultWarning

# With more states than this, the sentence gives the range.
STATES_NAMED = 4


def percent(share: float) -> str:
    return "under 0.01%" if share < 1e-4 else f"{float(f'{100 * share:.2g}'):g}%"


def _joined(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _range(shares: list[float]) -> str:
    return f"{percent(min(shares))} to {percent(max(shares))}"


def _comparison(errors: dict[str, float], noises: list[float]) -> str:
    """Each state's error, and then what noise alone would give."""
    if len(errors) > STATES_NAMED:
        follows = f"the {len(errors)} states to within {_range(list(errors.values()))}"
        noise = _range(noises)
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
    terms = ", ".join(f"{dropped.term} ({percent(dropped.worth)})" for dropped in equation.dropped)
    subject = "It" if len(equation.dropped) == 1 else "Each"
    return (
        f"Dropped as immaterial: {terms}. "
        f"{subject} lowers the error by only that share of the standard deviation."
    )


def warning_label(warning: ResultWarning) -> str:
    """Such as `Warning [poor_fit: runs_differ]`."""
    reason = "" if warning.reason in (None, warning.code) else f": {warning.reason}"
    return f"Warning [{warning.code}{reason}]"
