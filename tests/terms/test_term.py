import math

import numpy as np
import pytest
from hypothesis import assume, given, settings

from subtsbr_cli.errors import InputError
from subtsbr_cli.limits import MAX_EXPRESSION_DEPTH
from subtsbr_cli.terms.expression import FUNCTIONS, differentiate, evaluate
from subtsbr_cli.terms.names import Names
from subtsbr_cli.terms.parser import Parser
from subtsbr_cli.terms.term import Term
from tests.terms.texts import NAMES, expressions, scraps

POINT = {"x": 0.7312, "y": 1.3871}


def parsed(text):
    return Parser(text, NAMES.resolve).parse()


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("8/4/2 - 1 - 1", -1),
        ("1 + 2*3", 7),
        ("cos(pi) * 1e-2", -0.01),
        ("x/(1 + y)", 0.7312 / 2.3871),
    ],
)
def test_precedence(text, value):
    assert evaluate(parsed(text), POINT) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "powers"),
    [
        ("1", {}),
        ("x*y*x", {"x": 2, "y": 1}),
        ("(x*sin(y))**2", {"x": 2, "sin(y)": 2}),
        ("x_zt", {"x_tz": 1}),
        ("x/(1 + x)", {"x/(1 + x)": 1}),
    ],
)
def test_factors(text, powers):
    assert Term.parse(text, NAMES).powers == powers


def test_any_identifier_is_a_name():
    names = Names("time", (), ("lambda", "β", "E", "pi", "sin"))
    term = Term.parse("lambda*β_timetime*E*pi*sin(sin)", names)
    assert term.symbols == ("lambda", "β_timetime", "E", "pi", "sin")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("__import__('os')", "not a function"),
        ("x.real", "found '.' at character 2"),
        ("2 x", "an operator such as"),
        ("sine(x)", "Did you mean 'sin'"),
        ("(x", r"expected '\)'"),
        ("w", "not declared"),
        ("x_ttttt", "past order 4"),
        ("3", "The constant term is '1'"),
        ("x^101", "past degree 100"),
        ("x+" * 600 + "x", "longer than"),
        ("(" * 99 + "x" + ")" * 99, "operations deep"),
        ("x+" * 99 + "x", "operations deep"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, words):
    with pytest.raises(InputError, match=words):
        Term.parse(text, NAMES)


def test_deepest_expression_allowed_can_be_differentiated():
    text = "sin(" * MAX_EXPRESSION_DEPTH + "x" + ")" * MAX_EXPRESSION_DEPTH
    assert evaluate(differentiate(parsed(text), "x"), {"x": 0.0}) == 1


@settings(max_examples=200)
@given(scraps | expressions)
def test_text_is_refused_or_prints_as_a_term_that_parses_back_equal(text):
    try:
        term = Term.parse(text, NAMES)
    except InputError:
        return
    assert Term.parse(str(term), NAMES) == term
    values = dict.fromkeys(term.symbols, 0.7) | POINT
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(term.evaluate(values), evaluate(parsed(text), values), 1e-9)


def slopes(text):
    """The derivative by x, and central differences at two steps."""
    expression = parsed(text)

    def difference(step):
        ahead, behind = (evaluate(expression, POINT | {"x": POINT["x"] + h}) for h in (step, -step))
        return (ahead - behind) / (2 * step)

    with np.errstate(all="ignore"):
        return evaluate(differentiate(expression, "x"), POINT), difference(1e-4), difference(1e-5)


@pytest.mark.parametrize("text", [*(f"{name}(x*y)" for name in FUNCTIONS), "x^x", "y/x - -x"])
def test_each_operation_has_the_right_derivative(text):
    exact, _, fine = slopes(text)
    assert exact == pytest.approx(fine, rel=1e-7)


@settings(max_examples=150)
@given(expressions)
def test_derivative_agrees_with_finite_differences(text):
    exact, coarse, fine = slopes(text)
    # Away from poles and kinks, where the differences themselves converge.
    assume(math.isfinite(exact) and math.isclose(coarse, fine, rel_tol=1e-4, abs_tol=1e-7))
    assert exact == pytest.approx(fine, rel=1e-4, abs=1e-6)
