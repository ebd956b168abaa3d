"""The shipped examples. Rates over many draws are in benchmarks/; here a majority must hold."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.paper import WEIGHTS
from sample_data import make
from subtsbr_cli import discover
from tests.planted import assert_finds, codes, weights


@pytest.fixture
def config(pytestconfig):
    return lambda name: pytestconfig.rootpath / "configs" / f"{name}.yaml"


def truth_of(name):
    return {
        target: {term: pair[0] for term, pair in terms.items()}
        for target, terms in WEIGHTS[name].items()
    }


@pytest.mark.parametrize("sample", make.SAMPLES, ids=lambda sample: sample.__name__)
def test_sample_data_is_what_its_script_makes(sample, pytestconfig):
    shipped = pd.read_csv(pytestconfig.rootpath / "sample_data" / f"{sample.__name__}.csv")
    made = sample(np.random.default_rng(make.SEED))
    pd.testing.assert_frame_equal(shipped, made, check_dtype=False, atol=1e-4)


@pytest.mark.parametrize("name", WEIGHTS)
def test_shipped_examples_give_the_papers_equations(name, config):
    # Three-point differences on the pool's coarse grid bias its small terms by up to a fifth.
    assert_finds(
        discover(config(name)), truth_of(name), rel=0.2 if name == "shallow_water" else 0.08
    )


def test_subsampling_beats_plain_tsbr_on_predator_prey(config):
    wins = {60: 0, "all": 0}
    for seed in range(20):
        frame = make.predator_prey(np.random.default_rng(seed))
        for size in wins:
            found = weights(
                discover(config("predator_prey"), frame, overrides={"refine": False, "S": size})
            )
            wins[size] += all(
                found[t].keys() == terms.keys() for t, terms in WEIGHTS["predator_prey"].items()
            )
    assert wins[60] >= 15
    assert wins["all"] <= 10


def test_the_published_algorithm_reports_its_settings(config):
    result = discover(config("shallow_water"), overrides={"refine": False})
    assert {(e.S, e.L, e.threshold, e.rows_used, e.refined) for e in result.equations} == {
        (100, 36, 0.1, 100, False)
    }


def test_outlying_rows_of_the_pool_are_listed_by_line(config):
    result = discover(config("shallow_water"))
    raised = make.shallow_water(np.random.default_rng(make.SEED)).h - make._pool().h > 0.3
    planted, listed = set(np.flatnonzero(raised) + 2), {one.line for one in result.outliers}
    assert "outliers" in codes(result)
    assert len(planted & listed) >= 0.9 * len(planted)


@pytest.mark.parametrize("seed", range(3))
def test_yeast_follows_the_logistic_law(seed, config):
    assert_finds(
        discover(config("yeast"), overrides={"seed": seed}), {"N_t": {"N": 0.56, "N^2": -0.00084}}
    )


def test_yeast_needs_no_settings():
    result = discover({"variables": {"states": ["N"]}}, make.yeast(None))
    assert_finds(result, {"N_t": {"N": 0.55, "N^2": -0.00083}})


def test_raw_examples(config):
    assert_finds(
        discover(config("oscillator")), {"x_t": {"y": 1}, "y_t": {"x": -1, "y": 1.5, "x^2*y": -1.5}}
    )
    assert_finds(discover(config("burgers")), {"u_t": {"u_xx": 0.1, "u*u_x": -1}})
