"""Checks that the terms are missing, too many, or not settled by the data."""

import math
from collections.abc import Iterator, Sequence

from subtsbr_cli.answers.answer import Answer
from subtsbr_cli.diagnosis.context import Context
from subtsbr_cli.diagnosis.solved_fit import MATTERS
from subtsbr_cli.errors import listing
from subtsbr_cli.model.estimate import Alternative, Comparison
from subtsbr_cli.model.forms import FormTerm, term_texts
from subtsbr_cli.output.numbers import after_known, sum_text
from subtsbr_cli.problem.goals import Goal
from subtsbr_cli.result.model import Equation
from subtsbr_cli.terms.term import Term

# Below this probability for the chosen terms, the data do not settle the matter.
SETTLED = 0.8
# A rival is far worse if its unforced solution misses the data by this many times as much.
FAR_WORSE = 1.5
# From raw measurements, an equation this long is seldom the law, however well it fits.
MANY_TERMS = 9
# Nor is one that takes half of a basis this wide: that is how a Taylor series looks.
WIDE_BASIS = 10
# A term that was dropped as lucky is named if it explained this share of the target.
NOTICEABLE = 0.002
# Another form is worth a warning if it is this probable...
POSSIBLE = 0.03
# ...and its rates differ by this share beyond the data.
DIFFERENT = 0.15
# A term of a simplified law is a stand-in if the ranking gives it less probability than this.
STANDS_IN = 0.5
# A model ranks no better than another unless its odds over that one pass this.
NO_BETTER = 4.5
# Many laws trace a short, smooth curve to within this share of its scale.
TRACED = 0.03
# Correlated errors are so poorly measured there that log odds can be out by up to this many times.
SHORT_RECORD_DOUBT = 4.0


def _rival_text(equation: Equation, rival: Alternative) -> str:
    texts = term_texts(list(rival.weights), rival.constants)
    right = sum_text(zip(texts, rival.weights.values(), strict=True))
    return f"{equation.target} = {after_known(equation.known, right)}"


def _real_rivals(comparison: Comparison) -> list[Alternative]:
    """Random forcing can carry a law that does not follow the data by itself. That is no rival."""
    error = comparison.answer.error
    if error is None:
        return list(comparison.rivals)
    bar = max(FAR_WORSE * error, error + MATTERS)
    return [rival for rival in comparison.rivals if not bar < (rival.error or 0) < math.inf]


def _close_rival(answer: Answer) -> Alternative | None:
    """The likeliest rival, if the rivals together leave the answer unsettled."""
    if answer.comparison is None:
        return None
    own, rivals = answer.comparison.answer, _real_rivals(answer.comparison)
    total = own.probability + sum(rival.probability for rival in rivals)
    return rivals[0] if own.probability < SETTLED * total else None


def no_terms(context: Context) -> Iterator[str]:
    for label, _, equation in context.equations():
        if not (equation.terms or equation.known):
            lower = "" if equation.threshold is None else "lower the threshold, "
            yield (
                f"{label}: no candidate term explains the data better than zero does. If it does "
                f"change, {lower}widen the basis, declare its inputs or add data."
            )


def many_terms(context: Context) -> Iterator[str]:
    for label, _, equation in context.equations():
        count = len(equation.terms)
        cubic = any(sum(weight.factors.values()) > 2 for weight in equation.terms)
        series = cubic and 2 * count >= (equation.candidates or 0) >= WIDE_BASIS
        if (count >= MANY_TERMS or series) and equation.derivative == "weak" and equation.refined:
            yield (
                f"{label}: {count} terms were kept, and so many usually mimic a shorter law. "
                "Narrow the basis to the terms that theory allows, or add those that it lacks."
            )


def rival_law(context: Context) -> Iterator[str]:
    for label, answer, equation in context.equations():
        if rival := _close_rival(answer):
            yield (
                f"{label}: these terms have probability {equation.probability:.2f}, against "
                f"{rival.probability:.2f} for {_rival_text(equation, rival)}. Add runs from other "
                "initial states, or remove the terms that you can rule out."
            )


def lucky_terms(context: Context) -> Iterator[str]:
    """On regression rows, a model that leads only by luck simplifies to the answer."""
    for label, answer, _ in context.row_equations():
        dropped = answer.comparison.dropped if answer.comparison else ()
        terms = [term for term, _, worth in dropped if worth > NOTICEABLE]
        if terms and not _close_rival(answer):
            yield (
                f"{label}: a model with {listing(terms)} scores better, but by no more than luck "
                "or mimicry could give, so it was passed over. Add runs from other initial "
                "states, or narrow the basis."
            )


