"""How much of the machine a run uses."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

# Where a container's CPU quota and its period stand, under cgroups v2 and v1.
QUOTA_FILES = (
    ("/sys/fs/cgroup/cpu.max",),
    ("/sys/fs/cgroup/cpu/cpu.cfs_quota_us", "/sys/fs/cgroup/cpu/cpu.cfs_period_us"),
)


def usable_cores() -> int:
    """The cores that this process may really use, after affinity, SLURM and container limits."""
    limits = [
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    ]
    if (slurm := os.environ.get("SLURM_CPUS_PER_TASK", "")).isdecimal():
        limits.append(int(slurm))
    for paths in QUOTA_FILES:
        try:
            quota, period = map(int, " ".join(Path(path).read_text() for path in paths).split())
        except (OSError, ValueError):
            continue
        if quota > 0:
            limits.append(math.ceil(quota / period))
    return max(min(limits), 1)


@cache
def _controller() -> Any:
    # SciPy brings a BLAS of its own, which must be loaded to be found.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """The matrices are too small to gain from BLAS threads, which also vary the rounding."""
    with _controller().limit(limits=1, user_api="blas"):
        yield
