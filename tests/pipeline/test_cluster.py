"""A real scheduler and two worker processes on loopback, none of which can see the data."""

import json
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import pytest

from subtsbr_cli.errors import SubtsbrError
from subtsbr_cli.pipeline import cluster
from subtsbr_cli.pipeline.batch import run_batch
from subtsbr_cli.pipeline.plan import plan_batch
from tests.commands.driving import records, run, without_times, write_problem

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.usefixtures("problems")

# Only a hung process takes this long.
PATIENCE = 300
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(autouse=True)
def _patient(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", PATIENCE)


@contextmanager
def dask_process(role, folder, *options):
    command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *LOOPBACK, *options]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def scheduler_in(folder):
    file = folder / "scheduler.json"
    with dask_process("scheduler", folder, "--port", "0", "--scheduler-file", file) as process:
        for _ in range(PATIENCE * 20):
            if file.exists() and file.read_text().endswith("}"):
                break
            time.sleep(0.05)
        address = json.loads(file.read_text())["address"]
        distributed.Client(address, timeout=PATIENCE).close()
        yield process, address


@pytest.fixture(scope="module")
def pool(tmp_path_factory):
    """The scheduler's address, and a function that tops up and returns the two live workers."""
    with ExitStack() as stack:
        _, address = stack.enter_context(scheduler_in(tmp_path_factory.mktemp("scheduler")))
        started = []

        def two_workers():
            for _ in range(2 - sum(one.poll() is None for one in started)):
                folder = tmp_path_factory.mktemp("worker")
                options = [address, "--no-nanny", "--nthreads", "1", "--local-directory", folder]
                started.append(stack.enter_context(dask_process("worker", folder, *options)))
            with distributed.Client(address, timeout=PATIENCE) as client:
                client.wait_for_workers(2, timeout=PATIENCE)
            return [one for one in started if one.poll() is None]

        yield address, two_workers


@pytest.fixture
def address(pool):
    pool[1]()
    return pool[0]


@pytest.mark.parametrize(
    "configs", ["a.yaml missing.yaml b.yaml", "a.yaml --set L=12000", "a.yaml b.yaml --set S=999"]
)
def test_batches_and_blocks_of_subsamples_equal_a_local_run(configs, address):
    line = f"discover {configs} --format json --quiet"
    local, remote = run(f"{line} --jobs 1"), run(f"{line} --scheduler {address}")
    assert (remote.exit_code, remote.stdout) == (local.exit_code, local.stdout)


def test_sweep_equals_a_local_run(address):
    line = "sweep a.yaml --S 10,40 --L 1,5 --repeats 3 --format json"
    remote = run(f"{line} --scheduler {address}")
    assert without_times(remote.stdout) == without_times(run(f"{line} --jobs 1").stdout)


def test_worker_with_another_version_is_refused(address, monkeypatch):
    monkeypatch.setattr("subtsbr_cli.version.__version__", "0.0")
    outcome = run(f"discover a.yaml --scheduler {address}")
    assert outcome.exit_code == 1 and "Install the same version" in outcome.stderr


def test_batch_survives_a_worker_killed_midway(pool):
    address, two_workers = pool
    victim, _ = two_workers()
    names = [write_problem(f"c{place}", 2 + place / 10) for place in range(12)]
    configs, found = plan_batch(names, {"L": 2000}).configs, {}
    with cluster.connect(address) as workers:
        for position, outcome, _ in run_batch(
            configs, 1, workers, stored=None, for_report=False, watch=lambda same, _: same
        ):
            found[position] = json.loads(outcome.result.to_json())
            victim.kill()
            victim.wait()
    local = run("discover --set L=2000 --format json --jobs 1", *names)
    assert found == dict(enumerate(records(local.stdout)))


def test_scheduler_without_workers_and_then_dead(tmp_path, monkeypatch):
    # Dask tries to reach a dead scheduler again for this long.
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 3)
    monkeypatch.setattr(cluster, "WORKER_SECONDS", 1)
    monkeypatch.setattr(cluster, "POLL_SECONDS", 1)
    with scheduler_in(tmp_path) as (process, address), cluster.connect(address) as workers:
        with pytest.raises(SubtsbrError, match="No worker joined"):
            list(workers.map(pow, 2, [1, 2]))
        process.kill()
        process.wait()
        with pytest.raises(SubtsbrError, match="scheduler is running"):
            list(workers.map(pow, 2, [1, 2]))


def test_unreachable_scheduler(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        outcome = run(f"discover a.yaml --scheduler {address}")
    assert outcome.exit_code == 1 and f"No Dask scheduler answered at {address}" in outcome.stderr


def test_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    outcome = run("discover a.yaml --scheduler tcp://127.0.0.1:1")
    assert outcome.exit_code == 2 and "[cluster]" in outcome.stderr
