"""Draws on which the regression rows give the planted law only by one of refinement's rules."""

from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks import fields
from benchmarks.systems import System
from sample_data import make
from subtsbr_cli.config.load import load_config
from subtsbr_cli.pipeline.preparation import prepare
from subtsbr_cli.problem.pointwise import PointRows
from subtsbr_cli.selection.error_model import fit_error_model
from subtsbr_cli.selection.generalised_least_squares import LinearModel, Task
from subtsbr_cli.selection.refine import refine
from subtsbr_cli.selection.solve import solve
from subtsbr_cli.terms.term import Term
from subtsbr_cli.workers import Serial

DIPOLE = {"x_t": {"x*y": 0.65}, "y_t": {"x^2": -1, "y^2": 1}}
FOLLOWER = {"x_t": {"y": 1}, "y_t": {"x": -1}, "z_t": {"x": 20, "z": -20}}


def law_of(config, frame, place=0):
    prepared = prepare(load_config(config, needs_path=False), frame)
    goal, problem = prepared.plain[place]
    solution = solve(problem, goal, prepared.data.names, Serial())
    return {str(goal.candidates[term]) for term in solution.posterior.support}


def dipole(samples, noise, seed):
    clean = System(DIPOLE, [[3.2, 1.4], [1.3, 0.2]], until=10, samples=samples).solve()
    frame = make.corrupt(clean, ["x", "y"], np.random.default_rng(seed), noise)
    return law_of({"data": {"run": "run"}, "variables": {"states": ["x", "y"]}}, frame)


def follower(samples, noise):
    """The law of z, which relaxes quickly to an oscillating x."""
    clean = System(FOLLOWER, [[1, 0, 0], [0, 2, 1]], until=10, samples=samples).solve()
    frame = make.corrupt(clean, list("xyz"), np.random.default_rng(0), noise)
    return law_of({"data": {"run": "run"}, "variables": {"states": list("xyz")}}, frame, 2)


def test_a_noisy_term_with_a_large_weight_shows_from_a_dense_model():
    assert follower(400, 0.1) == {"x", "z"}


def test_slack_in_the_weights_does_not_pass_for_model_error():
    assert follower(60, 0) == {"x", "z"}


def test_a_short_law_that_leaves_correlated_residuals_on_a_field_is_challenged():
    rng = np.random.default_rng([11, *b"Gray-Scott"])
    frame = make.corrupt(fields.gray_scott(), ["u", "v"], rng, 0.1)
    config = {"variables": {"space": ["x"], "states": ["u", "v"]}}
    assert law_of(config, frame) == set(fields.GRAY_SCOTT["u_t"])


def test_no_term_is_fitted_to_an_error_far_below_the_roughness_of_the_data():
    law, truncation = np.random.default_rng(0).normal(size=(2, 200))
    roughness = SimpleNamespace(band=np.full((1, 200), 0.01), column_errors=lambda *_: 0.0)
    rows = SimpleNamespace(
        design=np.column_stack([law, truncation, law + 0.003 * truncation]),
        process=np.ones((1, 200)),
        propagate=lambda _: roughness,
        points=200,
        narrow=True,
    )
    task = Task(rows, 2, (0, 1), np.ones(2), None)
    assert refine(task, lambda _: []).posterior.support == (0,)


def test_on_few_rows_a_model_pays_for_the_width_of_its_noise():
    assert dipole(20, 0.02, 2) == {"x*y"}


def test_short_models_get_a_full_fit_although_the_linear_view_slights_them():
    assert dipole(40, 0.05, 0) == {"x*y"}


def test_a_model_does_not_win_by_the_model_error_that_it_calls_for():
    assert dipole(40, 0.05, 23) == {"x*y"}


def test_smooth_residuals_far_above_the_noise_do_not_hide_a_law():
    frame = make.corrupt(fields.channel(), ["u"], np.random.default_rng(0), 0.1)
    assert law_of({"variables": {"space": ["x"], "states": ["u"]}}, frame) == {"1", "u_xx"}


@pytest.mark.parametrize("variance", [0.03, 0.3, 3.0])
def test_the_variance_of_model_error_is_recovered(variance):
    rng, count = np.random.default_rng(0), 2_000
    noise_variances = np.geomspace(1e-3, 10, count)
    column = rng.normal(size=count)
    target = column + rng.normal(size=count) * np.sqrt(noise_variances + variance)
    noise = SimpleNamespace(band=noise_variances[None, :], column_errors=lambda *_: 0.0)
    rows = SimpleNamespace(
        design=np.column_stack([column, target]),
        process=np.ones((1, count)),
        propagate=lambda _: noise,
    )
    fitted = fit_error_model(Task(rows, 1, (0,), np.ones(1), None), LinearModel((0,), np.ones(1)))
    assert abs(np.log(fitted.errors.model_variance / variance)) < np.log(1.8)


def test_points_count_for_less_where_the_equation_is_sensitive_to_noise():
    rng = np.random.default_rng(0)
    true = rng.uniform(0.5, 4, 2_000)
    x, y = true + rng.normal(0, 0.01, len(true)), true**2
    terms = [Term.of("x") * Term.of("x"), Term.of("y")]
    rows = PointRows(terms, np.column_stack([x**2, y]), {"x": x, "y": y}, ("x", "y"), {})
    coefficients = np.array([1.0, -1.0])
    calibrated = rows.calibrated(coefficients, np.ones(len(x), dtype=np.bool_))
    variances = calibrated.propagate(coefficients).band[0]
    assert variances[x > 2] == pytest.approx((2 * x[x > 2] * 0.01) ** 2, rel=0.2)
