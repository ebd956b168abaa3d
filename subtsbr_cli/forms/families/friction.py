"""Quadratic drag and dry friction."""

from collections.abc import Iterator

from subtsbr_cli.forms.form import Form, Scope

# A velocity reverses if it goes this far past zero, as a share of its range.
REVERSES = 0.01
# Up to this far, the data hardly tell drag from a square, and the prior should not settle it.
BARELY_REVERSES = 0.15


def friction(scope: Scope) -> Iterator[Form]:
    for argument in scope.arguments:
        v = {"v": argument.name}
        past_zero = min(-argument.low, argument.high) / argument.width
        if past_zero > REVERSES:
            terms = 1 if past_zero < BARELY_REVERSES else 2
            yield Form("abs(v)", v, factors=scope.factors_without(argument))
            yield Form("abs(v)", v, factors=[argument.term], terms=terms)
            yield Form("sign(v)", v)
