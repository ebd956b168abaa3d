"""The manual's examples, run as they are written, on small stand-ins for the files they name."""

import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.commands.driving import REPOSITORY, logistic, run, write_problem
from tests.commands.test_process import PATIENCE, wait_until

pytestmark = pytest.mark.skipif(not shutil.which("bash"), reason="the examples are for bash")


def examples(page, language="sh", holding=""):
    text = (REPOSITORY / "docs" / page).read_text("utf-8")
    found = re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)
    return [example for example in found if holding in example]


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


def commands_of(script, **environment):
    """The arguments that bash gives each `subtsbr` in `script`."""
    recorder = 'set -eu; subtsbr() { echo "$*" >> calls; }\n'
    Path("calls").write_text("")
    subprocess.run(["bash", "-c", recorder + script], check=True, env=os.environ | environment)
    return Path("calls").read_text().splitlines()


@pytest.mark.parametrize("count", [3, 12])
def test_the_slurm_tasks_share_out_the_configs_and_an_idle_one_succeeds(count):
    for number in range(count):
        write_problem(f"configs/c{number}")
    (script,) = examples("commands.md", holding="SBATCH")
    lines = [line for n in range(10) for line in commands_of(script, SLURM_ARRAY_TASK_ID=str(n))]
    assert {run(f"{line} --jobs 1").exit_code for line in lines} == {0}
    assert sum(line.count(".yaml") for line in lines) == len([*Path("results").iterdir()]) == count


def test_the_plain_examples():
    write_problem("configs/a")
    for name in ("data", "run1", "run2"):
        logistic().to_csv(f"{name}.csv", index=False)
    for folder in ("configs/predator_prey.yaml", "sample_data/predator_prey.csv"):
        Path(folder).parent.mkdir(exist_ok=True)
        shutil.copy(REPOSITORY / folder, folder)
    scripts = [*examples("files.md"), *examples("commands.md")]
    lines = [
        line for one in scripts if not re.search("dask|SBATCH", one) for line in commands_of(one)
    ]
    assert len(lines) >= 5
    for line in lines:
        quicker = {"sweep": " --repeats 1 --L 1,3 --jobs 1", "discover": " --jobs 1"}
        assert run(line + quicker.get(line.split()[0], "")).exit_code == 0, line
    for example in examples("commands.md", "console"):
        line, shown = example.split("\n", 1)
        assert run(line.removeprefix("$ subtsbr")).stdout == shown


def test_the_dask_example_runs_and_listens_only_on_this_machine():
    pytest.importorskip("distributed")
    write_problem("configs/a")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    (script,) = examples("commands.md", holding="dask scheduler")
    *servers, client = script.replace("8786", str(port)).splitlines()
    command = ["bash", "-c", "\n".join([*servers, "wait"])]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, start_new_session=True) as shell:

        def listening():
            family = psutil.Process(shell.pid).children(recursive=True)
            open_ports = (one for process in family for one in process.net_connections())
            return {one.laddr for one in open_ports if one.status == psutil.CONN_LISTEN}

        try:
            wait_until(lambda: port in {address.port for address in listening()})
            (line,) = commands_of(client)
            assert run(*shlex.split(line)).stdout == run("discover configs/a.yaml").stdout != ""
            assert {address.ip for address in listening()} == {"127.0.0.1"}
        finally:
            os.killpg(shell.pid, 9)
            shell.wait(PATIENCE)


@pytest.mark.parametrize("example", examples("python.md", "python"), ids=lambda _: "")
def test_the_python_examples(example, monkeypatch, capsys):
    if "pysindy" in example:
        pytest.importorskip("pysindy")
    monkeypatch.chdir(REPOSITORY)
    exec(example, {})
    assert re.search(r"\d\.\d", capsys.readouterr().out)


@pytest.mark.parametrize("example", examples("known.md", "yaml"), ids=lambda _: "")
def test_the_examples_of_what_is_known_are_valid_configs(example):
    frame = logistic().drop(columns="x_t")
    frame.assign(t=100 * frame["t"], **dict.fromkeys("hNITQy", frame["x"])).to_csv(
        "data.csv", index=False
    )
    Path("config.yaml").write_text(f"data: data.csv\n{example}")
    outcome = run("check config.yaml")
    assert outcome.exit_code == 0, outcome.stderr
