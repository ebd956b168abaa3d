import pytest

from subtsbr_cli.errors import InputError
from subtsbr_cli.terms.term import Term
from subtsbr_cli.terms.units import Dimensions
from tests.terms.texts import NAMES

UNITS = {"t": "s", "z": "m", "x": "m", "y": "m/s", "g": "m/s^2"}


def dimension(text, units):
    found = Dimensions(units, NAMES).of(Term.parse(text, NAMES).expression)
    return {base.strip("[]"): power for base, power in found}


@pytest.mark.parametrize(
    ("texts", "powers"),
    [
        (["°C", "K", "degF"], {"temperature": 1}),
        (["%", "1", "-", "rad"], {}),
        (["1/s", "Hz", "min^-1", "s⁻¹"], {"time": -1}),
        (["m s^-2", "m/s**2", "m/s²", "m s-2", "cm/s2"], {"length": 1, "time": -2}),
    ],
)
def test_spellings(texts, powers):
    assert [dimension("x", {"x": text}) for text in texts] == [powers] * len(texts)


@pytest.mark.parametrize(
    "text", ["g", "y_t", "y*y_z", "g*sin(x/z)", "y^2/(x + z)", "sqrt(g)*y/sqrt(x)"]
)
def test_accelerations(text):
    assert dimension(text, UNITS) == {"length": 1, "time": -2}


@pytest.mark.parametrize("text", ["x + y", "sin(x)", "x^y"])
def test_inconsistent_terms(text):
    with pytest.raises(ValueError):
        dimension(text, UNITS)


@pytest.mark.parametrize(
    ("units", "words"),
    [
        ({"x": "metrs"}, "variables.units.x: 'metrs' is not a unit"),
        ({"x": "m^9^9^9"}, "is not a unit"),
        ({"x": "m9^9^9"}, "is not a unit"),
        (UNITS | {"x_t": "m"}, "unit of x_t is inconsistent"),
        ({}, "needs the unit of 'x'"),
    ],
)
def test_refusals(units, words):
    with pytest.raises(InputError, match=words):
        dimension("x", units)
