"""Fields with known equations, solved spectrally on periodic domains."""

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

GRAVITY = 9.8


def _march(slope, state, until, frames, substeps):
    """Classical Runge-Kutta; the states at `frames` even times, as (states, time, *space)."""
    step = until / (frames - 1) / substeps
    history = [state]
    for count in range(1, (frames - 1) * substeps + 1):
        first = slope(state)
        second = slope(state + step / 2 * first)
        third = slope(state + step / 2 * second)
        state = state + step / 6 * (first + 2 * second + 2 * third + slope(state + step * third))
        if count % substeps == 0:
            history.append(state)
    return np.moveaxis(np.array(history), 0, 1)


def _plane(size, length):
    """Coordinates, and a function for derivatives of given orders in x and y."""
    x = np.arange(size) * length / size
    along_x = 2j * np.pi * np.fft.fftfreq(size, length / size)[:, None]
    along_y = 2j * np.pi * np.fft.rfftfreq(size, length / size)

    def derivatives(field, *orders):
        spectrum = np.fft.rfft2(field)
        return [np.fft.irfft2(along_x**i * along_y**j * spectrum, (size, size)) for i, j in orders]

    return x, derivatives


def _long(until, x, history, names):
    mesh = np.meshgrid(np.linspace(0, until, history.shape[1]), x, x, indexing="ij")
    columns = dict(zip("txy", mesh, strict=True)) | dict(zip(names, history, strict=True))
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


SHALLOW_WATER = {
    "h_t": {"h*u_x": -1, "h*v_y": -1, "u*h_x": -1, "v*h_y": -1},
    "u_t": {"g*h_x": -1, "u*u_x": -1, "v*u_y": -1},
    "v_t": {"g*h_y": -1, "u*v_x": -1, "v*v_y": -1},
}
SHALLOW_WATER_CONFIG = {
    "variables": {
        "space": ["x", "y"],
        "states": ["h", "u", "v"],
        "constants": {"g": GRAVITY},
        "units": {"t": "s", "x": "m", "y": "m", "h": "m", "u": "m/s", "v": "m/s", "g": "m/s^2"},
    },
    "basis": {"type": "dimensional", "degree": 2, "max_derivative": 1},
}


def shallow_water(size=64, frames=60):
    """A drop in a pool with a gentle eddy, over three seconds, before any wave breaks."""
    x, derivatives = _plane(size, 40)
    a, b = np.meshgrid(x, x, indexing="ij")

    def slope(state):
        h, u, v = state
        (h_x, u_x, v_x), (h_y, u_y, v_y) = derivatives(state, (1, 0), (0, 1))
        return -np.array(
            [
                h * (u_x + v_y) + u * h_x + v * h_y,
                u * u_x + v * u_y + GRAVITY * h_x,
                u * v_x + v * v_y + GRAVITY * h_y,
            ]
        )

    drop = 0.8 * np.exp(-((a - 18) ** 2 + (b - 22) ** 2) / 20)
    start = np.array([1 + drop, 0.3 * np.sin(np.pi * b / 20), 0.3 * np.cos(np.pi * a / 20)])
    return _long(3, x, _march(slope, start, 3, frames, 2), "huv")


SPIRAL = {
    "u_t": {"u": 1, "u_xx": 0.1, "u_yy": 0.1, "u^3": -1, "u^2*v": 1, "u*v^2": -1, "v^3": 1},
    "v_t": {"v": 1, "v_xx": 0.1, "v_yy": 0.1, "u^3": -1, "u^2*v": -1, "u*v^2": -1, "v^3": -1},
}
SPIRAL_CONFIG = {"variables": {"space": ["x", "y"], "states": ["u", "v"]}}


def spirals(size=128, frames=100):
    """A lambda-omega reaction-diffusion system, from a smooth random start."""
    x, derivatives = _plane(size, 20)

    def slope(state):
        u, v = state
        square = u**2 + v**2
        reaction = np.array([(1 - square) * u + square * v, (1 - square) * v - square * u])
        return reaction + 0.1 * sum(derivatives(state, (2, 0), (0, 2)))

    a, b = np.meshgrid(x * np.pi / 10, x * np.pi / 10, indexing="ij")
    rng = np.random.default_rng(0)
    waves = [(i, j) for i in range(-3, 4) for j in range(4)]
    start = np.array(
        [
            sum(rng.normal() * np.cos(i * a + j * b + rng.uniform(0, 7)) for i, j in waves) / 6
            for _ in "uv"
        ]
    )
    return _long(5, x, _march(slope, start, 5, frames, 3), "uv")


def _line(times, x, **states):
    """Each state has shape (times, positions)."""
    columns = dict(zip("tx", np.meshgrid(times, x, indexing="ij"), strict=True)) | states
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


GRAY_SCOTT = {
    "u_t": {"1": 6, "u": -6, "u_xx": 0.12, "u*v^2": -150},
    "v_t": {"v": -15, "v_xx": 0.06, "u*v^2": 150},
}


def gray_scott(size=128, frames=100):
    """A pulse that splits. The law's large terms nearly cancel."""
    x, times = np.arange(size) * 2 * np.pi / size, np.linspace(0, 4, frames)
    bump = np.exp(-(((x - np.pi) / 0.3) ** 2))

    def slope(_, state):
        u, v = pair = state.reshape(2, size)
        u_xx, v_xx = np.fft.irfft(-(np.arange(size // 2 + 1) ** 2) * np.fft.rfft(pair))
        growth = 150 * u * v**2
        return np.append(0.12 * u_xx - growth + 6 * (1 - u), 0.06 * v_xx + growth - 15 * v)

    start = np.append(1 - 0.5 * bump, 0.3 * bump)
    path = solve_ivp(slope, (0, 4), start, t_eval=times, rtol=1e-8, atol=1e-10).y
    return _line(times, x, u=path[:size].T, v=path[size:].T)


CHANNEL = {"u_t": {"1": 8, "u_xx": 1}}


def channel(until=2.0, size=64, frames=100):
    """Flow between walls, from rest. It is within 5% of its steady parabola from t = 0.3 on."""
    x, times = np.linspace(0, 1, size), np.linspace(0, until, frames)
    k = np.pi * np.arange(1, 400, 2)
    transient = np.exp(-np.outer(times, k**2)) * 32 / k**3 @ np.sin(np.outer(k, x))
    return _line(times, x, u=4 * x * (1 - x) - transient)
