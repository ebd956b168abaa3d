"""The tape against `evaluate` under the model's rules, and against finite differences."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings

from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.expression import Symbol
from subtsbr_cli.terms.parser import Parser
from subtsbr_cli.trajectory.solving.inputs import input_curves
from subtsbr_cli.trajectory.solving.integrator import evaluate
from subtsbr_cli.trajectory.solving.tape import Tape
from tests.terms.texts import expressions

# Every pair of these: both signs, zero, and numbers that are whole and that are not.
EDGES = np.array(list(itertools.product([-2.0, -1.0, -0.7, 0.0, 0.5, 1.0, 2.0, 3.0], repeat=2)))
EVERY_OPERATION = [
    *(f"x {operator} y" for operator in "+-*/^"),
    *(f"{function}(x)" for function in (*ex.FUNCTIONS, "-")),
    *(f"x^{exponent}" for exponent in (0, 1, 2, 7, -1, -2, 0.5, -1.5, "(4/2)", "(1 + 2)")),
    *("x/0", "0/x", "0*x + 1*y - 0", "2^x", "(-2)^y", "0^y", "x/1"),
]


def on_tape(expression, points):
    """The value and its slopes by the state x and the fitted quantity y, at each (x, y)."""
    tape = Tape()
    x, y = tape.leaf("state", "x"), tape.leaf("value", "y")
    value = tape.add(expression, {Symbol("x"): x, Symbol("y"): y}.get)
    code = tape.code([value, tape.derivative(value, x), tape.derivative(value, y)], [y])
    timeline = input_curves((), [None]).timeline(np.zeros(1), np.zeros(1, np.int64), np.zeros(1))
    rows, out = np.arange(len(points)), np.empty((3, len(points)))
    evaluate(code, timeline, points[:, 1:].copy(), 0 * rows, rows, points[:, :1].copy(), out)
    return out


def by_rules(expression, x, y):
    with np.errstate(all="ignore"):
        return ex.evaluate(expression, {"x": x, "y": y}, ex.MODEL_RULES) + np.zeros_like(x)


def check_slopes(expression, points):
    """At those points where the expression is smooth, which it returns the number of."""
    nudge, compared = 1e-6, 0
    for slopes, direction in zip(on_tape(expression, points)[1:], np.eye(2), strict=True):
        below, at, above = (
            by_rules(expression, *(points + step * direction).T) for step in (-nudge, 0, nudge)
        )
        with np.errstate(all="ignore"):
            smooth = (np.abs(above - 2 * at + below) < 1e-9) & (np.abs(at) < 1e3)
            expected = (above - below) / (2 * nudge)
        np.testing.assert_allclose(slopes[smooth], expected[smooth], rtol=1e-4, atol=1e-5)
        compared += smooth.sum()
    return compared


@pytest.mark.parametrize("text", EVERY_OPERATION)
def test_each_operation_follows_the_rules_beyond_its_domain_too(text):
    expression = Parser(text, Symbol).parse()
    values = on_tape(expression, EDGES)[0]
    assert np.isfinite(values).all()
    np.testing.assert_allclose(by_rules(expression, *EDGES.T), values, rtol=1e-12)
    one_by_one = [by_rules(expression, x, y) for x, y in EDGES.tolist()]
    np.testing.assert_allclose(one_by_one, values, rtol=1e-12)
    assert check_slopes(expression, EDGES + 0.123) > len(EDGES)


@pytest.mark.parametrize(
    ("text", "x", "y", "expected"),
    [
        ("sqrt(x)", -4, 0, 0),
        ("log(x)", 0, 0, 0),
        ("log(x)", -np.e, 0, 1),
        ("x/y", 3, 0, 0),
        ("x^y", -2, 3, -8),
        ("x^y", -2, -2, 0.25),
        ("x^y", -2, 2.5, 0),
        ("x^y", 0, 0, 1),
        ("x^y", 0, -1, 0),
    ],
)
def test_what_the_rules_are(text, x, y, expected):
    value = on_tape(Parser(text, Symbol).parse(), np.array([[x, y]], dtype=np.float64))[0, 0]
    assert value == pytest.approx(expected)


@settings(max_examples=60)
@given(expressions)
def test_any_expression_has_the_same_value_and_slopes_on_the_tape(text):
    expression = Parser(text, Symbol).parse()
    points = np.random.default_rng(0).uniform(-2, 2, (40, 2))
    expected = by_rules(expression, *points.T)
    moderate = np.abs(expected) < 1e6
    values = on_tape(expression, points)[0]
    np.testing.assert_allclose(values[moderate], expected[moderate], rtol=1e-7, atol=1e-9)
    check_slopes(expression, points)


def test_code_holds_only_what_it_needs_and_each_operation_once():
    tape = Tape()
    leaves = {Symbol("x"): tape.leaf("state", "x")}
    first, _, again = (
        tape.add(Parser(text, Symbol).parse(), leaves.get)
        for text in ("sin(x) * sin(x)", "exp(x)", "1 * sin(x)^2 + 0")
    )
    assert first == again
    # Zero, x, the sine and the product.
    assert len(tape.code([first], []).operations) == 4
