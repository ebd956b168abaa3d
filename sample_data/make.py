"""Make the sample data: `python sample_data/make.py`. Benchmarks and tests draw fresh noise here.

The first four follow the examples of Zhang and Lin (2021), where noise is added after
differentiating, so the files hold derivative columns.
"""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

SEED = 0
GRAVITY = 9.8

# Hourly amounts of yeast, from T. Carlson (1913), Biochemische Zeitschrift 57.
YEAST = (
    "9.6 18.3 29.0 47.2 71.1 119.1 174.6 257.3 350.7 441.0 "
    "513.3 559.7 594.8 629.4 640.8 651.1 655.9 659.6 661.8"
)


def _solve(slope, start, times, method="LSODA"):
    return solve_ivp(slope, (times[0], times[-1]), start, method, times, rtol=1e-9, atol=1e-11).y


def _five_point(values, step, axis, order):
    """Central differences; NaN within two points of either end."""
    weights = np.array([1, -8, 0, 8, -1] if order == 1 else [-1, 16, -30, 16, -1]) / 12
    result = sum(w * np.roll(values, 2 - k, axis) for k, w in enumerate(weights)) / step**order
    np.moveaxis(result, axis, 0)[[0, 1, -2, -1]] = np.nan
    return result


def _noisy(frame, columns, rng, noise):
    return frame.assign(**{c: frame[c] + noise * rng.normal(size=len(frame)) for c in columns})


def _with_outliers(frame, columns, rng, share):
    rows = rng.choice(len(frame), round(share * len(frame)), replace=False)
    frame.loc[rows, columns] += rng.uniform(0.5, 1, (len(rows), len(columns)))
    return frame


def _long(axes, **fields):
    """One row for each point of the grid."""
    mesh = np.meshgrid(*axes.values(), indexing="ij")
    columns = dict(zip(axes, mesh, strict=True)) | fields
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def predator_prey(rng, noise=0.02):
    def slope(_, state):
        x, y = state
        return 0.5 * x - 1.5 * x * y, x * y - 0.5 * y

    t = np.linspace(0, 20, 200)
    x, y = _solve(slope, [0.6, 0.2], t)
    x_t, y_t = slope(t, (x, y))
    return _noisy(_long({"t": t}, x=x, y=y, x_t=x_t, y_t=y_t), ["x", "y", "x_t", "y_t"], rng, noise)


def fish(rng, *, fresh_starts=False):
    """Five runs from random initial values, which are the same in every draw unless asked."""
    starts = (rng if fresh_starts else np.random.default_rng(SEED)).uniform(1, 3, 5)
    t = np.linspace(0, 2, 20)
    runs = []
    for run, start in enumerate(starts):
        (count,) = _solve(lambda _, n: n * (4 - n) - 3, [start], t)
        runs.append(_long({"t": t}, N=count, N_t=_five_point(count, t[1], 0, 1)).assign(run=run))
    return _noisy(pd.concat(runs).dropna(ignore_index=True), ["N", "N_t"], rng, 0.02)


def _lax_wendroff(state, step):
    """One two-stage step of (h, hu, hv) on unit cells, between reflecting walls."""

    def flux(q, axis):
        result = q * q[axis] / q[0]
        result[axis] += GRAVITY * q[0] ** 2 / 2
        return result

    change = 0
    for axis in (1, 2):
        padded = np.moveaxis(state, axis, 1)
        padded = np.concatenate([padded[:, :1], padded, padded[:, -1:]], axis=1)
        padded[axis, [0, -1]] *= -1
        faces = (padded[:, 1:] + padded[:, :-1] - step * np.diff(flux(padded, axis), axis=1)) / 2
        change = change + np.moveaxis(np.diff(flux(faces, axis), axis=1), 1, axis)
    return state - step * change


@cache
def _pool():
    """The central 36 x 36 cells of the pool at t = 36, with three-point derivatives."""
    step, cells = 0.02, np.arange(40.0)
    x, y = np.meshgrid(cells, cells, indexing="ij")
    state = np.array([1 + 1.5 * np.exp(-((x - 14) ** 2 + (y - 22) ** 2) / 20), 0 * x, 0 * x])
    frames = []
    for _ in range(round(36 / step) + 1):
        state = _lax_wendroff(state, step)
        frames = [*frames[-2:], np.array([state[0], *state[1:] / state[0]])]
    fields = {}
    for name, history in zip("huv", np.moveaxis(np.array(frames), 1, 0), strict=True):
        slopes = zip("txy", np.gradient(history, step, 1, 1), strict=True)
        fields |= {name: history} | {f"{name}_{axis}": slope for axis, slope in slopes}
    inner = {name: values[1, 2:-2, 2:-2] for name, values in fields.items()}
    return _long({"x": cells[2:-2], "y": cells[2:-2]}, **inner)


def shallow_water(rng):
    return _with_outliers(_noisy(_pool(), ["h", "u", "v"], rng, 0.02), ["h", "u", "v"], rng, 0.02)


