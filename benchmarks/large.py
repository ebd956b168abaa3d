"""Fields too large to hold: time, memory and accuracy of the whole command.

    python -m benchmarks.large [--points 1e7 1e8] [--draws 1] [--dask] [FIELD...]

Each field is solved spectrally and written frame by frame to a temporary NetCDF file, in single
precision, with 5% noise and 2% outliers. `--dask` fits it again on a cluster of two worker
processes on loopback. Memory is the peak resident size of the command, and of its largest worker.
"""

import argparse
import json
import math
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

import h5netcdf
import numpy as np
from scipy import fft

from benchmarks.common import DOUBTS, Truth, covered, exact, found, print_table, worst_error
from benchmarks.fields import SPIRAL
from subtsbr_cli import load_result

NOISE, OUTLIERS = 0.05, 0.02
# A child starts with its parent's peak memory, so a small process starts the command.
LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""


@dataclass(frozen=True)
class Planted:
    """u_t = `linear` u + `rest`, on a periodic box. Both are given the derivative along x."""

    truth: Truth
    space: str
    length: float
    until: float
    linear: Callable
    rest: Callable
    modes: int
    """Points along each axis of the solver's own grid."""
    step: float
    waves: int
    """In the random start, along each axis."""
    max_derivative: int = 2


def _advection(u, d_x, forward):
    return -d_x * forward(u**2) / 2


def _rotation(state, d_x, forward):
    u, v = state
    return forward((u**2 + v**2) * np.array([v - u, -u - v]))


FIELDS = {
    "burgers": Planted(
        {"u_t": {"u*u_x": -1, "u_xx": 0.1}},
        *("x", 16, 4, lambda k2: -0.1 * k2, _advection, 512, 0.002, 4),
    ),
    "shocks": Planted(
        {"u_t": {"u*u_x": -1, "u_xx": 0.01}},
        *("x", 16, 4, lambda k2: -0.01 * k2, _advection, 8192, 0.0005, 4),
    ),
    "chaos": Planted(
        {"u_t": {"u*u_x": -1, "u_xx": -1, "u_xxxx": -1}},
        *("x", 1000, 1000, lambda k2: k2 - k2**2, _advection, 3000, 0.05, 150, 4),
    ),
    "spirals": Planted(SPIRAL, "xy", 20, 5, lambda k2: 1 - 0.1 * k2, _rotation, 128, 0.02, 3),
    "cube": Planted(
        {"u_t": {"u": 1, "u^3": -1, "u_xx": 0.5, "u_yy": 0.5, "u_zz": 0.5}},
        *("xyz", 12, 2, lambda k2: 1 - k2 / 2, lambda u, _, to: -to(u**3), 40, 0.02, 1),
    ),
}


