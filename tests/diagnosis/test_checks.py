"""Each check gives its reason, on data with the fault that it looks for."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from subtsbr_cli import discover
from subtsbr_cli.diagnosis.checks import run_checks
from subtsbr_cli.model.estimate import Dropped
from subtsbr_cli.pipeline import discovery
from subtsbr_cli.terms.term import Term
from tests.planted import solved
from tests.trajectory.searching.searches import X, curve, noisy, of_degree, reasons, series

DECAY = noisy(series(lambda t: np.exp(-t), 4, 60), 0.003)
ALGEBRAIC = of_degree(2, {"variables": {"states": ["y"], "inputs": ["a"]}, "targets": ["y"]})


def given(law, **parameters):
    return X | {"known": {"x_t": law}, "parameters": parameters, "basis": "none"}


def logistic_map():
    values = [0.2]
    for _ in range(39):
        values.append(3.8 * values[-1] * (1 - values[-1]))
    return of_degree(1), series(lambda _: values, 39, 40)


def decays():
    return [noisy(series(lambda t, k=k: np.exp(-k * t), 4, 30), 0.005) for k in (0.5, 1, 2)]


def line(*outlying_rows):
    rng = np.random.default_rng(0)
    a = rng.uniform(1, 3, 100)
    y = 2 * a + rng.normal(0, 0.01, 100)
    y[list(outlying_rows)] += 3
    return ALGEBRAIC, pd.DataFrame({"a": a, "y": y})


def field(function):
    t, x = (axis.ravel() for axis in np.meshgrid(np.linspace(0, 1, 30), np.arange(32) * np.pi / 16))
    u = function(t, x) + np.random.default_rng(0).normal(0, 0.002, len(t))
    return {"variables": {"states": ["u"], "space": ["x"]}}, pd.DataFrame({"t": t, "x": x, "u": u})


def oral_dose():
    path = solved(lambda _, x, v: (1.5 * v - 0.25 * x, -1.5 * v), [0, 1], np.linspace(0, 15, 30))
    config = given("a*v - b*x", a={"min": 0}, b={"min": 0})
    config["known"]["v_t"] = "-a*v"
    config["variables"] = {"states": ["x"], "hidden": ["v"]}
    return config, noisy(path[["t", "x"]], 0.005)


FAULTS = [
    ("follows_a_map", "x_next", logistic_map),
    ("runs_differ", "per_run: true under", lambda: (given("-k*x", k={}), decays())),
    ("runs_differ", "the weight of x", lambda: (of_degree(1), decays())),
    ("missing_state", "x_tt", lambda: (of_degree(1), noisy(series(np.sin, 12, 60), 0.01))),
    (
        "misfit_at_one_end",
        "t < 3.6",
        lambda: (given("-k*x", k={}), DECAY.assign(x=DECAY.x + np.maximum(DECAY.t - 3.6, 0) / 2)),
    ),
    (
        "systematic_misfit",
        "--report",
        lambda: (of_degree(1), DECAY.assign(x=DECAY.x + 0.03 * np.sin(5 * DECAY.t))),
    ),
    ("mostly_noise", "half", lambda: (of_degree(1), noisy(series(lambda t: t / 4, 4, 200), 0.45))),
    ("outlying_rows", "2 outlying rows", lambda: line(5, 50)),
    ("keeps_its_shape", "u_xx", lambda: field(lambda t, x: np.exp(-t) * np.sin(x))),
    (
        "many_terms",
        "5 terms",
        lambda: (
            of_degree(3, {"variables": {"states": ["x"], "inputs": ["u"]}}),
            solved(
                lambda t, x: [1 - x - x**3 + np.sin(t) * (2 + x)], [2], np.linspace(0, 12, 200)
            ).assign(u=lambda frame: np.sin(frame.t)),
        ),
    ),
    (
        "unused_exclusion",
        "x^5",
        lambda: (X | {"basis": {"degree": 1, "exclude": ["x^5"]}}, DECAY),
    ),
    ("another_optimum", "as well as", oral_dose),
    ("on_a_bound", "max of 0.9", lambda: (given("-k*x", k={"max": 0.9}), DECAY)),
    ("undetermined", "only a*b", lambda: (given("-a*b*x", a={}, b={}), DECAY)),
]


@pytest.mark.parametrize(("reason", "words", "planted"), FAULTS, ids=[row[0] for row in FAULTS])
def test_a_fault_is_named(reason, words, planted):
    messages = {each.reason: each.message for each in discover(*planted(), jobs=1).warnings}
    assert words in messages.get(reason, ""), messages


def context_of(config, frame):
    """Of a result that has no warning."""
    with mock.patch.object(discovery, "run_checks", wraps=run_checks) as checks:
        assert not reasons(discover(config, frame, jobs=1))
    return checks.call_args.args[0]


@pytest.fixture(scope="module")
def sound():
    """A short record with correlated errors, which its law traces closely."""
    return context_of(of_degree(1), noisy(curve(lambda x: -x, 1, 4, 60), 0.003, memory=0.9))


def found_with(context, **changes):
    """The reasons that are given once these fields of the answer's comparison are changed."""
    (answer,) = context.fitted.answers
    answer = replace(answer, comparison=replace(answer.comparison, **changes))
    changed = replace(context, fitted=replace(context.fitted, answers=[answer]))
    return [notice.reason for notice in run_checks(changed)]


