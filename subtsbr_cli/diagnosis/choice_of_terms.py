"""Warnings that the terms are missing, too many, or not settled by the data."""

from collections.abc import Sequence

from subtsbr_cli.errors import listing
from subtsbr_cli.notices import Notice
from subtsbr_cli.output.numbers import after_known, sum_text
from subtsbr_cli.problem.goals import Goal
from subtsbr_cli.result.model import Equation

# Below this probability for the chosen terms, the data do not settle the matter.
SETTLED = 0.8
# From raw measurements, an equation this long is seldom the law, however well it fits.
MANY_TERMS = 9
# Nor is one that takes half of a basis this wide: that is how a Taylor series looks.
WIDE_BASIS = 10

OUT_OF_BUDGET = Notice(
    "ambiguous",
    "out_of_budget",
    "The search ran out of its budget, so a better model may exist. Narrow the basis, or give "
    "what is known.",
)


def term_notices(label: str, equation: Equation) -> list[Notice]:
    notices = []
    if not (equation.terms or equation.known):
        lower = "" if equation.threshold is None else "lower the threshold, "
        message = (
            f"{label}: no candidate term explains the data better than zero does. If it does "
            f"change, {lower}widen the basis, declare its inputs or add data."
        )
        notices.append(Notice("empty_model", "no_terms", message))
    count, candidates = len(equation.terms), equation.candidates or 0
    cubic = any(sum(one.factors.values()) > 2 for one in equation.terms)
    long = count >= MANY_TERMS or (cubic and 2 * count >= candidates >= WIDE_BASIS)
    if long and equation.derivative == "weak" and equation.refined:
        message = (
            f"{label}: {len(equation.terms)} terms were kept, and so many usually mimic a shorter "
            "law. Narrow the basis to the terms that theory allows, or add those that it lacks."
        )
        notices.append(Notice("ambiguous", "many_terms", message))
    if equation.rivals and (equation.probability or 0) < SETTLED:
        rival = equation.rivals[0]
        message = (
            f"{label}: these terms have probability {equation.probability:.2f}, against "
            f"{rival.probability:.2f} for {equation.target} = "
            f"{after_known(equation.known, sum_text(rival.terms.items()))}. Add "
            "runs from other initial states, or remove the terms that you can rule out."
        )
        notices.append(Notice("ambiguous", "rival_law", message))
    return notices


def exclusion_notices(goals: Sequence[Goal]) -> list[Notice]:
    """An exclusion that no target had a use for is most likely misspelt."""
    idle: set[str] = set()
    for goal in goals:
        alike = (one.unmatched for one in goals if one.settings.basis == goal.settings.basis)
        idle |= set(map(str, goal.unmatched.intersection(*alike)))
    if not idle:
        return []
    message = (
        f"basis.exclude: {listing(sorted(idle))} matched no candidate term, so nothing was left "
        "out for it. `subtsbr check` lists the candidates."
    )
    return [Notice("ambiguous", "unused_exclusion", message)]
