"""Each warning has a reason, which the manual lists and `--allow` takes."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from subtsbr_cli.diagnosis.checks import CHECKS
from subtsbr_cli.notices import DATA_REASONS
from tests.commands.driving import REPOSITORY, run

REASONS = {*DATA_REASONS.items(), *((check.reason, check.code) for check in CHECKS)}


def test_the_manual_lists_each_reason_under_its_code():
    table = (REPOSITORY / "docs" / "results.md").read_text("utf-8").partition("| Code | Reason")[2]
    listed, code = set(), None
    for codes, reasons in re.findall(
        r"^\|([^|]*)\|([^|]*)\|", table.split("\n\n")[0], re.MULTILINE
    ):
        code = codes.strip(" `") or code
        listed |= {(reason, code) for reason in re.findall(r"`(\w+)`", reasons)}
    assert listed == REASONS


def test_a_reason_names_one_code_and_is_none_itself():
    codes = dict(REASONS)
    assert len(codes) == len(REASONS)
    assert not codes.keys() & codes.values()


@pytest.fixture
def doubly_ambiguous(tmp_path, monkeypatch):
    """Times that may be hours and minutes or minutes and seconds, of too short a decay."""
    monkeypatch.chdir(tmp_path)
    minutes = np.arange(20)
    values = np.exp(-minutes / 40) + np.random.default_rng(0).normal(0, 0.02, len(minutes))
    times = [f"10:{minute:02}" for minute in minutes]
    pd.DataFrame({"t": times, "x": values}).to_csv("data.csv", index=False)
    Path("a.yaml").write_text("data: data.csv\nvariables: {states: [x]}\n")


@pytest.mark.usefixtures("doubly_ambiguous")
def test_allowing_an_ambiguous_time_does_not_allow_an_ambiguous_law():
    outcome = run("discover a.yaml --format json --strict --allow time_format")
    warnings = [(each["code"], each["reason"]) for each in json.loads(outcome.stdout)["warnings"]]
    assert warnings == [("ambiguous", "time_format"), ("ambiguous", "rival_law")]
    assert outcome.exit_code == 3
    assert "for: rival_law." in outcome.stderr
    assert run("discover a.yaml --strict --allow time_format --allow rival_law").exit_code == 0
    assert run("discover a.yaml --strict --allow ambiguous").exit_code == 0


def test_a_misspelt_reason_is_refused_with_the_right_one():
    outcome = run("discover a.yaml --strict --allow rival_laws")
    assert outcome.exit_code == 2
    assert "Did you mean 'rival_law'?" in outcome.stderr
