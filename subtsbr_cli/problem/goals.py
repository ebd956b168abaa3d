"""What each target asks for: its term, its candidates, and how each name in them is obtained."""

from dataclasses import dataclass
from functools import cached_property

from subtsbr_cli.config.schema import Config, Target
from subtsbr_cli.errors import InputError
from subtsbr_cli.problem.bases import candidate_terms
from subtsbr_cli.terms.names import Names
from subtsbr_cli.terms.term import Term
from subtsbr_cli.terms.units import Dimensions

# In the prior over models, each order of derivative counts as this much of a degree, and so does
# each function or operator: just enough to break ties toward the plainer term.
DETAIL_DEGREE = 0.2


@dataclass(frozen=True)
class Goal:
    settings: Target
    target: Term
    candidates: tuple[Term, ...]

    @property
    def terms(self) -> tuple[Term, ...]:
        return (*self.candidates, self.target)

    @cached_property
    def symbols(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for term in self.terms for name in term.symbols))


def complexity(term: Term, names: Names) -> float:
    """A term's degree, and a little more for its derivatives and functions."""
    orders = sum(sum(names.split(name)[1]) for name in term.symbols)
    compound = sum(factor.text not in term.symbols for factor, _ in term.factors)
    return term.degree + DETAIL_DEGREE * (orders + compound)


def _goal(settings: Target, config: Config) -> Goal:
    names = config.variables.names
    target = Term.of(names.canonical(settings.target))
    variable, orders = names.split(settings.target)
    if variable not in names.states:
        raise InputError(
            f"'{variable}' is not a state, so it gets no equation. Move it to variables.states."
        )
    if settings.implicit and not any(orders):
        raise InputError("an implicit equation needs a derivative as its target, such as x_t.")
    return Goal(settings, target, tuple(candidate_terms(target, settings, config.variables)))


def plan_goals(config: Config) -> list[Goal]:
    """Everything that can be checked before the data is read."""
    variables = config.variables
    goals: list[Goal] = []
    context = config.origin
    try:
        if any(
            variables.names.split(name)[1] != (0,) * len(variables.names.axes)
            for name in variables.units
        ):
            # Only a derivative's own unit can contradict the others; Pint is slow to load.
            Dimensions(variables.units, variables.names)
        for settings in config.resolved_targets():
            context = f"{config.origin}: target {settings.label}"
            goal = _goal(settings, config)
            if any(goal.settings == earlier.settings for earlier in goals):
                raise InputError("it is listed twice. Remove one, or give each its own name.")
            goals.append(goal)
    except InputError as error:
        raise InputError(f"{context}: {error}") from None
    return goals
