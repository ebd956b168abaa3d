"""Files of the first release, which every later release must open whole. Never edit them."""

import json
from pathlib import Path

import pytest
import yaml

from subtsbr_cli import load_result
from subtsbr_cli.config.load import load_config
from subtsbr_cli.output.formats import FORMATS
from subtsbr_cli.problem.goals import plan_goals

HERE = Path(__file__).parent


def cut_to(whole, part):
    """`whole` without the keys that `part` lacks, since a release may add keys."""
    if isinstance(part, dict):
        return {key: cut_to(whole[key], value) for key, value in part.items()}
    if isinstance(part, list):
        return [cut_to(*pair) for pair in zip(whole, part, strict=True)]
    return whole


def test_config_with_every_key():
    config = load_config(HERE / "every_key.yaml")
    written = yaml.safe_load((HERE / "every_key.yaml").read_text())
    assert json.dumps(cut_to(config.as_mapping(), written)) == json.dumps(written)
    assert load_config(config.as_mapping()).resolved_targets() == config.resolved_targets()
    assert [
        str(goal.target) for goal in plan_goals(config.resolved_targets(), config.variables, "")
    ] == ["v_t", "u_t"]


def test_result_of_format_version_1():
    written = json.loads((HERE / "result_v1.json").read_text())
    result = load_result(HERE / "result_v1.json")
    assert cut_to(json.loads(result.to_json()), written) == written
    assert load_config(result.settings).variables.states == ("x",)
    assert result.rhs()(0, [0.7]) == pytest.approx([0.6 - 1.5 * 0.7 / (0.3 + 0.7)], rel=0.01)
    assert all("enzyme" in one.render([result]) for name, one in FORMATS.items() if name != "text")
