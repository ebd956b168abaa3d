"""A real scheduler and two worker processes on loopback, each in a folder of its own."""

import json
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest

from subtsbr_cli.config.load import load_config
from subtsbr_cli.errors import SubtsbrError
from subtsbr_cli.execution import cluster
from subtsbr_cli.pipeline.batch import run_batch
from subtsbr_cli.pipeline.plan import plan_batch
from subtsbr_cli.table.load import load_table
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


def test_chunks_of_a_large_field_equal_a_local_run(address, monkeypatch):
    xarray = pytest.importorskip("xarray")
    monkeypatch.setattr("subtsbr_cli.table.large.chunks.CHUNK_POINTS", 30_000)
    t, x = np.linspace(0, 1, 300), np.linspace(0, 6, 300)
    u = np.sin(x - t[:, None]) + np.random.default_rng(0).normal(0, 0.05, (300, 300))
    xarray.Dataset({"u": (("t", "x"), u)}, {"t": t, "x": x}).to_netcdf("u.nc", engine="h5netcdf")
    config = {
        "data": {"path": "u.nc", "max_points": 10_000},
        "variables": {"space": "x", "states": "u"},
    }
    settings = load_config(config).table
    with cluster.connect(address) as workers:
        remote = load_table(settings, workers=workers)
    assert len(remote) < 10_000
    np.testing.assert_equal(remote.columns, load_table(settings).columns)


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


@pytest.mark.skipif(not shutil.which("openssl"), reason="makes a certificate")
def test_tls_from_options_or_from_dasks_config(tmp_path):
    import dask

    make = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -keyout key.pem -out cert.pem"
    subprocess.run(make.split(), check=True, capture_output=True)
    files = "--tls-ca-file cert.pem --tls-cert cert.pem --tls-key key.pem"
    security = distributed.Security(
        require_encryption=True,
        tls_ca_file="cert.pem",
        **{
            f"tls_{who}_{one}": f"{one}.pem"
            for who in ("scheduler", "worker", "client")
            for one in ("cert", "key")
        },
    )
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tls"}
    with distributed.LocalCluster(
        n_workers=1, processes=False, security=security, local_directory=tmp_path, **options
    ) as local:
        line, expected = (
            f"discover a.yaml --scheduler {local.scheduler_address}",
            run("discover a.yaml"),
        )
        assert run(f"{line} {files}").stdout == expected.stdout
        own = {"ca-file": "cert.pem", "client.cert": "cert.pem", "client.key": "key.pem"}
        with dask.config.set({f"distributed.comm.tls.{key}": one for key, one in own.items()}):
            assert run(line).stdout == expected.stdout
        for wrong in (line, f"{line} {files} --tls-key none.pem"):
            assert "cannot set up TLS" in run(wrong).stderr
        assert "not encrypted" in run(f"{line.replace('tls://', 'tcp://')} {files}").stderr
