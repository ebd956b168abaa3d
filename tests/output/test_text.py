import csv
import io

import pytest

from subtsbr_cli.output.formats import FORMATS
from subtsbr_cli.output.numbers import sum_text, weight_text
from subtsbr_cli.result.model import DroppedTerm
from tests.result.planted import enzyme, equation, planted


@pytest.mark.parametrize(
    ("mean", "std", "text"),
    [
        (0.49912, 0.016, "0.499"),
        (-3.0004e-7, 2e-9, "-3.000e-07"),
        (1234.56, 500, "1.23e+03"),
        (100.2, 20, "100"),
        (2.0, 0.0, "2.00000"),
    ],
)
def test_digits_follow_the_standard_deviation(mean, std, text):
    assert weight_text(mean, std) == text


@pytest.mark.parametrize(
    ("parts", "text"),
    [
        ({}, "0"),
        ({"1": 1, "sin(t)^2": -1}, "1 - sin(t)^2"),
        ({"x": -1, "y": 1.00001, "1": -1}, "-x + y - 1"),
        ({"x + y": 2, "1/x": -3, "x/(1 + x)": 4}, "2 (x + y) - 3/x + 4 x/(1 + x)"),
    ],
)
def test_sums_read_as_mathematics(parts, text):
    assert sum_text(parts.items()) == text


def test_implicit_equation_is_solved_for_its_derivative():
    assert FORMATS["text"].render([enzyme()]).startswith("x_t = (0.18 - 0.9 x) / (0.3 + x)\n")


def test_users_text_stays_text():
    result = planted(equation("x_t", {"x": -1.0}, name="=[red]cmd\x1b[2J"))
    assert FORMATS["text"].render([result]).startswith("=[red]cmd\\x1b[2J: x_t = -1.00000 x\n")
    (row,) = csv.DictReader(io.StringIO(FORMATS["csv"].render([result])))
    assert (row["name"], row["mean"]) == ("'=[red]cmd\\x1b[2J", "-1.0")


def test_dropped_terms_are_named_under_their_equation():
    dropped = [
        DroppedTerm(term="u*w", mean=0.3, worth=0.002),
        DroppedTerm(term="1", mean=-0.1, worth=0.001),
    ]
    result = planted(equation("x_t", {"x": -1.0}, dropped=dropped))
    assert FORMATS["text"].render([result]).splitlines()[:3] == [
        "x_t = -1.00000 x",
        "  Dropped as immaterial: u*w (0.2%), 1 (0.1%). "
        "Each lowers the error by only that share of the standard deviation.",
        "",
    ]
    assert "Dropped" not in FORMATS["text"].render([enzyme()])