@pytest.mark.parametrize(
    ("probability", "traits", "expected"),
    [
        pytest.param(0.3, {}, ["rival_law"], id="close"),
        pytest.param(0.05, {"difference": 0.5}, ["rival_form"], id="unlike beyond the data"),
        pytest.param(
            0.05, {"difference": 0.05}, ["another_short_law"], id="behind by a doubtful lead"
        ),
        pytest.param(1e-6, {"difference": 0.5}, [], id="far behind"),
        pytest.param(0.3, {"error": 0.2}, [], id="no solution near the data"),
    ],
)
def test_a_rival_is_warned_of_for_what_it_is(sound, probability, traits, expected):
    own = replace(sound.fitted.answers[0].comparison.answer, probability=1 - probability)
    rival = replace(own, weights={Term(): -0.3}, probability=probability, **traits)
    assert found_with(sound, answer=own, rivals=[rival]) == expected


@pytest.mark.parametrize(("peer", "expected"), [(1e-20, ["another_short_law"]), (1e-40, [])])
def test_an_answer_that_owes_its_probability_to_longer_models_is_set_beside_its_peers(
    sound, peer, expected
):
    own = replace(sound.fitted.answers[0].comparison.answer, probability=1.0)
    rival = replace(own, weights={Term(): -0.3}, probability=peer)
    assert found_with(sound, answer=own, rivals=[rival], own_probability=2e-20) == expected


@pytest.mark.parametrize(("support", "expected"), [(0.1, ["stand_in_terms"]), (0.99, [])])
def test_a_simplified_law_is_doubted_if_the_probable_models_lack_its_term(sound, support, expected):
    own_support = dict.fromkeys(sound.fitted.answers[0].law.terms, support)
    dropped = [Dropped(Term(), 0.1, 0.001)]
    assert found_with(sound, dropped=dropped, own_support=own_support, rivals=[]) == expected


@pytest.mark.parametrize(("worth", "expected"), [(0.01, ["lucky_terms"]), (0.001, [])])
def test_a_term_that_led_by_luck_is_named_if_it_explained_something(worth, expected):
    assert found_with(context_of(*line()), dropped=[Dropped(Term(), 0.1, worth)]) == expected


@pytest.mark.parametrize(
    ("error", "exhausted", "expected"),
    [(0.01, True, set()), (0.1, True, {"out_of_budget"}), (np.inf, False, {"blows_up"})],
)
def test_a_solution_that_is_far_from_the_data_is_explained(sound, error, exhausted, expected):
    solved = sound.fitted.solved
    final = replace(solved.final, solved=replace(solved.final.solved, errors=np.array([error])))
    fitted = replace(sound.fitted, solved=replace(solved, final=final, exhausted=exhausted))
    assert {notice.reason for notice in run_checks(replace(sound, fitted=fitted))} == expected
