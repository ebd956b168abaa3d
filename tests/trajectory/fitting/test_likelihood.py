"""The deviance and the Gauss-Newton steps, against dense algebra and planted answers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm
from scipy.stats import multivariate_normal

from subtsbr_cli.trajectory.fitting.gauss_newton import fit_system, loosened, regression_at
from subtsbr_cli.trajectory.fitting.noise.correlated import CORRELATED
from subtsbr_cli.trajectory.fitting.noise.forcing import FORCING
from subtsbr_cli.trajectory.fitting.noise.noise_model import NoiseModel
from subtsbr_cli.trajectory.fitting.noise.proportional import PROPORTIONAL
from subtsbr_cli.trajectory.fitting.shooting import START_PRIOR_WIDTH
from tests.planted import oscillator, predation
from tests.trajectory.fitting.given_models import (
    DECAY,
    decay,
    forced_spring,
    gaussian,
    given,
    guess_at,
    noisy,
    shooting_of,
    value,
    white_fit,
)

POSITION_ONLY = given({"x_tt": "-k*x - c*x_t"}, "kc")


@pytest.mark.parametrize("component", [None, PROPORTIONAL, CORRELATED])
def test_the_deviance_is_that_of_a_dense_gaussian(component):
    times = np.cumsum(np.random.default_rng(0).uniform(0.1, 0.3, 30))
    frame = noisy(oscillator(times)[["t", "x"]], 0.05)
    shooting = replace(shooting_of(POSITION_ONLY, frame), tolerance=1e-9)
    guess = guess_at(shooting, k=4.2, c=0.4)
    noise, errors = NoiseModel(np.array([0.003, 0])), 0.003 * np.eye(30)
    if component is PROPORTIONAL:
        noise = noise.with_levels(PROPORTIONAL, np.array([[0.02, 0]]))
        errors += np.diag(0.02 * guess.path[:, 0] ** 2)
    if component is CORRELATED:
        noise = noise.with_levels(CORRELATED, np.array([[0.002, 0], [0.7, 0]]))
        errors += 0.002 * np.exp(-np.abs(times[:, None] - times) / 0.7)
    regression = regression_at(shooting, replace(guess, noise=noise))

    flows = np.array([expm(np.array([[0, 1], [-4.2, -0.4]]) * (t - times[0]))[0] for t in times])
    starts = flows @ np.diag((START_PRIOR_WIDTH * shooting.sizes) ** 2) @ flows.T
    log_likelihood = multivariate_normal(flows @ guess.path[0], starts + errors).logpdf(frame["x"])
    deviance = regression.squares + regression.log_determinant
    assert deviance == pytest.approx(-2 * log_likelihood - 30 * np.log(2 * np.pi), abs=1e-3)


def test_the_deviance_of_a_forced_map_is_that_of_a_dense_gaussian():
    frame = pd.DataFrame({"x": np.sin(np.arange(25) / 2) + 0.1 * gaussian(25)})
    shooting = shooting_of(given({"x_next": "a*x"}, "a"), frame)
    noise = NoiseModel(np.array([0.01])).with_levels(FORCING, np.array([[0.09]]))
    regression = regression_at(shooting, replace(guess_at(shooting, a=0.8), noise=noise))

    responses = np.tril(0.8 ** np.subtract.outer(np.arange(25), np.arange(25)))
    kicks = np.append((START_PRIOR_WIDTH * shooting.sizes) ** 2, np.full(24, 0.09))
    covariance = responses @ np.diag(kicks) @ responses.T + 0.01 * np.eye(25)
    dense = multivariate_normal(responses[:, 0] * frame["x"][0], covariance).logpdf(frame["x"])
    deviance = regression.squares + regression.log_determinant
    assert deviance == pytest.approx(-2 * dense - 25 * np.log(2 * np.pi), abs=1e-3)


def test_the_deviance_favours_no_scale_for_a_hidden_state():
    truth = oscillator(np.linspace(0, 10, 40))
    config = given({"x_t": "a*v", "v_t": "-4*x/a - 0.3*v"}, "a", hidden=["v"])
    shooting, deviances = shooting_of(config, noisy(truth[["t", "x"]], 0.02)), []
    for scale in (1, 100):
        path = np.column_stack([truth["x"], scale * truth["v"]])
        regression = regression_at(shooting, replace(guess_at(shooting, a=1 / scale), path=path))
        deviances.append(regression.squares + regression.log_determinant)
    assert deviances[0] == pytest.approx(deviances[1], abs=0.01)


def test_a_loosened_guess_converges_from_where_a_plain_one_does_not():
    config = given({"x_t": "x*(a - b*v)", "v_t": "v*(c*x - d)"}, "abcd", "xv")
    shooting = shooting_of(config, noisy(predation(np.linspace(0, 30, 20)), 0.2))
    truth, rng = np.array([1.1, 0.4, 0.1, 0.4]), np.random.default_rng(0)
    for _ in range(16):
        start = truth * np.exp(0.7 * rng.normal(size=4))
        guess = guess_at(shooting, **dict(zip("abcd", start, strict=True)))
        fit = fit_system(shooting, loosened(shooting, guess))
        assert fit.converged
        assert fit.noise.only_white
        assert [value(fit, name) for name in "abcd"] == pytest.approx(truth, rel=0.15)


def _damping(frames):
    shooting = shooting_of(POSITION_ONLY, frames)
    return value(fit_system(shooting, loosened(shooting, guess_at(shooting, k=3, c=0.2))), "c")


def test_strong_forcing_does_not_hide_the_damping():
    # About the smoothed path, the estimate is under 0.1.
    assert _damping(forced_spring(600, 0.1, seed=1)) == pytest.approx(0.4, abs=0.12)


def test_the_filter_is_not_trusted_at_the_start_of_each_short_run():
    # Linearised about its first velocities, the estimate is about 1.
    runs = [forced_spring(25, 0.1, seed=500 + run) for run in range(20)]
    assert _damping(runs) == pytest.approx(0.4, abs=0.3)


def test_a_stiff_system_is_solved_and_linearised():
    times = np.linspace(0, 6, 30)
    frame = pd.DataFrame({"t": times, "x": np.cos(times) + 0.1})
    shooting = shooting_of(given({"x_t": "k*(cos(t) - x)"}, "k"), frame)
    guess = guess_at(shooting, k=1e7)
    restarts = shooting.record.nodes.starts_segment
    solution = shooting.solve(guess.system, guess.values, guess.path, restarts)
    assert solution[1:, 0] == pytest.approx(np.cos(times[1:]), abs=1e-4)
    defects = shooting.linearise(guess.system, guess.values, guess.path).sensitivities[1:, -1, 0]
    assert defects == pytest.approx(-0.1, abs=1e-4)


def test_a_parameter_stays_within_its_bound():
    shooting = shooting_of(DECAY | {"parameters": {"k": {"max": 0.4}}}, noisy(decay(30), 0.01))
    assert 0.39 < value(white_fit(shooting, k=0.2), "k") < 0.4
