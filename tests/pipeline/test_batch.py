import os
import signal
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import subtsbr_cli
from subtsbr_cli.execution import processes
from subtsbr_cli.pipeline import batch, preparation
from subtsbr_cli.result.model import Weight
from tests.commands.driving import records, run, weights, write_problem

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
    text = run("discover missing.yaml a.yaml").stdout
    assert text.startswith("== a.yaml\n") and "\nx_t = " in text


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda: np.linalg.inv(np.zeros((2, 2))), "LinAlgError: Singular matrix"),
        (lambda: Weight(term="x", factors={}, mean=np.nan, std=1), "finite number"),
        (lambda: bytearray(1 << 62), "out of memory"),
    ],
)
def test_numerical_fault_fails_one_config_but_reaches_python(fault, words, monkeypatch):
    real = preparation.load_table

    def faulty(settings, *rest):
        return fault() if settings.data.path == ("a.csv",) else real(settings, *rest)

    monkeypatch.setattr(preparation, "load_table", faulty)
    outcome = run("discover a.yaml b.yaml --format json --jobs 1")
    failed, fine = records(outcome.stdout)
    assert outcome.exit_code == 1 and words in failed["error"] and weights(fine)
    for command in ("check", "sweep"):
        outcome = run(f"{command} a.yaml")
        assert outcome.exit_code == 1 and words in outcome.stderr
    with pytest.raises((ValueError, MemoryError)):
        subtsbr_cli.discover("a.yaml")


@pytest.mark.skipif(not Path("/proc").is_dir(), reason="only forked workers inherit the fault")
@pytest.mark.parametrize("deaths", [1, 2])
def test_only_a_config_that_kills_its_worker_twice_fails(deaths, monkeypatch):
    real, tally = batch.run_discovery, Path("tally")
    tally.touch()

    def deadly(config, *rest, **options):
        if config.origin == "a.yaml" and len(tally.read_text()) < deaths:
            tally.write_text(tally.read_text() + "x")
            os.kill(os.getpid(), signal.SIGKILL)
        return real(config, *rest, **options)

    monkeypatch.setattr(batch, "run_discovery", deadly)
    others = [write_problem(f"c{number}", 2.5) for number in range(4)]
    outcome = run("discover --format json --jobs 2 a.yaml", *others)
    first, *rest = records(outcome.stdout)
    assert [weights(one)["x"] for one in rest] == pytest.approx([2.5] * 4, rel=0.01)
    assert outcome.exit_code == deaths - 1
    if deaths == 1:
        assert weights(first)["x"] == pytest.approx(2, rel=0.01)
    else:
        assert first["error"].startswith("a.yaml: its worker process was killed twice")


def test_windows_gets_no_more_workers_than_it_can_wait_for(monkeypatch):
    asked = []
    monkeypatch.setattr(processes, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(processes, "_run", lambda *given: asked.append(given[3]) or ())
    list(processes.Processes(200).map(pow, 2, range(100)))
    assert asked == [61]


@pytest.mark.parametrize("fault", [EOFError("Ran out of input"), OSError(28, "No space left")])
def test_a_fault_of_the_machine_is_never_blamed_on_the_data(fault, monkeypatch):
    def broken():
        raise fault

    monkeypatch.setattr(processes, "load_kernel", broken)
    outcome = run("discover a.yaml b.yaml --jobs 2")
    assert outcome.exit_code == 1 and fault.args[-1] in outcome.stderr
    assert "Aborted" not in outcome.stderr and "column" not in outcome.stderr
    monkeypatch.setenv("SUBTSBR_TRACEBACK", "1")
    assert "in broken" in run("discover a.yaml b.yaml --jobs 2").stderr


@pytest.mark.parametrize("long", ["h" * 20_000, "word " * 4_000], ids=["word", "words"])
def test_long_text_is_shortened_wherever_it_is_quoted(long):
    Path("header.csv").write_text(f"t,{long}\n0,1\n1,2\n2,4\n")
    Path("cell.csv").write_text(Path("a.csv").read_text() + f"9,{long},1\n")
    for line, *more in [
        ("discover a.yaml --set data=header.csv",),
        ("check a.yaml --set data=header.csv --set variables.columns.x=2",),
        ("discover a.yaml --set data=cell.csv",),
        ("init header.csv",),
        ("discover a.yaml --format", long),
        *(("discover a.yaml --set", f"{key}={long}") for key in ("S", "data.path", "data.where")),
        *(("discover a.yaml --set", f"{key}={long}") for key in ("targets", "variables.states")),
        ("discover a.yaml --set", f"{long}=1"),
    ]:
        assert 0 < len(run(line, *more).output) < 3_000, (line, more[:1] and more[0][:20])


def test_a_resumed_report_redraws_what_it_skipped(monkeypatch):
    line = "discover a.yaml --output out/ --resume --report r.html"
    run(line.removesuffix(" --report r.html"))
    monkeypatch.setattr(batch, "run_discovery", lambda *_, **__: pytest.fail("fitted again"))
    assert "skipped" in run(line).stderr
    assert "<img" in Path("r.html").read_text()
    monkeypatch.setattr(batch, "redraw", lambda *_: bytearray(1 << 62))
    outcome = run(line)
    assert outcome.exit_code == 0 and "no figures for a.yaml: out of memory" in outcome.stderr
