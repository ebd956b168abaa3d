"""Files as people and instruments arrange and spell them, each run from end to end.

A folder without `config.yaml` is given to `discover` as it is. In `expected.json`:

- `equations`, `rtol`: exactly these terms, each weight within this relative error;
- `weights`: some equation has just these weights, whatever its names;
- `says`: a warning holds these words.
"""

import json
from pathlib import Path

import pytest

from tests.commands.driving import run

HERE = Path(__file__).parent
CASES = sorted([*HERE.glob("layouts/*/"), *HERE.glob("cells/*/")])


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_case(case, monkeypatch):
    expected = json.loads((case / "expected.json").read_text())
    monkeypatch.chdir(case)
    given = "config.yaml" if Path("config.yaml").exists() else "data.csv"
    outcome = run(f"discover {given} --format json")
    assert outcome.exit_code == 0, outcome.stderr
    result = json.loads(outcome.stdout)
    found = {
        equation["target"]: {one["term"]: one["mean"] for one in equation["terms"]}
        for equation in result["equations"]
    }
    if "says" in expected:
        assert any(expected["says"] in warning["message"] for warning in result["warnings"])
    elif "weights" in expected:
        weights = pytest.approx(sorted(expected["weights"]), rel=expected["rtol"])
        assert [sorted(terms.values()) for terms in found.values()] == [weights]
    else:
        assert found == {
            target: pytest.approx(terms, rel=expected["rtol"])
            for target, terms in expected["equations"].items()
        }
