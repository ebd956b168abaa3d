"""A large basis is screened, and gives what searching all of it does."""

import pytest

from benchmarks.common import exact, found, worst_error
from benchmarks.scale import advection, lorenz_96
from subtsbr_cli import discover
from subtsbr_cli.selection import shortlist


def test_a_chain_of_fourteen_states_is_exact():
    frame, config, truth = lorenz_96(14)
    result = discover(config, frame)
    assert result.equations[0].candidates == 120 > shortlist.SEARCHED_OUTRIGHT
    assert exact(found(result), truth)
    assert worst_error(found(result), truth) < 0.02
    assert not result.warnings


@pytest.mark.parametrize("lengths", [(1,), (1, 20)])
def test_a_shortlist_that_misses_a_term_is_lengthened_or_reported(monkeypatch, lengths):
    frame, config, truth = advection(32, 30)
    monkeypatch.setattr(shortlist, "SEARCHED_OUTRIGHT", 5)
    monkeypatch.setattr(shortlist, "LENGTHS", lengths)
    result = discover(config, frame)
    spent = len(lengths) == 1
    assert exact(found(result), truth) != spent
    assert any("budget" in one.message for one in result.warnings) == spent
