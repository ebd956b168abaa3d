import json
import os
from pathlib import Path

import pytest

from subtsbr_cli.pipeline import batch
from tests.commands.driving import SETTINGS, run, weights, write_problem

pytestmark = pytest.mark.usefixtures("problems")


@pytest.fixture
def fitted(monkeypatch):
    """The configs that have been fitted in this process."""
    origins, real = [], batch.run_discovery

    def counting(config, *arguments, **options):
        origins.append(config.origin)
        return real(config, *arguments, **options)

    monkeypatch.setattr(batch, "run_discovery", counting)
    return origins


def snapshot():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--output a.csv", "would overwrite a.csv"),
        ("--output ./b.yaml", "would overwrite b.yaml"),
        ("--output soft.csv", "would overwrite a.csv"),
        ("--output hard.csv", "would overwrite b.csv"),
        ("--report b.csv", "would overwrite b.csv"),
        ("--output r.html --report r.html", "would overwrite r.html"),
        ("--output none/r.json", "Create the folder"),
        ("--output a.csv/", "cannot make the folder"),
        (f"--output {'n' * 300}.json", "cannot write there"),
        ("--report loop", "cannot write there"),
        ("--report .", "this is a folder"),
        ("--resume", "--output DIR/"),
        ("--resume --output out --format csv", "folder of JSON"),
    ],
)
def test_bad_output_is_refused_before_the_work(options, words, fitted):
    Path("soft.csv").symlink_to("a.csv")
    Path("loop").symlink_to("loop")
    os.link("b.csv", "hard.csv")
    before = snapshot()
    outcome = run(f"discover a.yaml b.yaml --jobs 1 {options}")
    assert outcome.exit_code == 2 and words in outcome.stderr
    assert not fitted and snapshot() == before


@pytest.mark.parametrize(
    "text",
    [
        f"data: b.csv\n{SETTINGS}treshold: 1",
        f"data: {{path: 'b*.csv', runs: 1}}\n{SETTINGS}",
        f"data: [b.csv, missing.csv]\n{SETTINGS}",
        f"dta: ./b.csv\n{SETTINGS}",
        "data: b.csv\nvariables: [unclosed",
    ],
)
def test_data_of_a_config_that_fails_to_load_is_safe(text):
    Path("b.yaml").write_text(text)
    assert "would overwrite b.csv" in run("discover a.yaml b.yaml --output b.csv").stderr


def test_failure_keeps_an_earlier_result():
    run("discover a.yaml --output r.json --report r.html")
    before = snapshot()
    assert run("discover a.yaml --output r.json --report r.html --set S=999").exit_code == 2
    assert snapshot() == before


def test_folder_keeps_equal_names_apart():
    run("discover --output out --jobs 1", write_problem("one/c", 2), write_problem("two/c", 3))
    results = [json.loads(path.read_text()) for path in Path("out").iterdir()]
    assert {one["config"]: round(weights(one)["x"]) for one in results} == {
        "one/c.yaml": 2,
        "two/c.yaml": 3,
    }


def test_resume_refits_only_what_changed(fitted, monkeypatch):
    def refitted(line="a.yaml b.yaml --output out"):
        fitted.clear()
        assert run(f"discover {line} --resume --jobs 1").exit_code == 0
        return fitted

    assert refitted("a.yaml --output out") == ["a.yaml"]
    assert refitted() == ["b.yaml"]
    assert refitted() == []
    write_problem("a", 2.5)
    assert refitted() == ["a.yaml"]
    next(Path("out").glob("b-*.json")).write_text("{")
    assert refitted() == ["b.yaml"]
    monkeypatch.chdir("out")
    assert refitted("../b.yaml ../a.yaml --output .") == []
    assert refitted("../a.yaml --output . --seed 1") == ["../a.yaml"]
    monkeypatch.setattr("subtsbr_cli.execution.resume.__version__", "99")
    assert refitted("../b.yaml --output .") == ["../b.yaml"]


def test_skipped_result_keeps_its_warnings_and_its_place_in_the_report(fitted):
    line = "discover a.yaml --output out/ --resume --strict --set threshold=100"
    run(line)
    outcome = run(f"{line} missing.yaml --report r.html")
    assert fitted == ["a.yaml"]
    assert "up to date" in outcome.stderr and "Warning [empty_model]" in outcome.stderr
    page = Path("r.html").read_text()
    assert "a.yaml" in page and "cannot read the config" in page
    assert run(line).exit_code == 3
