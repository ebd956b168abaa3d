import numpy as np
import pytest
from hypothesis import given, settings

from subtsbr_cli.errors import InputError
from subtsbr_cli.terms.condition import Condition
from tests.terms.texts import conditions, scraps

ROWS = {"t": np.arange(5) * 0.1, "Run id": np.array(list("aabbc"), dtype=object)}


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("t == 0.3", [3]),
        ("t > 0.3", [4]),
        ("0.1 <= t < 0.3", [1, 2]),
        ("t = 0 or t > 0.1 and t < 0.3", [0, 2]),
        ("not (t < 0.2 | `Run id` == 'b')", [4]),
        ('abs(t - 0.2) < 0.15 & `Run id` != "a"', [2, 3]),
    ],
)
def test_rows_kept(text, kept):
    assert np.flatnonzero(Condition.parse(text).holds(ROWS)).tolist() == kept


@pytest.mark.parametrize(
    ("text", "words"),
    [("t + 1", "not a condition"), ("t and t > 1", "not a condition"), ("t == 'a'", "mixes text")],
)
def test_refusals(text, words):
    with pytest.raises(InputError, match=words):
        Condition.parse(text).holds(ROWS)


@settings(max_examples=150)
@given(scraps | conditions)
def test_text_is_refused_or_gives_booleans(text):
    try:
        condition = Condition.parse(text)
        kept = condition.holds(dict.fromkeys(condition.names, ROWS["t"]))
    except InputError:
        return
    assert kept.dtype == bool
