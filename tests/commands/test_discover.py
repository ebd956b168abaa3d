import csv
import io
import json
from pathlib import Path

import pytest

from tests.commands.driving import SETTINGS, records, run, weights

pytestmark = pytest.mark.usefixtures("problems")
LAW = pytest.approx({"x": 2, "x^2": -1}, rel=0.01)


def found(line, **options):
    outcome = run(f"discover --format json {line}", **options)
    assert outcome.exit_code == 0, outcome.stderr
    return json.loads(outcome.stdout)


def test_text_gives_the_equation_its_table_and_the_settings_used():
    outcome = run("discover a.yaml")
    first, *rest = outcome.stdout[outcome.stdout.index("x_t = ") :].splitlines()
    target, _, a, x, minus, b, square = first.split()
    assert (target, x, minus, square) == ("x_t", "x", "-", "x^2")
    assert (float(a), float(b)) == pytest.approx((2, 1), rel=0.01)
    assert ["term", "mean", "std"] in [line.split() for line in rest]
    assert "S 20, L 10, threshold 0.1" in outcome.stdout
    assert "\x1b" not in outcome.output


def test_json_csv_and_latex_agree():
    record = found("a.yaml")
    assert weights(record) == LAW
    assert record["equations"][0]["terms"][1]["factors"] == {"x": 2}
    rows = csv.DictReader(io.StringIO(run("discover a.yaml --format csv").stdout))
    assert {row["term"]: float(row["mean"]) for row in rows} == weights(record)
    latex = run("discover a.yaml --format latex").stdout
    assert r"\frac{d x}{d t} &= (" in latex and latex.endswith("\\end{document}\n")


@pytest.mark.parametrize(
    ("name", "start"), [("r.json", "{"), ("r.CSV", "config,"), ("r.tex", "\\doc"), ("r", "")]
)
def test_suffix_of_output_implies_the_format(name, start):
    assert run(f"discover a.yaml --output {name}").stdout == ""
    text = Path(name).read_text()
    assert text.startswith(start) and (bool(start) or "\nx_t = " in f"\n{text}")


def test_set_and_seed_override_the_config():
    record = found("a.yaml --set basis.degree=2 --set S=0.5 --set 'data.where=t < 3' --seed 7")
    (equation,) = record["equations"]
    assert (equation["candidates"], equation["rows"], equation["S"]) == (3, 60, 30)
    assert record["seed"] == 7
    assert weights(found("a.yaml --seed 7")) != weights(found("a.yaml"))


def test_settings_of_a_result_repeat_it():
    record = found("a.yaml --set 'L={p: 0.02, q: 0.9}' --set 'S=[20, 0.5]'")
    Path("again.yaml").write_text(json.dumps(record["settings"]))
    assert found("again.yaml") == record | {"config": "again.yaml"}


def test_jobs_do_not_change_the_result():
    assert found("a.yaml --set L=12000 --jobs 1") == found("a.yaml --set L=12000 --jobs 3")


def test_working_folder_does_not_change_the_result(monkeypatch):
    Path("a.csv").write_text(Path("a.csv").read_text() + "5,,\n")
    here = found("a.yaml")
    assert here["warnings"] and here["data"]["files"][0]["path"] == "a.csv"
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    assert found("../a.yaml") == here | {"config": "../a.yaml"}


def test_standard_input_serves_every_config_that_reads_it():
    Path("both.yaml").write_text(f"data: ['-', a.csv]\n{SETTINGS}")
    Path("piped.yaml").write_text(f"data: '-'\n{SETTINGS}")
    outcome = run("discover piped.yaml both.yaml --format json", input=Path("a.csv").read_text())
    assert [weights(one) for one in records(outcome.stdout)] == [LAW, LAW]
    assert [one["data"]["rows"] for one in records(outcome.stdout)] == [80, 160]


def test_warnings_are_silenced_by_quiet_and_fatal_under_strict():
    assert run("discover a.yaml --strict").exit_code == 0
    empty = "discover a.yaml --set threshold=100"
    plain, strict = run(empty), run(f"{empty} --strict --quiet")
    assert plain.exit_code == 0 and "Warning [empty_model]" in plain.stderr
    assert (strict.exit_code, strict.stderr) == (3, "")
    assert strict.stdout == plain.stdout and "x_t = 0" in plain.stdout.splitlines()
    assert run(f"{empty} missing.yaml --strict").exit_code == 2


@pytest.mark.parametrize("command", ["discover", "check", "sweep"])
@pytest.mark.parametrize(
    ("assignment", "words"),
    [
        ("treshold=1", "Did you mean 'threshold'"),
        ("data=none.csv", "no file matches none.csv"),
        ("basis.include=log(-x)", "'log(-x)' is not finite"),
        ("targets=z_t", "'z_t' is not declared"),
    ],
)
def test_error_names_the_config_once(command, assignment, words):
    outcome = run(f"{command} a.yaml --set", assignment)
    assert outcome.exit_code == 2 and outcome.stdout == ""
    assert outcome.stderr.startswith("Error: a.yaml: ") and outcome.stderr.count("a.yaml") == 1
    assert words in outcome.stderr


def test_check_shows_what_was_understood():
    text = run("check a.yaml --set derivative=central --set basis.degree=2").stdout
    for line in (
        "delimiter: comma",
        "Columns, 80 rows",
        "Runs: 1",
        "t: 80 points from 0 to 4, even steps of 0.0506329",
        "76 regression rows, central derivatives",
        "3 candidate terms: 1, x, x^2",
    ):
        assert line in text


def test_an_allowed_warning_is_shown_but_spares_the_exit_status(pytestconfig):
    config = pytestconfig.rootpath / "configs" / "oscillator.yaml"
    assert run("discover --strict --allow poor_fit", config).exit_code == 3
    allowed = run("discover --strict --allow poor_fit --allow outliers", config)
    assert allowed.exit_code == 0 and "Warning [outliers]" in allowed.stderr
    assert run("discover --strict --allow outlier", config).exit_code == 2