def heat_field(xi1, xi2, xi3, t, cells=50):
    """The true u(t, x) on `cells` + 1 points of [0, 5]."""
    x = np.linspace(0, 5, cells + 1)

    def with_edges(time, inner):
        left = xi2 * np.sin(2 * time) - xi3**2 * np.cos(time) + xi3**2
        right = xi2 * xi3 * np.sin(time) - xi3 * np.sin(time + np.pi / 4) + xi3 * 2**0.5 / 2
        return np.concatenate([[left], inner, [right]])

    def slope(time, inner):
        return 0.5 * np.diff(with_edges(time, inner), 2) / x[1] ** 2

    start = -0.5 * xi1 * x[1:-1] * (x[1:-1] - 5)
    inner = solve_ivp(
        slope, (0, t[-1]), start, "LSODA", t, rtol=1e-7, atol=1e-9, lband=1, uband=1
    ).y
    return with_edges(t, inner).T


def heat(rng):
    t = x = np.linspace(0, 5, 11)
    runs = []
    for run in range(20):
        xi = {"xi1": rng.uniform(), "xi2": rng.uniform(), "xi3": rng.normal(0, 0.5)}
        u = heat_field(**xi, t=t)[:, ::5]
        edge = 0 * _five_point(u, 1, 0, 1) * _five_point(u, 1, 1, 1)
        slopes = {"u_t": (0, 1), "u_x": (1, 1), "u_xx": (1, 2)}
        fields = {name: edge + _five_point(u, 0.5, *how) for name, how in slopes.items()}
        runs.append(_long({"t": t, "x": x}, u=u, **fields).assign(run=run, **xi))
    frame = _noisy(pd.concat(runs, ignore_index=True), ["u", "u_t", "u_x", "u_xx"], rng, 0.01)
    return _with_outliers(frame, ["u"], rng, 0.02)


def yeast(_):
    counts = np.array(YEAST.split(), dtype=float)
    return pd.DataFrame({"t": np.arange(len(counts)), "N": counts})


def corrupt(frame, columns, rng, noise, outliers=0.0, size=(1, 3)):
    """Add Gaussian `noise`, and move a share of cells by `size`, in standard deviations."""
    frame = frame.copy()
    for column in columns:
        count = len(frame)
        jumps = (
            (rng.random(count) < outliers) * rng.uniform(*size, count) * rng.choice([-1, 1], count)
        )
        frame[column] += frame[column].std() * (noise * rng.normal(size=count) + jumps)
    return frame


def oscillator(rng):
    """Van der Pol: x_t = y, y_t = -x + 1.5 y - 1.5 x^2 y."""
    t = np.linspace(0, 25, 501)
    x, y = _solve(lambda _, s: (s[1], 1.5 * (1 - s[0] ** 2) * s[1] - s[0]), [0.1, 0], t)
    return corrupt(_long({"t": t}, x=x, y=y), ["x", "y"], rng, 0.05, 0.03)


def enzyme(rng):
    """Michaelis-Menten: x_t = 0.6 - 1.5 x / (0.3 + x)."""
    t = np.linspace(0, 4, 200)
    runs = [
        _long({"t": t}, x=_solve(lambda _, x: 0.6 - 1.5 * x / (0.3 + x), [start], t)[0]).assign(
            run=run
        )
        for run, start in enumerate([0.02, 1.0, 2.5])
    ]
    return corrupt(pd.concat(runs, ignore_index=True), ["x"], rng, 0.005)


def burgers(rng):
    """u_t = -u u_x + 0.1 u_xx on a ring."""
    t, x = np.linspace(0, 4, 61), np.linspace(0, 2 * np.pi, 96, endpoint=False)
    waves = 1j * np.fft.rfftfreq(len(x), 1 / len(x))

    def slope(_, u):
        return np.fft.irfft(0.1 * waves**2 * np.fft.rfft(u) - waves * np.fft.rfft(u**2) / 2)

    u = _solve(slope, np.sin(x) + 0.5 * np.cos(2 * x) + 0.3, t, "RK45").T
    return corrupt(_long({"t": t, "x": x}, u=u), ["u"], rng, 0.1, 0.02, (3, 8))


def kinetics(rng):
    """2 A -> B, which decays, assayed at doubling times in two runs."""
    t = np.append(0, 0.25 * 2.0 ** np.arange(8))

    def slope(_, state):
        return -0.6 * state[0] ** 2, 0.3 * state[0] ** 2 - 0.1 * state[1]

    paths = (_solve(slope, start, t) for start in ([2, 0], [1, 0.5]))
    runs = [_long({"t": t}, A=a, B=b).assign(run=run) for run, (a, b) in enumerate(paths)]
    return corrupt(pd.concat(runs, ignore_index=True), ["A", "B"], rng, 0.02)


def outbreak(rng):
    """Daily counts of the sick among 1,000 people: SIR with b = 0.0012 and g = 0.3."""
    t = np.arange(25.0)
    _, sick = _solve(
        lambda _, s: (-0.0012 * s[0] * s[1], (0.0012 * s[0] - 0.3) * s[1]), [997, 3], t
    )
    return _long({"t": t}, I=rng.poisson(sick))


SAMPLES = (
    predator_prey,
    shallow_water,
    heat,
    fish,
    yeast,
    oscillator,
    enzyme,
    burgers,
    kinetics,
    outbreak,
)

if __name__ == "__main__":
    for make in SAMPLES:
        path = Path(__file__).with_name(f"{make.__name__}.csv")
        make(np.random.default_rng(SEED)).to_csv(path, index=False, float_format="%.7g")
