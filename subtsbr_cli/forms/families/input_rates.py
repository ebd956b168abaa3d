"""Derivatives of the inputs, as a high-pass filter or a moving support has."""

from collections.abc import Iterator

from subtsbr_cli.forms.form import Form, Scope


def input_rates(scope: Scope) -> Iterator[Form]:
    for name in scope.rates:
        yield Form("v", {"v": name}, length=0.5)
