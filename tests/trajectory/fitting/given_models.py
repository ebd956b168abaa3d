"""Models that are given but for their parameters, taken to the fitter with no search or scan."""

import numpy as np
import pandas as pd
from scipy.linalg import expm
from scipy.signal import lfilter

from subtsbr_cli.config.load import load_config
from subtsbr_cli.model.system import ParameterKey
from subtsbr_cli.pipeline.preparation import prepare
from subtsbr_cli.trajectory.fitting.gauss_newton import Guess, fit_system, with_best_noise
from subtsbr_cli.trajectory.fitting.noise.noise_model import NoiseModel
from subtsbr_cli.trajectory.fitting.shooting import Shooting, first_path
from subtsbr_cli.trajectory.formulation import formulate


def given(known, parameters, states="x", **variables):
    """A config. `parameters` are names, or a mapping from names to their settings."""
    if not isinstance(parameters, dict):
        parameters = {name: {} for name in parameters}
    return {
        "variables": {"states": list(states), **variables},
        "targets": list(known),
        "known": known,
        "parameters": parameters,
        "basis": "none",
    }


DECAY = given({"x_t": "-k*x"}, "k")


def decay(rows, until=4.0):
    """The solution of `DECAY` with k = 0.5."""
    times = np.linspace(0, until, rows)
    return pd.DataFrame({"t": times, "x": np.exp(-times / 2)})


def gaussian(shape, seed=0, memory=0.0):
    """Noise of unit variance, whose neighbouring rows have the correlation `memory`."""
    white = np.random.default_rng(seed).normal(size=shape)
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], white, axis=0)


def noisy(frame, size, seed=0, memory=0.0):
    columns = [name for name in "xv" if name in frame]
    noise = gaussian((len(frame), len(columns)), seed, memory)
    return frame.assign(**frame[columns] + size * noise)


def forced_spring(rows, noise, seed):
    """The position, under  x_tt = -4 x - 0.4 x_t + white forcing  of unit level."""
    flow, state, positions = expm(np.array([[0, 1], [-4, -0.4]]) * 0.02), np.zeros(2), []
    for kick in gaussian(5 * rows, seed + 99) * 0.02**0.5:
        state = flow @ state + [0, kick]
        positions.append(state[0])
    return noisy(pd.DataFrame({"t": 0.1 * np.arange(rows), "x": positions[::5]}), noise, seed)


def formulation_of(config, frames):
    prepared = prepare(load_config(config, needs_path=False), frames)
    return formulate(prepared.data, prepared.evolving, prepared.given, shared=True)


def shooting_of(config, frames):
    formulation = formulation_of(config, frames)
    return Shooting.of(formulation.blank, formulation.record)


def guess_at(shooting, **parameters):
    system, record = shooting.system, shooting.record
    values = {ParameterKey(name): value for name, value in parameters.items()}
    noise = NoiseModel.of_white(shooting, record.noise)
    return Guess(system, values, first_path(system, record), noise)


def white_fit(shooting, **parameters):
    return fit_system(shooting, guess_at(shooting, **parameters))


def best_fit(shooting, **parameters):
    """With whichever kinds of error are worth their price."""
    return with_best_noise(shooting, white_fit(shooting, **parameters))


def value(fit, name):
    return fit.values[ParameterKey(name)]
