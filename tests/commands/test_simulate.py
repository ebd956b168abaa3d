import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from subtsbr_cli.commands.main import cli
from tests.result.planted import equation, planted, predator_prey

START = "--initial x=0.6,y=0.2 --until 5"


@pytest.fixture(autouse=True)
def results(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    heat = planted(
        equation("u_t", {"u_xx": (1.0, 0.01)}), states="u", space=["x"], units={"u": "$_$"}
    )
    Path("ode.json").write_text(predator_prey(0.01).to_json())
    Path("heat.json").write_text(heat.to_json())
    Path("square.json").write_text(planted(equation("x_t", {"x^2": 1.0})).to_json())


def simulate(arguments, **options):
    return CliRunner().invoke(
        cli, ["simulate", *arguments.split()], catch_exceptions=False, **options
    )


def table(outcome):
    assert outcome.exit_code == 0, outcome.stderr
    return pd.read_csv(io.StringIO(outcome.stdout))


def test_columns_and_band():
    outcome = simulate(f"- {START}", input=Path("ode.json").read_text())
    rows = table(outcome)
    assert list(rows) == ["t", "x", "x_lower", "x_upper", "y", "y_lower", "y_upper"]
    assert rows.iloc[0].tolist() == [0, 0.6, 0.6, 0.6, 0.2, 0.2, 0.2]
    assert ((rows.x_lower < rows.x) & (rows.x < rows.x_upper))[1:].all()
    assert rows.t.iloc[-1] == 5 and not outcome.stderr


def test_several_runs_are_labelled_and_can_be_read_back():
    arguments = f"ode.json {START} --initial x=1,y=1 --step 1 --draws 0"
    rows = table(simulate(arguments))
    assert list(rows) == ["run", "t", "x", "y"] and rows.run.tolist() == [1] * 6 + [2] * 6
    assert simulate(f"{arguments} --output runs.csv").stdout == ""
    scored = simulate("ode.json --against runs.csv --plot runs.png")
    assert "R2 1.000 on 12 points; band coverage 100%" in scored.stderr
    assert Path("runs.png").read_bytes().startswith(b"\x89PNG")


def test_field_is_written_long_and_plotted():
    arguments = "--initial u=sin(x) --domain 0,2*pi --boundary periodic --grid 9 --points 3"
    rows = table(simulate(f"heat.json {arguments} --until 1 --plot u.svg"))
    assert list(rows) == ["t", "x", "u", "u_lower", "u_upper"] and len(rows) == 27
    np.testing.assert_allclose(rows.u, np.exp(-rows.t) * np.sin(rows.x), atol=1e-4)
    assert "u ($_$)" in Path("u.svg").read_text()


def test_blow_up_gives_the_path_so_far_and_fails_only_under_strict():
    outcome = simulate("square.json --initial x=1 --until 2 --step 0.3")
    assert table(outcome).x.tolist() == pytest.approx([1, 1 / 0.7, 2.5, 10])
    assert "Warning: The model blows up" in outcome.stderr
    assert simulate("square.json --initial x=1 --until 2 --strict").exit_code == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (f"absent.json {START}", "cannot read the result"),
        ("ode.json --initial x=1,y=1", "--until"),
        ("ode.json --initial x=1,y=1 --until nan", "not a number"),
        ("ode.json --initial x=1,y=1 --until 2024-03-17", "looks like a date"),
        (f"ode.json {START} --step 0", "greater than 0"),
        (f"ode.json {START} --step 1 --points 3", "Keep one"),
        (f"ode.json {START} --draws 5", "40 or more"),
        (f"ode.json {START} --plot a.txt", "png"),
        (f"ode.json {START} --set seed=1", "how to read files"),
        (f"ode.json {START} --output ode.json", "overwrite"),
        (f"ode.json {START} --output a.png --plot a.png", "overwrite"),
        ("ode.json --initial start.csv --until 1 --output start.csv", "overwrite"),
    ],
)
def test_bad_usage(arguments, message):
    Path("start.csv").write_text("x,y\n1,1\n")
    outcome = simulate(arguments)
    assert outcome.exit_code == 2 and message in outcome.stderr and not outcome.stdout
