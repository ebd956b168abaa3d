"""Quadratic drag and dry friction."""

from collections.abc import Iterator

from subtsbr_cli.forms.form import Form, Scope

# A velocity goes this far past zero, as a share of its range. Up to that far, it barely does.
REVERSES, BARELY = 0.01, 0.15


def friction(scope: Scope) -> Iterator[Form]:
    for one in scope.arguments:
        v, past = {"v": one.name}, min(-one.low, one.high) / one.width
        if past > REVERSES:
            others = [term for term in scope.factors if term != one.term]
            yield Form("abs(v)", v, factors=others)
            # Where the data hardly tell drag from a square, the prior should not settle it.
            yield Form("abs(v)", v, factors=[one.term], terms=1 if past < BARELY else 2)
            yield Form("sign(v)", v)
