"""The list of checks that every result goes through."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from subtsbr_cli.diagnosis import (
    choice_of_terms,
    dependent_terms,
    identifiability,
    maps,
    rigid_motion,
    row_residuals,
    solved_field,
    solved_fit,
)
from subtsbr_cli.diagnosis.context import Context
from subtsbr_cli.notices import Code, Notice


class Check(NamedTuple):
    code: Code
    reason: str
    messages: Callable[[Context], Iterable[str]]
    """Gives one for each fault that it finds."""
    fallback: bool = False
    """Whether it is skipped once an earlier check has given its code, and so a likelier cause."""


CHECKS = (
    Check("poor_fit", "follows_a_map", maps.follows_a_map),
    Check("poor_fit", "runs_differ", solved_fit.runs_differ, fallback=True),
    Check("poor_fit", "missing_term", solved_fit.missing_term, fallback=True),
    Check("poor_fit", "missing_state", solved_fit.missing_state, fallback=True),
    Check("poor_fit", "misfit_at_one_end", solved_fit.misfit_at_one_end, fallback=True),
    Check("poor_fit", "systematic_misfit", solved_fit.systematic_misfit, fallback=True),
    Check("poor_fit", "blows_up", solved_fit.blows_up, fallback=True),
    Check("poor_fit", "mostly_noise", solved_fit.mostly_noise, fallback=True),
    Check("poor_fit", "blows_up", solved_field.blows_up),
    Check("poor_fit", "systematic_misfit", solved_field.systematic_misfit, fallback=True),
    Check("poor_fit", "structured_residuals", row_residuals.structured_residuals),
    Check("outliers", "outlying_rows", row_residuals.outlying_rows),
    Check("dependent_terms", "related_terms", dependent_terms.related_terms),
    Check("dependent_terms", "keeps_its_shape", rigid_motion.keeps_its_shape),
    Check("empty_model", "no_terms", choice_of_terms.no_terms),
    Check("ambiguous", "many_terms", choice_of_terms.many_terms),
    Check("ambiguous", "rival_law", choice_of_terms.rival_law),
    Check("ambiguous", "lucky_terms", choice_of_terms.lucky_terms),
    Check("ambiguous", "rival_form", choice_of_terms.rival_form),
    Check("ambiguous", "stand_in_terms", choice_of_terms.stand_in_terms),
    Check("ambiguous", "another_short_law", choice_of_terms.another_short_law),
    Check("ambiguous", "out_of_budget", choice_of_terms.out_of_budget),
    Check("ambiguous", "unused_exclusion", choice_of_terms.unused_exclusion),
    Check("unidentifiable", "another_optimum", identifiability.another_optimum),
    Check("unidentifiable", "on_a_bound", identifiability.on_a_bound),
    Check("unidentifiable", "undetermined", identifiability.undetermined),
)


def run_checks(context: Context, checks: Iterable[Check] = CHECKS) -> list[Notice]:
    notices: list[Notice] = []
    for code, reason, messages, fallback in checks:
        if not (fallback and any(notice.code == code for notice in notices)):
            notices += [Notice(code, reason, message) for message in messages(context)]
    return notices
