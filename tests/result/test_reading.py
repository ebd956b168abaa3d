import json

import pytest

from subtsbr_cli import load_result
from subtsbr_cli.errors import InputError
from tests.result.planted import enzyme, predator_prey

GOOD = json.loads(predator_prey(0.1).to_json())


def with_equation(**changes):
    return json.dumps({**GOOD, "equations": [{**GOOD["equations"][0], **changes}]})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_round_trip_ignores_layout_and_unknown_keys(encoding, tmp_path):
    path = tmp_path / "r.json"
    path.write_text(json.dumps({**GOOD, "added_later": 1}, indent=2), encoding)
    assert load_result(path) == predator_prey(0.1)


def test_one_of_several_results_is_selected(tmp_path):
    path, other = tmp_path / "r.json", enzyme().model_copy(update={"config": "b.yaml"})
    path.write_text(f"{json.dumps(GOOD)}\n{other.to_json()}\n")
    assert load_result(path, select=2) == load_result(path, select="b.yaml") == other
    with pytest.raises(InputError, match=r"several results.*2 \(b.yaml\)"):
        load_result(path)
    with pytest.raises(InputError, match="no result is '3'"):
        load_result(path, select=3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no result here"),
        ("x_t = 0.5 x", "not JSON"),
        pytest.param("[" * 100_000, "not JSON", id="nested"),
        ("{}", "no format_version"),
        ('{"config": "a.yaml", "error": "no rows"}', "a.yaml failed.*no rows"),
        ('{"format_version": 2}', "Upgrade"),
        ('{"format_version": 1}', "config: Field required"),
        (with_equation(criterion=float("nan")), "finite"),
        (with_equation(target="q_t"), "not declared"),
        (with_equation(covariance=[[0.01]]), "not 2 by 2"),
        (with_equation(covariance=[[1, 0], [0, 1]]), "diagonal"),
        (with_equation(covariance=[[0.01, 0.005], [0, 0.01]]), "symmetric"),
        (with_equation(covariance=[[0.01, 0.02], [0.02, 0.01]]), "semi-definite"),
    ],
    ids=lambda value: value[-20:],
)
def test_bad_files(text, message, tmp_path):
    path = tmp_path / "r.json"
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        load_result(path)
