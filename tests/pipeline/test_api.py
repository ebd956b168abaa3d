import json
from pathlib import Path

import pytest

import subtsbr_cli
from subtsbr_cli import InputError, discover, load_result
from tests.commands.driving import logistic, run, weights

pytestmark = pytest.mark.usefixtures("problems")
CONFIG = {"variables": {"states": ["x"]}}


def test_path_gives_what_the_command_gives():
    run("discover a.yaml --set basis.degree=2 --output r.json")
    assert discover(Path("a.yaml"), overrides={"basis.degree": 2}) == load_result("r.json")


def test_frame_may_come_beside_the_config_or_within_it():
    frame = logistic(3.0)
    result = discover(CONFIG, frame)
    assert weights(json.loads(result.to_json())) == pytest.approx({"x": 3, "x^2": -1}, rel=0.01)
    assert discover(CONFIG | {"data": frame}, jobs=1) == result
    assert discover("a.yaml", frame).equations[0].terms[0].mean == pytest.approx(3, rel=0.01)
    assert frame.equals(logistic(3.0)) and CONFIG == {"variables": {"states": ["x"]}}


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: discover(CONFIG), "'data' is missing"),
        (lambda: discover(logistic()), "a path or a mapping"),
        (lambda: discover(CONFIG, "a.csv"), "must be a pandas DataFrame"),
        (lambda: discover("a.yaml", jobs=0), "jobs must be 1 or more"),
    ],
)
def test_misuse(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_public_names():
    assert all(hasattr(subtsbr_cli, name) for name in subtsbr_cli.__all__)
    assert not hasattr(subtsbr_cli, "discovery")


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: {name: column.tolist() for name, column in frame.items()},
        lambda frame: frame.to_records(index=False),
        lambda frame: frame.set_index("t").to_xarray(),
        lambda frame: frame.set_index("t")["x"].to_xarray(),
        lambda frame: frame[["t", "x"]].to_numpy(),
        lambda frame: [frame[:40], {"t": frame.t[40:], "x": frame.x[40:], "x_t": frame.x_t[40:]}],
    ],
    ids=["mapping", "records", "dataset", "data array", "matrix", "runs"],
)
def test_other_kinds_of_data(convert):
    data = convert(logistic(3.0))
    result = discover(CONFIG, data)
    assert weights(json.loads(result.to_json())) == pytest.approx({"x": 3, "x^2": -1}, rel=0.02)
    assert result.data.runs == (2 if isinstance(data, list) else 1)