def frames(field: Planted, size: int, rng):
    """The states at `size` times, on `size` points along each axis, by Lawson's Runge-Kutta."""
    axes, modes = tuple(range(1, len(field.space) + 1)), min(field.modes, size // 2 * 2)
    numbers = [fft.fftfreq(field.modes, 1 / field.modes).astype(int)] * len(axes)
    numbers[-1] = np.arange(field.modes // 2 + 1)
    waves = np.meshgrid(*numbers, indexing="ij")
    highest, unit = np.abs(waves).max(axis=0), 2 * np.pi / field.length
    substeps = math.ceil(field.until / (size - 1) / field.step)
    step = field.until / (size - 1) / substeps
    half = np.exp(step / 2 * field.linear(unit**2 * sum(one**2 for one in waves)))

    def forward(values):
        return fft.rfftn(values, axes=axes, norm="forward")

    def back(spectrum):
        return fft.irfftn(spectrum, axes=axes, norm="forward")

    def rest(spectrum):
        return step * field.rest(back(spectrum), 1j * unit * waves[0], forward)

    start = rng.normal(size=(len(field.truth), *[field.modes] * len(axes)))
    start = back(forward(start) * (highest <= field.waves))
    state, kept = forward(0.7 * start / start.std()), highest < modes // 2
    for _ in range(size):
        fine = np.zeros((len(state), *[size] * (len(axes) - 1), size // 2 + 1), complex)
        fine[:, *(one[kept] for one in waves)] = state[:, kept]
        yield fft.irfftn(fine, [size] * len(axes), axes, norm="forward")
        for _ in range(substeps):
            a = rest(state)
            b = rest(half * (state + a / 2))
            c = rest(half * state + b / 2)
            d = rest(half * (half * state + c))
            state = half**2 * (state + a / 6) + half * (b + c) / 3 + d / 6


def write(path: Path, field: Planted, points: float, seed: int, noise=NOISE, outliers=OUTLIERS):
    """The field and a config for it, whose path is returned."""
    size, rng = round(points ** (1 / (len(field.space) + 1))), np.random.default_rng(seed)
    states, axes = [target[0] for target in field.truth], ("t", *field.space)
    with h5netcdf.File(path, "w") as file:
        file.dimensions = dict.fromkeys(axes, size)
        file.create_variable("t", ("t",), data=np.linspace(0, field.until, size))
        for axis in field.space:
            file.create_variable(axis, (axis,), data=np.arange(size) * field.length / size)
        arrays, slab, done = [file.create_variable(one, axes, "f4") for one in states], [], 0
        for frame in frames(field, size, rng):
            spread, wild = frame.std(), rng.random(frame.shape) < outliers
            frame += noise * spread * rng.normal(size=frame.shape)
            frame[wild] += spread * rng.uniform(3, 8, wild.sum()) * rng.choice([-1, 1], wild.sum())
            slab.append(frame)
            if len(slab) * frame.size > 1e6 or done + len(slab) == size:
                for array, values in zip(arrays, np.stack(slab, axis=1), strict=True):
                    array[done : done + len(slab)] = values
                slab, done = [], done + len(slab)
    config = {
        "data": path.name,
        "variables": {"space": list(field.space), "states": states},
        "basis": {"type": "auto", "max_derivative": field.max_derivative},
    }
    path.with_suffix(".yaml").write_text(json.dumps(config))
    return path.with_suffix(".yaml")


def _usage():
    usage = resource.getrusage(resource.RUSAGE_SELF)
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss


def fit(config: Path, client=None):
    """The result; and the wall seconds, CPU seconds and peak megabytes of the whole command."""
    output = config.with_suffix(".json")
    command = [sys.executable, "-m", "subtsbr_cli", "discover", config, "--quiet", "-o", output]
    before = client.run(_usage) if client else {}
    start = time.perf_counter()
    command += ["--scheduler", client.scheduler.address] if client else []
    said = subprocess.check_output([sys.executable, "-c", LAUNCHER, *command])
    wall, (cpu, peak) = time.perf_counter() - start, map(float, said.split())
    after = client.run(_usage) if client else {}
    cpu += sum(after[at][0] - before[at][0] for at in after)
    worker = max((most for _, most in after.values()), default=0)
    return load_result(output), (wall, cpu, peak / 1024, worker / 1024)


def _cluster():
    from distributed import Client

    return Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)


def _row(results, costs, truth):
    errors = [worst_error(found(one), truth) for one in results if exact(found(one), truth)]
    hits = [hit for one in results for hit in covered(one, truth)]
    wall, cpu = np.median(costs, axis=0)[:2]
    peak, worker = np.max(costs, axis=0)[2:]
    return (
        f"{results[0].data.rows:,} in {results[0].data.runs}",
        f"{wall:.1f}",
        f"{cpu:.1f}",
        f"{peak:.0f}" + f" + {worker:.0f}" * bool(worker),
        f"{len(errors)}/{len(results)}",
        f"{max(errors):.4%}" if errors else "",
        f"{sum(hits)}/{len(hits)}",
        sum(any(warning.code in DOUBTS for warning in one.warnings) for one in results),
    )


def rows(options, folder: Path, client):
    for name in options.fields or FIELDS:
        for points in options.points:
            runs = {"threads": [], **({"Dask": []} if client else {})}
            for seed in range(options.draws):
                config = write(folder / "field.nc", FIELDS[name], points, seed)
                for where, fits in runs.items():
                    fits.append(fit(config, client if where == "Dask" else None))
                assert all(fits[-1][0] == runs["threads"][-1][0] for fits in runs.values())
            for where, fits in runs.items():
                figures = _row(*zip(*fits, strict=True), FIELDS[name].truth)
                yield name, f"{points:.0e}", where, *figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fields", nargs="*", metavar="FIELD", help=", ".join(FIELDS))
    parser.add_argument("--points", nargs="+", type=float, default=[1e7, 1e8])
    parser.add_argument("--draws", type=int, default=1)
    parser.add_argument("--dask", action="store_true")
    options = parser.parse_args()
    headers = ("Field", "Points", "On", "Kept, in runs", "Wall s", "CPU s", "Peak MB", "Exact")
    with (
        tempfile.TemporaryDirectory() as folder,
        _cluster() if options.dask else nullcontext() as client,
    ):
        print_table(
            (*headers, "Worst error", "Covered", "Doubted"), rows(options, Path(folder), client)
        )


if __name__ == "__main__":
    main()
