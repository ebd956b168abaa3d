"""Synthetic inputs that trip equation-discovery tools, each run from end to end.

A folder holds `data.csv`, `config.yaml` and `expected.json`, whose keys are:

- `equations`, `rtol`: exactly these terms, each weight within this relative error;
- `right_sides`, `widen`: these laws in any form, over the data's range widened by this share;
- `parameters`: these values, in a list where each run has its own;
- `most_terms`: no equation is longer;
- `warning`, `no_warning`: a code that the result carries, or none at all;
- `or_warning`: the data may not settle the law, so a warning that doubts it also passes;
- `exit`, `message_names`: a refusal with this status, whose message holds these words.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sympy

from subtsbr_cli import Result
from tests.commands.driving import run

HERE = Path(__file__).parent
CASES = sorted(
    path.parent
    for kind in (".", "thin", "known", "forms", "fields")
    for path in (HERE / kind).glob("*/expected.json")
)
DOUBTS = {"poor_fit", "ambiguous", "dependent_terms", "empty_model"}


def assert_right_sides(result, expected):
    frame, rng = pd.read_csv("data.csv"), np.random.default_rng(0)
    time = result["variables"]["time"]
    for state in result["variables"]["states"]:
        steps = frame[time].diff(4)
        frame[f"{state}_{time}"] = (frame[state].diff(4) / steps).where(steps > 0)
    points = {}
    for name, values in frame.select_dtypes("number").items():
        margin = expected.get("widen", 0.5) * (values.max() - values.min())
        positive = name in result["variables"]["states"] and values.min() > -0.05 * values.max()
        low = max(values.min() - margin, 1e-3 * values.max() if positive else -np.inf)
        points[sympy.Symbol(name)] = rng.uniform(low, values.max() + margin, 500)
    found = {str(one.lhs): one.rhs for one in Result.model_validate(result).to_sympy()}
    for target, text in expected["right_sides"].items():
        truth = sympy.sympify(text, {str(symbol): symbol for symbol in points})
        ours, true = (
            sympy.lambdify([*points], one)(*points.values()) for one in (found[target], truth)
        )
        assert np.linalg.norm(ours - true) < expected["rtol"] * np.linalg.norm(true), found


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_case(case, monkeypatch):
    expected = json.loads((case / "expected.json").read_text())
    # From within the folder, so that its name cannot supply a word that the message lacks.
    monkeypatch.chdir(case)
    outcome = run("discover config.yaml --format json --jobs 1")
    assert outcome.exit_code == expected.get("exit", 0), outcome.stderr
    for word in expected.get("message_names", ()):
        assert word in outcome.stderr
    result = json.loads(outcome.stdout)
    codes = {warning["code"] for warning in result.get("warnings", ())}
    assert "warning" not in expected or expected["warning"] in codes
    assert not (expected.get("no_warning") and codes)
    if expected.get("or_warning") and codes & DOUBTS:
        return
    for equation in result.get("equations", ()):
        assert len(equation["terms"]) <= expected.get("most_terms", np.inf)
    for target, terms in expected.get("equations", {}).items():
        (equation,) = (one for one in result["equations"] if one["target"] == target)
        found = {factors(one["term"]): one["mean"] for one in equation["terms"]}
        assert found == pytest.approx(
            {factors(term): weight for term, weight in terms.items()}, rel=expected["rtol"]
        )
    for name, values in expected.get("parameters", {}).items():
        found = [one["mean"] for one in result["parameters"] if one["name"] == name]
        assert found == pytest.approx(np.atleast_1d(values), rel=expected["rtol"])
    if "right_sides" in expected:
        assert_right_sides(result, expected)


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


def test_scattered_points_need_no_config():
    result = json.loads(
        run("discover --format json", HERE / "fields/scattered_points/data.csv").stdout
    )
    assert {one["term"] for one in result["equations"][0]["terms"]} == {"u_x", "u_xx"}
