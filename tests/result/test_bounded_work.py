"""Input that could keep a job running for ever."""

import pytest
import sympy

from subtsbr_cli import InputError, discover
from tests.planted import XV, oscillator
from tests.result.planted import equation, planted


def test_a_tower_of_powers_is_not_worked_out():
    (law,) = planted(equation("x_t", {"x*9^9^9^9": 1.0})).to_sympy()
    assert law.rhs == sympy.oo * sympy.Symbol("x")


def test_draws_stop_at_a_pole():
    with pytest.warns(UserWarning, match="blows up"):
        path = planted(equation("x_t", {"1/(x - 1)": (-1.0, 0.05)})).simulate({"x": 2}, 10)
    assert path["t"].iloc[-1] == pytest.approx(0.5, abs=0.02)


def test_a_large_basis_that_is_repeated_over_and_over_is_refused():
    targets = [{"target": "x_t", "name": f"n{number}"} for number in range(300)]
    with pytest.raises(InputError, match="candidate terms in all"):
        discover(XV | {"basis": [{"degree": 40}] * 200, "targets": targets}, oscillator())
