"""Each kind of error is found where it is planted, and nowhere else."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from subtsbr_cli.trajectory.fitting.gauss_newton import fit_system, loosened, regression_at
from subtsbr_cli.trajectory.fitting.noise.correlated import CORRELATED
from subtsbr_cli.trajectory.fitting.noise.forcing import FORCING
from subtsbr_cli.trajectory.fitting.noise.noise_model import COMPONENTS
from subtsbr_cli.trajectory.fitting.noise.proportional import PROPORTIONAL
from subtsbr_cli.trajectory.fitting.noise_fitting import with_component
from tests.trajectory.fitting.given_models import (
    DECAY,
    best_fit,
    decay,
    forced_spring,
    gaussian,
    given,
    guess_at,
    noisy,
    shooting_of,
    white_fit,
)


@pytest.mark.parametrize("rows", [12, 40, 300])
def test_white_noise_is_found_alone(rows):
    for seed in range(8):
        noise = best_fit(shooting_of(DECAY, noisy(decay(rows), 0.02, seed)), k=0.4).noise
        assert noise.only_white
        assert np.sqrt(noise.white) == pytest.approx([0.02], rel=2 / rows**0.5)


def test_the_white_level_allows_for_the_fitted_numbers():
    frame = noisy(decay(8), 0.02)
    shooting = shooting_of(DECAY, frame)
    fit = white_fit(shooting, k=0.5)
    squares = np.sum((frame["x"] - fit.path[:, 0]) ** 2)
    assert fit.noise.white == pytest.approx([squares / (8 - 2)], rel=0.08)


def test_proportional_noise_is_found():
    frame = decay(200, until=8)
    frame["x"] *= 1 + 0.05 * gaussian(200)
    shooting = shooting_of(DECAY, frame)
    # Cleaning sees the trend too, and would leave the fit nothing to find.
    nodes = replace(shooting.record.nodes, profile=np.ones((200, 1)))
    shooting = replace(shooting, record=replace(shooting.record, nodes=nodes))
    noise = best_fit(shooting, k=0.4).noise
    assert list(noise.levels) == [PROPORTIONAL]
    assert np.sqrt(noise.variance_of(PROPORTIONAL)) == pytest.approx([0.05], rel=0.15)


def test_correlated_noise_is_found():
    noise = best_fit(shooting_of(DECAY, noisy(decay(801), 0.02, memory=0.8)), k=0.4).noise
    assert list(noise.levels) == [CORRELATED]
    variance, time = noise.levels[CORRELATED][:, 0]
    assert np.sqrt(variance) == pytest.approx(0.02, rel=0.15)
    assert time == pytest.approx(-0.005 / np.log(0.8), rel=0.3)


def test_forcing_is_found():
    shooting = shooting_of(given({"x_tt": "-k*x - c*x_t"}, "kc"), forced_spring(400, 0.02, 0))
    noise = best_fit(shooting, k=4, c=0.4).noise
    assert list(noise.levels) == [FORCING]
    assert np.sqrt(noise.variance_of(FORCING)) == pytest.approx([0, 1], rel=0.15)
    assert np.sqrt(noise.white) == pytest.approx([0.02, 0], rel=0.15)


@pytest.mark.parametrize("component", COMPONENTS)
def test_a_component_that_is_not_worth_its_price_is_removed(component):
    shooting = shooting_of(DECAY, noisy(decay(60), 0.02, seed=1))
    fit = white_fit(shooting, k=0.5)
    trial = next(component.trials(shooting, fit.path, fit.noise.white, fit.noise.white))
    guess = replace(fit, noise=fit.noise.with_levels(component, trial.levels))
    assert fit_system(shooting, guess).noise.only_white


def test_ample_white_residuals_cost_no_trial_of_another_component():
    shooting = shooting_of(DECAY, noisy(decay(300), 0.02))
    regression = regression_at(shooting, white_fit(shooting, k=0.5))
    work = shooting.workspace.work
    assert not any(with_component(regression, component) for component in COMPONENTS)
    assert shooting.workspace.work == work


def test_forcing_does_not_excuse_a_slightly_wrong_law_in_a_short_record():
    frame = decay(20)
    frame["x"] += 0.02 * np.sin(2 * frame["t"])
    shooting = shooting_of(DECAY, noisy(frame, 0.01))
    assert fit_system(shooting, loosened(shooting, guess_at(shooting, k=0.5))).noise.only_white


def test_white_noise_grows_back_after_a_wrong_model_has_hidden_it():
    times = 0.5 * np.arange(200)
    wander = 0.01 * lfilter([1], [1, -np.exp(-0.25)], gaussian(200, seed=13))
    frame = pd.DataFrame({"t": times, "x": wander + 0.4 * np.cos(times) + 0.8 * np.sin(times)})
    shooting = shooting_of(given({"x_t": "a*cos(t) - k*x"}, "ak"), noisy(frame, 0.01, seed=4))
    undriven = loosened(shooting, guess_at(shooting, a=0, k=0.5))
    fit = fit_system(shooting, fit_system(replace(shooting, fixed=True), undriven))
    assert np.sqrt(fit.noise.white) == pytest.approx([0.01], rel=0.2)


def test_runs_in_which_a_state_is_absent_are_no_outliers_and_do_not_lower_its_noise():
    runs = [noisy(decay(30), 0.02), *(decay(4, until).assign(x=0.0) for until in range(1, 21))]
    shooting = shooting_of(DECAY, runs)
    assert shooting.record.observed.all()
    assert np.sqrt(white_fit(shooting, k=0.4).noise.white) == pytest.approx([0.02], rel=0.25)


def test_a_reading_that_never_moves_does_not_overrule_the_others():
    runs = [noisy(decay(40), 0.002), decay(5, until=0.01).assign(x=1.0)]
    fit = white_fit(shooting_of(DECAY, runs), k=0.4)
    assert list(fit.values.values()) == pytest.approx([0.5], rel=0.01)
