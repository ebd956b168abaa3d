import csv
import json
import math
from pathlib import Path

import pytest

from subtsbr_cli import discover
from tests.commands.driving import REPOSITORY, run, without_times

pytestmark = pytest.mark.usefixtures("problems")


def rows(line, *more):
    outcome = run(f"sweep --format json --jobs 1 {line}", *more)
    assert outcome.exit_code == 0, outcome.stderr
    return json.loads(outcome.stdout)["rows"]


def test_success_on_predator_prey_peaks_in_s_and_rises_with_l():
    config = REPOSITORY / "configs/predator_prey.yaml"
    found = rows("--truth 'x_t=x,y*x' --truth 'y_t=y,x*y' --L 1,30", config)
    success = {(row["S"], row["L"]): row["success"] for row in found if row["target"] == "all"}
    assert max(success[10, 30], success[200, 30]) + 0.3 < success[100, 30]
    assert success[60, 1] + 0.3 < success[60, 30]
    for place in range(len(success)):
        x, y, both = (row["success"] for row in found[place :: len(success)])
        assert x + y - 1 - 1e-9 <= both <= min(x, y)


def test_cell_is_the_median_of_separate_discoveries():
    (row,) = rows("a.yaml --S 30 --L 4 --repeats 3 --seed 5")
    results = [discover("a.yaml", overrides={"S": 30, "L": 4, "seed": seed}) for seed in (5, 6, 7)]
    median = sorted(result.equations[0].criterion for result in results)[1]
    assert row["criterion"] == pytest.approx(median)
    assert row["adjusted_criterion"] == pytest.approx(median * math.sqrt(30))
    assert (row["agreement"], row["success"], row["terms"]) == (1, None, "x, x^2")


def test_default_grid_spans_the_rows_whatever_the_configs_own_s():
    found = rows("a.yaml --repeats 1 --set S=5000")
    assert sorted({row["S"] for row in found}) == [4, 8, 16, 24, 40, 60, 80]
    assert sorted({row["L"] for row in found}) == [1, 3, 10, 30, 100]


def test_processes_change_nothing():
    line = "sweep a.yaml --S 10,0.5,all --L 2,5 --threshold auto,0.1 --repeats 4 --format json"
    serial = without_times(run(f"{line} --jobs 1").stdout)
    assert len(serial) == 12 and serial == without_times(run(f"{line} --jobs 2").stdout)


def test_table_csv_and_plot_cope_with_empty_models():
    line = "sweep a.yaml --S 10,40 --L 1,5 --threshold 0.1,100 --repeats 3 --jobs 1"
    header, _, *body = run(line).stdout.splitlines()
    assert header.split()[:6] == ["target", "threshold", "S", "L", "criterion", "adjusted"]
    assert len(body) == 8 and "infinite" in body[-1] and body[-1].endswith("none")
    run(f"{line} --output s.csv --plot s.svg")
    table = list(csv.DictReader(Path("s.csv").read_text().splitlines()))
    assert [row["criterion"] == "" for row in table] == [False] * 4 + [True] * 4
    assert Path("s.svg").read_text().count("log10 adjusted criterion") == 2


def test_single_setting_can_be_plotted():
    run("sweep a.yaml --S 10 --L 2 --repeats 1 --plot s.png")
    assert Path("s.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--S 10,ten", "--S: expected"),
        ("--S 500", "only 80 regression rows"),
        ("--L auto", "a sweep needs numbers"),
        ("--threshold -1", "--threshold: expected"),
        ("--truth x", "TARGET=TERM"),
        ("--truth xt=x", "Did you mean 'x_t'"),
        ("--truth x_t=z", "--truth: 'z' is not declared"),
        ("--truth x_t=x^9", "not a candidate"),
        ("--plot s.txt", "png, svg, pdf"),
        ("--output a.csv", "would overwrite"),
    ],
)
def test_refusals(options, words):
    outcome = run(f"sweep a.yaml {options}")
    assert outcome.exit_code == 2 and words in outcome.stderr
