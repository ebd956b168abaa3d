import json
import math
from fractions import Fraction

import pytest

from tests.commands.driving import run


def answer(options):
    return json.loads(run(f"outliers {options} --format json").stdout)


def test_the_papers_example():
    assert answer("--p 0.02 --q 0.99 --n 1296 --s 100")["L"] == 36
    assert run("outliers --p 0.02 --q 0.99 --n 1296 --s 100").stdout.startswith("L = 36 ")


@pytest.mark.parametrize(("rows", "bad"), [(20, 1), (50, 5), (200, 4), (1000, 30)])
@pytest.mark.parametrize("size", [1, 7, 19])
@pytest.mark.parametrize("q", ["0.5", "0.9", "0.999"])
def test_l_is_the_least_that_reaches_the_confidence(rows, bad, size, q):
    count = answer(f"--p {bad / rows} --q {q} --n {rows} --s {size}")["L"]
    miss = 1 - Fraction(math.comb(rows - bad, size), math.comb(rows, size))
    assert miss**count <= 1 - Fraction(q) < miss ** (count - 1)


def test_table_for_large_n():
    lines = run("outliers --p 0.02 --q 0.99").stdout.splitlines()[3:]
    table = dict(map(int, line.split()) for line in lines)
    assert len(table) > 5
    assert table == {size: math.ceil(math.log(0.01) / math.log(1 - 0.98**size)) for size in table}


def test_table_holds_only_possible_sizes():
    assert [row["S"] for row in answer("--p 0.5 --q 0.9 --n 50")["table"]] == [10, 20]
    assert [row["S"] for row in answer("--p 0.5 --q 0.9 --n 8")["table"]] == [4]


def test_no_outliers_need_one_subsample():
    assert {row["L"] for row in answer("--p 0 --q 0.999")["table"]} == {1}


def test_l_past_the_range_of_a_float():
    record = answer("--p 0.5 --q 0.99 --s 5000")
    assert record["L"] is None
    assert record["log10_L"] == pytest.approx(5000 * math.log10(2) + math.log10(math.log(100)))
    assert "e+1505" in run("outliers --p 0.5 --q 0.99 --s 5000").stdout


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--p nan --q 0.9", "--p nan"),
        ("--p 2 --q 0.9", "0.02 for 2%"),
        ("--p 0.1 --q 1", "--q 1"),
        ("--p 0.1 --q nan", "--q nan"),
        ("--p 0.1 --q 0.9 --s 0", "--s"),
        ("--p 0.1 --q 0.9 --n 100 --s 95", "Lower S to 90"),
        ("--p 0 --q 0.9 --n 10 --s 11", "exceed the 10 rows"),
        ("--p 0.9 --q 0.9 --n 5", "not one of the 5 rows"),
    ],
)
def test_refusals(options, words):
    outcome = run(f"outliers {options}")
    assert outcome.exit_code == 2 and words in outcome.stderr
