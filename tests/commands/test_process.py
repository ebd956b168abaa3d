"""What only a real process shows: imports, signals, pipes and terminals."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from tests.commands.driving import COMMAND, REPOSITORY, write_problem

pytestmark = [
    pytest.mark.usefixtures("problems"),
    pytest.mark.skipif(os.name != "posix", reason="signals and terminals are POSIX"),
]
# Only a hung process takes this long.
PATIENCE = 300


def wait_until(condition):
    for _ in range(PATIENCE * 20):
        if condition():
            return
        time.sleep(0.05)
    pytest.fail("The process hung.")


@contextmanager
def started(line, **options):
    with subprocess.Popen([*COMMAND, *line.split()], start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def python(script, **options):
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, **options)
    assert done.returncode == 0, done.stderr
    return done


def test_help_and_mistakes_skip_the_slow_imports():
    done = python("""
import sys
from click.testing import CliRunner
from subtsbr_cli.commands.main import cli
def loaded_by(*lines):
    statuses = {CliRunner().invoke(cli, line).exit_code for line in lines}
    print(*statuses, *sorted({"numpy", "scipy", "pandas", "numba"} & set(sys.modules)))
helps = [f"{name} --help" for name in cli.commands]
loaded_by("--help", "--version", "outliers --p 0.02 --q 0.99", *helps)
mistakes = [f"{name} a.yaml --set treshold=1" for name in ("discover", "check", "sweep")]
loaded_by(*mistakes, "discover a.yaml --output a.csv", "discover a.yaml --set data=none.csv")
""")
    assert done.stdout.splitlines() == ["0", "2 numpy"]


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGTERM", 143), ("SIGKILL", -9)])
def test_signal_keeps_finished_results_and_leaves_no_process(name, status):
    for stem in ("b", "c"):
        config = Path(write_problem(stem))
        config.write_text(config.read_text().replace("L: 10", "L: 1e7\nbasis: {degree: 30}"))
    with started(
        "discover a.yaml b.yaml c.yaml --jobs 2 --output out --quiet",
        stderr=subprocess.PIPE,
        # A shell starts background jobs with Ctrl-C ignored, and children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        wait_until(lambda: any(Path("out").glob("a-*.json")))
        children = psutil.Process(process.pid).children(recursive=True)
        assert len(children) >= 2
        # A terminal sends Ctrl-C to the whole group; a kill reaches only the parent.
        (os.killpg if name == "SIGINT" else os.kill)(process.pid, getattr(signal, name))
        _, errors = process.communicate(timeout=PATIENCE)
        wait_until(lambda: all(map(has_ended, children)))
    assert process.returncode == status and b"Traceback" not in errors
    (kept,) = Path("out").iterdir()
    assert json.loads(kept.read_text())["config"] == "a.yaml"


def test_closed_pipe_ends_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    with started("outliers --p 0.1 --q 0.9", stdout=writer, stderr=subprocess.PIPE) as process:
        os.close(writer)
        _, errors = process.communicate(timeout=PATIENCE)
    assert (process.returncode, errors) == (141, b"")


def test_file_redirected_to_standard_input_is_not_overwritten():
    with (
        Path("a.csv").open() as data,
        started("discover a.yaml --set data=- -o a.csv", stdin=data, stderr=subprocess.PIPE) as one,
    ):
        assert b"would overwrite" in one.communicate(timeout=PATIENCE)[1]


def test_terminal_gets_a_progress_bar_with_warnings_on_their_own_lines():
    screen, terminal = os.openpty()
    line = "discover a.yaml b.yaml --jobs 1 --set threshold=100 --output r.txt"
    shown = b""
    with started(line, stderr=terminal, env={**os.environ, "TERM": "xterm"}) as process:
        os.close(terminal)
        with suppress(OSError):
            while piece := os.read(screen, 4096):
                shown += piece
        os.close(screen)
        assert process.wait(PATIENCE) == 0
    assert b"configs" in shown and b"100%" in shown
    erase_line = b"\x1b[2K"
    assert shown.count(erase_line + b"Warning [empty_model]") == 2


def test_read_only_install_compiles_and_says_how_to_keep_the_kernel():
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(REPOSITORY / "subtsbr_cli", "subtsbr_cli", ignore=ignored)
    # A file in the place of each cache folder stops even the superuser from writing there.
    Path("subtsbr_cli/inference/__pycache__").touch()
    blocked = str(Path("a.csv").resolve())
    environment = {**os.environ, "HOME": blocked, "XDG_CACHE_HOME": blocked}
    environment.pop("NUMBA_CACHE_DIR", None)
    script = """
