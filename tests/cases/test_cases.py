"""Synthetic inputs that trip equation-discovery tools, each run from end to end.

A folder holds `data.csv`, `config.yaml` and `expected.json`, whose keys are:

- `equations`, `rtol`: exactly these terms, each weight within this relative error;
- `warning`: a code that the result carries;
- `exit`, `message_names`: a refusal with this status, whose message holds these words.
"""

import json
from pathlib import Path

import pytest

from tests.commands.driving import run

CASES = sorted(path.parent for path in Path(__file__).parent.glob("*/expected.json"))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_case(case, monkeypatch):
    expected = json.loads((case / "expected.json").read_text())
    # From within the folder, so that its name cannot supply a word that the message lacks.
    monkeypatch.chdir(case)
    outcome = run("discover config.yaml --format json")
    assert outcome.exit_code == expected.get("exit", 0), outcome.stderr
    for word in expected.get("message_names", ()):
        assert word in outcome.stderr
    result = json.loads(outcome.stdout)
    if "warning" in expected:
        assert expected["warning"] in [warning["code"] for warning in result["warnings"]]
    if "equations" in expected:
        found = {
            equation["target"]: {factors(one["term"]): one["mean"] for one in equation["terms"]}
            for equation in result["equations"]
        }
        assert found == {
            target: pytest.approx(
                {factors(term): weight for term, weight in terms.items()}, rel=expected["rtol"]
            )
            for target, terms in expected["equations"].items()
        }


def factors(term):
    return frozenset(term.split("*"))


@pytest.mark.parametrize(
    "name",
    ["clock_times", "preamble_and_footer", "semicolons_legacy_encoding", "utf16_tabs_units_row"],
)
def test_raw_logger_file_reaches_its_equation_without_editing(name, tmp_path):
    data, config = Path(__file__).parent / name / "data.csv", tmp_path / "config.yaml"
    config.write_bytes(run("init", data).stdout_bytes)
    assert "4 candidate terms" in run("check", config).stdout
    (equation,) = json.loads(run("discover --format json", config).stdout)["equations"]
    assert [one["mean"] for one in equation["terms"]] == pytest.approx([1.05, -0.05], rel=0.05)