def _other_form(answer: Answer) -> Alternative | None:
    """A polynomial is doubted only for a form that takes the place of one of its terms."""
    has_form = any(isinstance(term, FormTerm) for term in answer.law.terms)
    for rival in answer.comparison.rivals if answer.comparison else ():
        comparable = has_form or len(rival.weights) == len(answer.law.terms)
        if comparable and rival.probability >= POSSIBLE and (rival.difference or 0) >= DIFFERENT:
            return rival
    return None


def rival_form(context: Context) -> Iterator[str]:
    for label, answer, equation in context.equations():
        rival = _other_form(answer)
        if rival and not _close_rival(answer):
            yield (
                f"{label}: the data hardly tell this form from {_rival_text(equation, rival)}, "
                "which differs from it outside their range. Add a run over a wider range before "
                "you extrapolate."
            )


def _stand_ins(comparison: Comparison | None) -> list[Term]:
    if not (comparison and comparison.dropped):
        return []
    return [term for term, support in comparison.own_support.items() if support < STANDS_IN]


def stand_in_terms(context: Context) -> Iterator[str]:
    """Simplifying brought in terms that the probable models lack, and did not only drop some."""
    for label, answer, _ in context.equations():
        terms = _stand_ins(answer.comparison)
        if answer.comparison and terms and not (_close_rival(answer) or _other_form(answer)):
            texts = term_texts(terms, answer.comparison.answer.constants)
            yield (
                f"{label}: the models that fit best do without {listing(texts)}. This is a short "
                "stand-in for them, which may hold only within the range of the data. Add runs "
                "from other initial states, or give the terms that you know."
            )


def _close_peer(comparison: Comparison, doubt: float) -> Alternative | None:
    """The likeliest peer, if the peers leave the answer's own model unsettled.

    A peer ranks no better than that, and does not merely add terms to it. Its log odds are divided
    by `doubt`.
    """
    own, terms = comparison.own_probability, comparison.answer.weights.keys()
    if not own:
        return None
    peers = [
        rival
        for rival in _real_rivals(comparison)
        if rival.probability < NO_BETTER * own and not rival.weights.keys() > terms
    ]
    odds = sum((peer.probability / own) ** (1 / doubt) for peer in peers)
    return peers[0] if 1 / (1 + odds) < SETTLED else None


def another_short_law(context: Context) -> Iterator[str]:
    """The answer may take its probability from longer models, and be no better than its peers."""
    solved = context.fitted.decided
    if not solved or solved.final.regression.noise.independent:
        return
    doubt = 1.0
    if solved.final.solved.errors.max() < TRACED:
        doubt += SHORT_RECORD_DOUBT * solved.record.shortness
    for label, answer, equation in context.equations():
        peer = _close_peer(answer.comparison, doubt) if answer.comparison else None
        warned = _close_rival(answer) or _other_form(answer) or _stand_ins(answer.comparison)
        if peer and not warned:
            yield (
                f"{label}: {_rival_text(equation, peer)} fits nearly as well, and the errors are "
                "too far from independent to tell the two apart. Add runs from other initial "
                "states, or remove the terms that you can rule out."
            )


def _was_cut_short(context: Context) -> bool:
    """That matters only if the winner leaves more than independent noise."""
    solved = context.fitted.decided
    if solved and solved.final.regression.noise.independent:
        return False
    if solved and solved.exhausted and not solved.final.solved.errors.max() < MATTERS:
        return True
    selections = [answer.rows.solution.selected for answer in context.fitted.answers if answer.rows]
    return any(selected.exhausted for selected in selections if selected)


def out_of_budget(context: Context) -> Iterator[str]:
    if _was_cut_short(context):
        yield (
            "The search ran out of its budget, so a better model may exist. Narrow the basis, or "
            "give what is known."
        )


def exclusion_messages(goals: Sequence[Goal]) -> Iterator[str]:
    """An exclusion that no target had a use for is most likely misspelt."""
    idle: set[str] = set()
    for goal in goals:
        alike = [other.unmatched for other in goals if other.settings.basis == goal.settings.basis]
        idle |= set(map(str, goal.unmatched.intersection(*alike)))
    if idle:
        yield (
            f"basis.exclude: {listing(sorted(idle))} matched no candidate term, so nothing was "
            "left out for it. `subtsbr check` lists the candidates."
        )


def unused_exclusion(context: Context) -> Iterator[str]:
    return exclusion_messages([answer.goal for answer in context.fitted.answers])