from subtsbr_cli.commands.running import show_progress
from subtsbr_cli.inference.subtsbr import subsample_rows
show_progress(quiet=False)
print(sorted(subsample_rows(3, 3, 0, 0).tolist()))
"""
    uncached = python(script, env=environment)
    assert uncached.stdout == "[0, 1, 2]\n" and "Set NUMBA_CACHE_DIR" in uncached.stderr
    environment["NUMBA_CACHE_DIR"] = str(Path("cache").resolve())
    assert python(script, env=environment).stderr.count("Later runs reuse it") == 1
    assert python(script, env=environment).stderr == ""


def limit_files_to(size):
    import resource

    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


@pytest.mark.parametrize("unbuffered", ["", "1"])
@pytest.mark.parametrize("line", ["outliers --p 0.1 --q 0.9", "--help"])
def test_a_short_write_ends_with_status_1(line, unbuffered):
    environment = {**os.environ, "PYTHONUNBUFFERED": unbuffered}
    options = {"stderr": subprocess.PIPE, "env": environment, "preexec_fn": limit_files_to(50)}
    with Path("out").open("w") as file, started(line, stdout=file, **options) as process:
        errors = process.communicate(timeout=PATIENCE)[1]
    assert process.returncode == 1 and errors.startswith(b"Error: ") and b"too large" in errors
    assert errors.count(b"\n") == 1


def test_a_damaged_mixed_moved_or_full_cache_only_costs_time():
    Path("kernel.py").write_text(
        "from subtsbr_cli.compiled import compiled\n@compiled\ndef twice(x):\n    return 2 * x\n"
    )
    script = """
import importlib, pathlib, resource, kernel
def hits():
    assert importlib.reload(kernel).twice(21) == 42
    return sum(kernel.twice.stats.cache_hits.values())
print(hits(), hits())
flipped = lambda content: content[:900] + bytes(40) + content[940:]
for suffix, damage in [("nbi", lambda _: b""), ("nbc", lambda c: c[:99]), ("nbc", flipped)]:
    (path,) = pathlib.Path("cache").rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    print(hits(), hits())

# The file for integers comes to hold the sound code for floats.
assert kernel.twice(0.25) == 0.5
(other,) = set(pathlib.Path("cache").rglob("*.nbc")) - {path}
path.write_bytes(other.read_bytes())
print(hits(), hits())

path.write_bytes(b"")
limits = resource.getrlimit(resource.RLIMIT_FSIZE)
resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
print(hits(), hits())
resource.setrlimit(resource.RLIMIT_FSIZE, limits)

# A Numba whose private names have all moved.
import inspect, shutil, sys, numba.core, subtsbr_cli.compiled
from numba.core import caching, dispatcher
exec(inspect.getsource(caching).replace("_cache_file", "_store"), vars(caching))
dispatcher.FunctionCache = caching.FunctionCache
del caching.FunctionCache, numba.core.event
sys.modules["numba.core.caching"] = sys.modules["numba.core.event"] = None
shutil.rmtree("cache")
importlib.reload(subtsbr_cli.compiled)
print(hits(), hits())
"""
    done = python(script, env={**os.environ, "NUMBA_CACHE_DIR": str(Path("cache").resolve())})
    assert done.stdout.splitlines() == ["0 1"] * 5 + ["0 0", "0 1"]
