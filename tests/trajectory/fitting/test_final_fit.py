"""The values, covariance and errors that are reported, against independent formulas."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares

from subtsbr_cli.trajectory.fitting.final_fit import final_fit
from subtsbr_cli.trajectory.fitting.gauss_newton import fit_system, loosened
from subtsbr_cli.trajectory.fitting.noise.forcing import FORCING
from subtsbr_cli.trajectory.fitting.noise.proportional import PROPORTIONAL
from tests.planted import oscillator, solved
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
    value,
    white_fit,
)


def _least_squares(frame):
    """Of a decay's rate and start."""
    return least_squares(lambda p: p[1] * np.exp(-p[0] * frame["t"]) - frame["x"], [0.5, 1])


def _student(rows):
    """ν / (ν - 2), with two numbers fitted."""
    return (rows - 2) / (rows - 4)


def _two_rates(rows, share):
    """A decay with a slow `share` that `DECAY` cannot follow."""
    frame = decay(rows, until=8)
    return frame.assign(x=(1 - share) * frame["x"] + share * np.exp(-frame["t"] / 8))


def test_few_readings_give_the_variance_of_students_distribution():
    frame = noisy(decay(8), 0.02)
    shooting, peer = shooting_of(DECAY, frame), _least_squares(frame)
    final = final_fit(shooting, white_fit(shooting, k=0.4))
    variance = np.linalg.inv(peer.jac.T @ peer.jac)[0, 0] * 2 * peer.cost / (8 - 2)
    assert final.covariance[0, 0] == pytest.approx(variance * _student(8), rel=0.08)


def test_a_closer_plain_fit_is_reported_with_the_sandwich_covariance():
    frame = noisy(_two_rates(30, 0.2), 0.005)
    shooting, peer = shooting_of(DECAY, frame), _least_squares(frame)
    weighted = white_fit(shooting, k=0.4)
    noise = replace(weighted.noise, white=np.array([1e-6]))
    noise = noise.with_levels(PROPORTIONAL, np.array([[0.01]]))
    weighted = fit_system(shooting, replace(weighted, noise=noise), keep_components=True)
    final = final_fit(shooting, weighted)
    assert value(final.fit, "k") == pytest.approx(peer.x[0], rel=1e-3)

    noise = final.regression.noise
    variances = noise.white + noise.variance_of(PROPORTIONAL) * (frame["x"] + peer.fun) ** 2
    variances *= 2 * peer.cost / (30 - 2) / variances.mean()
    influence = np.linalg.pinv(peer.jac)[0]
    sandwich = np.sum(influence**2 * variances)
    assert final.covariance[0, 0] == pytest.approx(sandwich * _student(30), rel=0.03)


def test_a_plain_fit_that_is_closer_only_by_chance_is_not_reported():
    frame = decay(25, until=8)
    frame["x"] *= 1 + 0.1 * gaussian(25, seed=3)
    shooting = shooting_of(DECAY, frame)
    weighted = best_fit(shooting, k=0.4)
    final = final_fit(shooting, weighted)
    assert abs(_least_squares(frame).x[0] - 0.5) > 0.01
    assert value(final.fit, "k") == pytest.approx(0.5, abs=0.01)


def test_under_forcing_a_plain_fit_is_reported_with_hausmans_covariance():
    frame = noisy(_two_rates(120, 0.2), 0.002)
    shooting, peer = shooting_of(DECAY, frame), _least_squares(frame)
    weighted = fit_system(shooting, loosened(shooting, guess_at(shooting, k=0.4)))
    final = final_fit(shooting, weighted)
    assert FORCING in weighted.noise.levels
    assert value(final.fit, "k") == pytest.approx(peer.x[0], rel=1e-3)
    variance = final.regression.covariance[0, 0] + (value(weighted, "k") - peer.x[0]) ** 2
    assert final.covariance[0, 0] == pytest.approx(variance * _student(120), rel=0.03)
    assert final.solved.errors == pytest.approx(peer.fun.std() / frame["x"].std(ddof=0), rel=0.03)


def test_least_squares_also_sets_out_from_the_other_optima():
    times = np.linspace(0, 30, 200)
    frame = noisy(pd.DataFrame({"t": times, "x": np.sin(2 * times)}), 0.02)
    shooting = shooting_of(given({"x_t": "w*cos(w*t)"}, "w"), frame)
    astray = fit_system(shooting, loosened(shooting, guess_at(shooting, w=1.2)))
    assert value(final_fit(shooting, astray).fit, "w") < 1.8
    final = final_fit(shooting, astray, [white_fit(shooting, w=2)])
    assert value(final.fit, "w") == pytest.approx(2, rel=1e-3)


