"""The kernel against a plain evaluation of the paper's formulas."""

import numpy as np
import pytest
from scipy.optimize import minimize

from subtsbr_cli.execution.threads import Threads
from subtsbr_cli.inference import subtsbr as module
from subtsbr_cli.inference.subtsbr import Sampling, subsample_rows, subtsbr


def problem(seed, rows=60, terms=10, noise=0.05, planted=((1, 2.0), (4, -1.0), (7, 0.5))):
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(rows, terms)) + 0.7 * rng.normal(size=(rows, 1))
    target = sum(weight * design[:, at] for at, weight in planted) + noise * rng.normal(size=rows)
    return np.column_stack([design, target])


def tsbr(data, threshold):
    return subtsbr(data, Sampling((len(data),), (1,), threshold, 0))[0].models[0]


def log_evidence(design, target, alpha, variance):
    """The paper's marginal likelihood, with its N x N covariance."""
    covariance = variance * np.eye(len(target)) + design / alpha @ design.T
    return -(np.linalg.slogdet(covariance)[1] + target @ np.linalg.solve(covariance, target)) / 2


def hyperparameters(design, target, posterior):
    """α and σ², recovered from the paper's Σ = (Φ'Φ/σ² + A)⁻¹ and μ = ΣΦ'η/σ²."""
    precision = np.linalg.inv(posterior.covariance)
    variances = design.T @ target / (precision @ posterior.mean)
    assert variances == pytest.approx(variances[0], rel=1e-6)
    prior = precision - design.T @ design / variances[0]
    assert prior - np.diag(np.diag(prior)) == pytest.approx(0, abs=1e-6 * precision.max())
    return np.diag(prior), variances[0]


@pytest.mark.parametrize("seed", range(6))
def test_posterior_follows_the_formulas_at_a_maximum_of_the_evidence(seed):
    data = problem(seed, noise=0.5)
    posterior = tsbr(data, 0.0)
    design, target = data[:, list(posterior.support)], data[:, -1]
    alpha, variance = hyperparameters(design, target, posterior)
    ours = log_evidence(design, target, alpha, variance)
    start = np.log([*alpha, variance])
    best = minimize(lambda p: -log_evidence(design, target, np.exp(p[:-1]), np.exp(p[-1])), start)
    assert ours == pytest.approx(-best.fun, abs=0.01)
    for other in set(range(10)) - set(posterior.support):
        wider = np.column_stack([design, data[:, other]])
        gains = [
            log_evidence(wider, target, np.append(alpha, a), variance) - ours
            for a in np.geomspace(1e-2, 1e5, 30)
        ]
        assert max(gains) < 0.01
    assert posterior.criterion == pytest.approx(
        np.sum(np.diag(posterior.covariance) / posterior.mean**2)
    )


@pytest.mark.parametrize("seed", range(4))
def test_threshold_leaves_the_planted_terms(seed):
    posterior = tsbr(problem(seed), 0.1)
    assert posterior.support == (1, 4, 7)
    assert posterior.mean == pytest.approx([2, -1, 0.5], abs=0.03)


def test_threshold_is_in_the_units_of_the_data():
    data = problem(0, noise=0.001)
    data[:, 7] *= 100
    assert tsbr(data, 0.004).support == (1, 4, 7)
    assert 7 not in tsbr(data, 0.006).support


def test_no_term_survives_a_huge_threshold_and_the_criterion_is_infinite():
    posterior = tsbr(problem(0), 1e6)
    assert (posterior.support, posterior.criterion) == ((), np.inf)


def test_collinear_columns_share_nothing():
    data = problem(1)
    data[:, 8], data[:, 9], data[:, 0] = data[:, 1], -3 * data[:, 4], 0.0
    posterior = tsbr(data, 0.1)
    assert posterior.support == (1, 4, 7)
    assert posterior.mean == pytest.approx([2, -1, 0.5], abs=0.03)


def test_more_terms_than_rows():
    posterior = tsbr(problem(2, rows=25, terms=80, noise=0.01), 0.1)
    assert posterior.support == (1, 4, 7)
    assert posterior.mean == pytest.approx([2, -1, 0.5], abs=0.02)


def test_exact_data_gives_exact_weights_and_a_finite_spread():
    posterior = tsbr(problem(3, noise=0), 1e-6)
    assert posterior.support == (1, 4, 7)
    assert posterior.mean == pytest.approx([2, -1, 0.5], rel=1e-9)
    assert 0 < posterior.std.max() < 1e-6


def test_weights_of_very_different_size():
    data = problem(4, noise=1e-3)
    data[:, 1] *= 1e-9
    data[:, 7] *= 1e9
    posterior = tsbr(data, 0.0)
    found = dict(zip(posterior.support, posterior.mean, strict=True))
    assert [found[1], found[4], found[7]] == pytest.approx([2e9, -1, 5e-10], rel=1e-3)


def test_the_winner_is_the_subsample_of_least_criterion():
    data = problem(5, rows=200, noise=0.4)
    (outcome,) = subtsbr(data, Sampling((40,), (12,), 0.1, 3))
    each = [tsbr(data[subsample_rows(200, 40, 3, index)], 0.1) for index in range(12)]
    assert outcome.criteria == pytest.approx([one.criterion for one in each], rel=1e-5)
    assert outcome.models[0].mean == pytest.approx(min(each, key=lambda one: one.criterion).mean)


def test_subsamples_escape_outliers_that_ruin_plain_tsbr():
    data = problem(6, rows=400)
    data[::50, -1] += 40 * data[::50, 2]
    assert tsbr(data, 0.1).support != (1, 4, 7)
    assert subtsbr(data, Sampling((40,), (30,), 0.1, 0))[0].models[0].support == (1, 4, 7)


def test_a_list_of_sizes_is_settled_by_the_adjusted_criterion():
    data = problem(7, rows=300)
    data[::25, -1] += 30
    sizes = (15, 40, 250)
    each = [subtsbr(data, Sampling((size,), (50,), 0.1, 0))[0] for size in sizes]
    best = min(each, key=lambda one: one.models[0].criterion * one.size**0.5)
    assert subtsbr(data, Sampling(sizes, (50,) * 3, 0.1, 0))[0].size == best.size != 250


def test_adaptive_count_stops_when_the_criterion_stops_falling():
    (outcome,) = subtsbr(problem(8, rows=300), Sampling((60,), (None,), 0.1, 0))
    half = outcome.count // 2
    assert outcome.criteria.min() >= module.STILL_FALLING * outcome.criteria[:half].min()
    assert outcome.count < module.MAX_ADAPTIVE


def test_threads_and_block_size_do_not_change_the_result(monkeypatch):
    data, sampling = problem(9, rows=200, noise=0.5), Sampling((30,), (300,), None, 1)
    alone = subtsbr(data, sampling, runners_up=True)
    monkeypatch.setattr(module, "BLOCK_WORK", 50_000)
    for one, other in zip(
        alone, subtsbr(data, sampling, workers=Threads(3), runners_up=True), strict=True
    ):
        assert np.array_equal(one.criteria, other.criteria)
        assert [m.mean.tolist() for m in one.models] == [m.mean.tolist() for m in other.models]


def test_subsamples_are_uniform_and_without_repeats():
    draws = np.array([subsample_rows(20, 5, 0, index) for index in range(2000)])
    assert all(len(set(draw)) == 5 for draw in draws)
    assert np.bincount(draws.ravel()) == pytest.approx(500, abs=4 * (500 * 0.75) ** 0.5)
