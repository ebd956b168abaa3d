"""How closely a result's solved model follows its data, in one sentence."""

from subtsbr_cli.errors import listing
from subtsbr_cli.output.numbers import significant
from subtsbr_cli.result.model import Findings

# With more states than this, the sentence gives the range.
STATES_NAMED = 4


def percent(share: float) -> str:
    return "under 0.01%" if share < 1e-4 else f"{float(f'{100 * share:.2g}'):g}%"


def _joined(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def agreement_sentence(result: Findings) -> str:
    """Empty for a result that was stored without `fit`."""
    solved = {name: one for name, one in result.fit.items() if one.error is not None}
    if not solved:
        return "The model was not solved against the data." if result.fit else ""
    errors = [one.error or 0.0 for one in solved.values()]
    noises = [one.noise or 0.0 for one in solved.values()]
    if len(solved) > STATES_NAMED:
        follows = (
            f"the {len(solved)} states to within {percent(min(errors))} to {percent(max(errors))}"
        )
        noise = f"{percent(min(noises))} to {percent(max(noises))}"
    else:
        follows = _joined(
            [f"{name} to {percent(error)}" for name, error in zip(solved, errors, strict=True)]
        )
        noise = _joined(list(map(percent, noises)))
    horizon = max(one.horizon or 0.0 for one in solved.values())
    model = (
        f"Solved in pieces of {horizon:.3g} in {result.variables.time}, the model"
        if horizon
        else "The solved model"
    )
    forced = [
        f"{significant(one.forcing, 2)} on {name}" for name, one in solved.items() if one.forcing
    ]
    forcing = f", with random forcing of {listing(forced)} per root unit of time" if forced else ""
    whose = "its" if len(solved) == 1 else "their"
    return f"{model} follows {follows} of {whose} spread; noise alone would give {noise}{forcing}."
