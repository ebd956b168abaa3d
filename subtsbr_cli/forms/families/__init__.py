"""Families of forms. A new one is a file here and a line in `FAMILIES`."""

from collections.abc import Callable, Iterator

from subtsbr_cli.forms.families.exponentials import exponentials
from subtsbr_cli.forms.families.forcing import forcing, input_rates
from subtsbr_cli.forms.families.friction import friction
from subtsbr_cli.forms.families.powers import powers
from subtsbr_cli.forms.families.saturation import saturation
from subtsbr_cli.forms.families.sines import sines
from subtsbr_cli.forms.form import Form, Scope

FAMILIES: dict[str, Callable[[Scope], Iterator[Form]]] = {
    "powers, roots and reciprocals": powers,
    "sines and cosines": sines,
    "saturation and Hill terms": saturation,
    "exponentials, sigmoids and logarithms": exponentials,
    "drag and dry friction": friction,
    "unrecorded forcing": forcing,
    "derivatives of inputs": input_rates,
}


def forms_for(scope: Scope) -> list[Form]:
    return [form for family in FAMILIES.values() for form in family(scope)]
