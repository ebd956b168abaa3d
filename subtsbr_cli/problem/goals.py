"""What each target asks for: its term, its candidates, and how each name in them is obtained."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

from subtsbr_cli.config.schema import Target, Variables
from subtsbr_cli.errors import InputError, suggest
from subtsbr_cli.limits import MAX_TERMS_FOR_A_SIDE
from subtsbr_cli.problem.bases.generators import candidate_terms
from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.expression import Expression
from subtsbr_cli.terms.names import Names
from subtsbr_cli.terms.parser import Parser
from subtsbr_cli.terms.summands import summands
from subtsbr_cli.terms.term import Term
from subtsbr_cli.terms.units import Dimensions

# In the prior over models, each order of derivative counts as this much of a degree, and so does
# each function or operator: just enough to break ties toward the plainer term.
DETAIL_DEGREE = 0.2


@dataclass(frozen=True)
class Goal:
    """One equation to find:  target = known + a weighted sum of some of the candidates."""

    settings: Target
    target: Term
    candidates: tuple[Term, ...]
    known: Expression | None = None
    given: tuple[tuple[Term, Expression], ...] = ()
    """`known` multiplied out: each term, and its coefficient."""
    unmatched: frozenset[Term] = frozenset()
    """The terms under `exclude` that were no candidates anyway."""

    @property
    def terms(self) -> tuple[Term, ...]:
        return (*self.candidates, *(term for term, _ in self.given), self.target)

    @cached_property
    def symbols(self) -> tuple[str, ...]:
        known = ex.symbols(self.known) if self.known else ()
        in_terms = [name for term in self.terms for name in term.symbols]
        return tuple(dict.fromkeys([*in_terms, *known]))

    @cached_property
    def delays(self) -> list[tuple[str, Expression]]:
        return [pair for term in self.terms for pair in term.delays]


def complexity(term: Term, names: Names) -> float:
    """A term's degree, and a little more for its derivatives and functions."""
    orders = sum(sum(names.split(name)[1]) for name in term.symbols)
    compound = sum(factor.text not in term.symbols for factor, _ in term.factors)
    return term.degree + DETAIL_DEGREE * (orders + compound)


@lru_cache(maxsize=4)
def complexities(terms: tuple[Term, ...], names: Names) -> tuple[float, ...]:
    """The equations of a system mostly share their candidates."""
    return tuple(complexity(term, names) for term in terms)


def _target(settings: Target, names: Names) -> Term:
    target = Term.of(names.canonical(settings.target))
    variable, orders = names.split(settings.target)
    if variable not in names.evolving:
        raise InputError(
            f"'{variable}' is not a state, so it gets no equation. Move it to variables.states."
        )
    if settings.implicit and not any(orders):
        raise InputError("an implicit equation needs a derivative as its target, such as x_t.")
    if names.discrete and any(orders) and settings.target != str(target):
        raise InputError(
            f"a model is a map or an ODE, not both. Use {target} here, or no _next anywhere."
        )
    return target


def _goal(settings: Target, variables: Variables, right_sides: Mapping[str, Expression]) -> Goal:
    names = variables.names
    target = _target(settings, names)
    known = right_sides.get(settings.name or "", right_sides.get(str(target)))
    given = {}
    if known is not None:
        given = summands(known, {*names.constants, *names.parameters})
        if settings.implicit or str(target) in ex.symbols(known):
            raise InputError(
                "a known right side may not hold its own left side, nor be implicit. Solve it for "
                "that."
            )
    elif all(basis.type == "none" and not basis.include for basis in settings.basis):
        raise InputError(
            "with basis: none, nothing is left to fit. Give its right side, as in known: "
            f"{{{target}: 0}}."
        )
    terms, unmatched = candidate_terms(target, settings, variables)
    # A discovered term may not repeat a given one.
    candidates = tuple(term for term in terms if term not in given)
    return Goal(settings, target, candidates, known, tuple(given.items()), frozenset(unmatched))


def _known(
    texts: Mapping[str, str], targets: Sequence[Target], names: Names
) -> dict[str, Expression]:
    """By the name of a target, or by its canonical left side."""
    labels = [settings.name for settings in targets if settings.name]
    labels += [names.canonical(settings.target) for settings in targets]
    known = {}
    for key, text in texts.items():
        try:
            label = key if key in labels else names.canonical(key)
            if label not in labels:
                raise InputError(f"this is not among the targets. {suggest(key, labels)}")
            known[label] = Parser(text, names.resolve).parse()
        except InputError as error:
            raise InputError(f"known.{key}: {error}") from None
    return known


def plan_goals(
    targets: Sequence[Target],
    variables: Variables,
    origin: str,
    known: Mapping[str, str] | None = None,
) -> list[Goal]:
    """Everything that can be checked before the data is read. Errors name the config `origin`."""
    goals: list[Goal] = []
    context, counts = origin, Counter[Term]()
    try:
        if any(any(variables.names.split(name)[1]) for name in variables.units):
            # Only a derivative's own unit can contradict the others; Pint is slow to load.
            Dimensions(variables.units, variables.names)
        parsed = _known(known, targets, variables.names) if known else {}
        for settings in targets:
            context = f"{origin}: target {settings.label}"
            goal = _goal(settings, variables, parsed)
            if any(goal.settings == earlier.settings for earlier in goals):
                raise InputError("it is listed twice. Remove one, or give each its own name.")
            goals.append(goal)
            counts[goal.target] += len(goal.candidates)
            if counts[goal.target] > MAX_TERMS_FOR_A_SIDE:
                raise InputError(
                    f"the targets for {goal.target} have over {MAX_TERMS_FOR_A_SIDE:,} "
                    "candidate terms in all. Narrow their bases, or split the config."
                )
    except InputError as error:
        raise InputError(f"{context}: {error}") from None
    return goals
