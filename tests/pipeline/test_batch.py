import os
from pathlib import Path

import numpy as np
import pytest

import subtsbr_cli
from subtsbr_cli.pipeline import batch, discovery
from subtsbr_cli.result.model import Weight
from tests.commands.driving import records, run, weights

pytestmark = pytest.mark.usefixtures("problems")


def test_failures_keep_their_place_and_processes_change_nothing():
    Path("bad.yaml").write_text(Path("a.yaml").read_text().replace("[x]", "[z]"))
    line = "discover b.yaml missing.yaml bad.yaml a.yaml --format json"
    serial, parallel = run(f"{line} --jobs 1"), run(f"{line} --jobs 2")
    assert serial.exit_code == parallel.exit_code == 2
    assert serial.stdout == parallel.stdout
    b, missing, bad, a = records(serial.stdout)
    assert (weights(b)["x"], weights(a)["x"]) == pytest.approx((3, 2), rel=0.01)
    assert missing.keys() == bad.keys() == {"config", "error"}
    assert bad["config"] == "bad.yaml" and f"Error: {bad['error']}" in serial.stderr


def test_only_surviving_result_is_named():
    assert run("discover missing.yaml a.yaml").stdout.startswith("== a.yaml\nx_t = ")


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda: np.linalg.inv(np.zeros((2, 2))), "LinAlgError: Singular matrix"),
        (lambda: Weight(term="x", factors={}, mean=np.nan, std=1), "finite number"),
        (lambda: bytearray(1 << 62), "out of memory"),
    ],
)
def test_numerical_fault_fails_one_config_but_reaches_python(fault, words, monkeypatch):
    real = discovery.load_table

    def faulty(config, *rest):
        return fault() if config.origin == "a.yaml" else real(config, *rest)

    monkeypatch.setattr(discovery, "load_table", faulty)
    outcome = run("discover a.yaml b.yaml --format json --jobs 1")
    failed, fine = records(outcome.stdout)
    assert outcome.exit_code == 1 and words in failed["error"] and weights(fine)
    for command in ("check", "sweep"):
        outcome = run(f"{command} a.yaml")
        assert outcome.exit_code == 1 and words in outcome.stderr
    with pytest.raises((ValueError, MemoryError)):
        subtsbr_cli.discover("a.yaml")


@pytest.mark.skipif(not Path("/proc").is_dir(), reason="only forked workers inherit the fault")
def test_killed_worker_process_still_gives_a_line_for_each_config(monkeypatch):
    monkeypatch.setattr(batch, "run_discovery", lambda *_, **__: os._exit(9))
    outcome = run("discover a.yaml b.yaml --format json --jobs 2")
    assert outcome.exit_code == 1
    assert ["Lower --jobs" in one["error"] for one in records(outcome.stdout)] == [True, True]