def test_the_solvers_own_error_is_polished_away():
    times = np.linspace(0, 60, 50)
    frame = pd.DataFrame({"t": times, "x": np.cos(2 * times), "v": -2 * np.sin(2 * times)})
    shooting = shooting_of(given({"x_t": "v", "v_t": "-k*x - c*v"}, "kc", "xv"), frame)
    final = final_fit(shooting, white_fit(shooting, k=4, c=0))
    assert [value(final.fit, name) for name in "kc"] == pytest.approx([4, 0], abs=1e-6)


def test_a_randomly_forced_model_is_judged_by_its_predictions():
    shooting = shooting_of(given({"x_tt": "-k*x - c*x_t"}, "kc"), forced_spring(400, 0.02, 0))
    errors = final_fit(shooting, best_fit(shooting, k=4, c=0.4)).solved
    assert errors.horizon == pytest.approx(0.1)
    assert errors.forcing == pytest.approx([0, 1], rel=0.15)
    assert errors.errors == pytest.approx(errors.noise, rel=0.1)
    assert errors.errors < 0.2
    assert errors.misfit == 0


def test_slight_random_forcing_leaves_the_whole_solution_to_judge_by():
    frame = forced_spring(400, 0.01, 0)
    frame["x"] += 10 * np.cos(frame["t"])
    config = given({"x_tt": "a*cos(t) - 4*sin(t) - k*x - 0.4*x_t"}, "ak")
    shooting = shooting_of(config, frame)
    errors = final_fit(shooting, best_fit(shooting, a=30, k=4)).solved
    assert errors.horizon is None
    assert errors.forcing == pytest.approx([0, 1], rel=0.15)
    assert errors.misfit == 0


def test_forcing_that_stands_for_a_missing_term_is_a_misfit():
    frame = solved(lambda t, x: [np.sin(t) - x / 2], [1], np.linspace(0, 40, 400))
    shooting = shooting_of(DECAY, noisy(frame, 0.002))
    fit = fit_system(shooting, loosened(shooting, guess_at(shooting, k=0.5)))
    errors = final_fit(shooting, fit).solved
    assert errors.forcing is None
    assert errors.misfit > 0.5


def test_chaos_is_solved_in_pieces():
    x = [0.2]
    for _ in range(200):
        x.append(3.9 * x[-1] * (1 - x[-1]))
    config = given({"x_next": "r*x*(1 - x)"}, "r")
    shooting = shooting_of(config, noisy(pd.DataFrame({"x": x}), 0.003))
    errors = final_fit(shooting, white_fit(shooting, r=3.9)).solved
    assert 3 < errors.horizon < 60
    assert errors.errors == pytest.approx(0.003 / np.std(x), rel=0.2)


def test_a_gap_far_above_the_roughness_is_a_misfit_even_under_white_noise():
    shooting = shooting_of(DECAY, noisy(_two_rates(60, 0.3), 0.001))
    errors = final_fit(shooting, white_fit(shooting, k=0.4)).solved
    assert errors.misfit == pytest.approx(errors.errors, rel=0.02)


def test_a_delayed_state_brings_its_noise_into_the_solution_but_no_misfit():
    times = np.linspace(0, 20, 200)
    frame = pd.DataFrame({"t": times, "x": np.sin(times) + 0.05 * gaussian((200, 2))[:, 0]})
    shooting = shooting_of(given({"x_t": "-k*delay(x, 1.5708)"}, "k"), frame)
    errors = final_fit(shooting, best_fit(shooting, k=1)).solved
    assert errors.misfit < 0.02 < errors.noise


def test_a_map_that_is_forced_by_the_noise_of_its_own_past_has_no_misfit():
    x = [0.1, 0.1]
    for _ in range(78):
        x.append(1 - 1.4 * x[-1] ** 2 + 0.3 * x[-2])
    config = given({"x_next": "1 - a*x^2 + b*delay(x, 1)"}, "ab")
    shooting = shooting_of(config, noisy(pd.DataFrame({"x": x}), 0.015, seed=2))
    assert final_fit(shooting, best_fit(shooting, a=1.4, b=0.3)).solved.misfit == 0


def test_noise_that_is_correlated_over_a_few_samples_is_no_misfit():
    frame = oscillator(np.linspace(0, 6, 1000))[["t", "x"]]
    config = given({"x_tt": "-k*x - c*x_t"}, "kc")
    shooting = shooting_of(config, noisy(frame, 0.02, memory=0.85))
    errors = final_fit(shooting, best_fit(shooting, k=4, c=0.3)).solved
    assert errors.errors == pytest.approx(0.02 / frame["x"].std(), rel=0.2)
    assert errors.misfit < errors.errors / 4
