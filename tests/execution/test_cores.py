import os

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from subtsbr_cli.execution import cores as machine


@pytest.mark.parametrize(
    ("slurm", "quota", "cores"),
    [
        ("", [], 8),
        ("3", [], 3),
        ("64", ["max 100000\n"], 8),
        ("many", ["150000 100000\n"], 2),
        ("", ["-1\n", "100000\n"], 8),
        ("6", ["400000\n", "100000\n"], 4),
    ],
)
def test_usable_cores_is_the_tightest_limit(slurm, quota, cores, tmp_path, monkeypatch):
    files = [tmp_path / str(place) for place in range(len(quota))]
    for file, text in zip(files, quota, strict=True):
        file.write_text(text)
    monkeypatch.setattr(machine, "QUOTA_FILES", (files, [tmp_path / "absent"]))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)), raising=False)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", slurm)
    assert machine.usable_cores() == cores


def test_blas_is_held_to_one_thread_and_then_released():
    def counts():
        return [one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"]

    import scipy.linalg  # noqa: F401

    with threadpool_limits(2, "blas"):
        before = counts()
        with machine.single_threaded_blas():
            assert counts() == [1] * len(before)
        assert counts() == before
