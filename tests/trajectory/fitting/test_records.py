"""From rows to nodes, and what is done with too many of them."""

import numpy as np
import pandas as pd
import pytest

from subtsbr_cli import discover
from subtsbr_cli.trajectory.fitting.final_fit import extended, final_fit
from subtsbr_cli.trajectory.fitting.long_records import averaged, excerpts
from subtsbr_cli.trajectory.fitting.shooting import Shooting
from tests.planted import codes, solved
from tests.trajectory.fitting.given_models import (
    DECAY,
    decay,
    formulation_of,
    given,
    noisy,
    shooting_of,
    value,
    white_fit,
)


def test_the_state_is_free_again_after_a_long_gap():
    runs = [noisy(decay(30), 0.01), noisy(decay(30), 0.01, seed=1)]
    shooting = shooting_of(DECAY, pd.concat([runs[0], runs[1].assign(t=runs[1]["t"] + 20)]))
    assert shooting.record.starts.tolist() == [0, 30]
    assert value(white_fit(shooting, k=0.4), "k") == pytest.approx(0.5, rel=0.03)


def test_a_few_late_samples_stay_in_their_run():
    times = np.append(np.linspace(0, 2, 30), [20, 20.1])
    frame = pd.DataFrame({"t": times, "x": np.exp(-times / 8)})
    assert shooting_of(DECAY, frame).record.starts.tolist() == [0]


def test_a_map_does_not_step_across_a_missing_row():
    frame = pd.DataFrame({"t": np.arange(12), "x": 0.8 ** np.arange(12)}).drop(index=5)
    shooting = shooting_of(given({"x_next": "a*x"}, "a"), frame)
    assert value(white_fit(shooting, a=0.7), "a") == pytest.approx(0.8, rel=1e-4)


def test_the_noise_of_replicates_is_that_of_one_reading():
    frame = noisy(pd.concat([decay(200)] * 4).sort_values("t", ignore_index=True), 0.02)
    record = shooting_of(DECAY, frame).record
    assert len(record.nodes) == 800
    assert record.noise == pytest.approx([0.02], rel=0.15)


def test_rows_that_were_pasted_twice_count_once():
    frame = noisy(decay(30), 0.02)
    assert len(shooting_of(DECAY, pd.concat([frame, frame[10:]])).record.nodes) == 30


def test_runs_with_nothing_to_fit_are_passed_over():
    frame = noisy(decay(40), 0.005).assign(u=1.0)
    runs = [frame[:1], frame.assign(x=np.nan), frame.assign(u=np.nan), frame.assign(t=9), frame]
    config = given({"x_t": "-k*u*x"}, {"k": {"per_run": True}}, inputs=["u"])
    (rate,) = discover(config | {"data": {"where": "t < 5"}}, runs).parameters
    assert rate.mean == pytest.approx(0.5, rel=0.02)


def test_an_input_that_is_given_once_holds_for_its_run():
    frame = noisy(decay(40), 0.005).assign(u=np.append(2, np.full(39, np.nan)))
    runs = [frame, frame.assign(u=2.0)]
    shooting = shooting_of(given({"x_t": "-k*u*x"}, "k", inputs=["u"]), runs)
    assert len(shooting.record.nodes) == 80
    assert value(white_fit(shooting, k=0.2), "k") == pytest.approx(0.25, rel=0.02)


def test_averaged_rows_give_the_estimate_and_errors_of_all_the_rows():
    formulation = formulation_of(DECAY, noisy(decay(3000), 0.05))
    short, finals = averaged(formulation.record, 300), []
    for record in (formulation.record, short):
        shooting = Shooting.of(formulation.blank, record)
        finals.append(final_fit(shooting, white_fit(shooting, k=0.4)))
    full, reduced = finals
    assert len(short.nodes) == 300
    std = np.sqrt(full.covariance[0, 0])
    assert value(reduced.fit, "k") == pytest.approx(value(full.fit, "k"), abs=std / 4)
    assert reduced.covariance == pytest.approx(full.covariance, rel=0.2)
    assert reduced.solved.errors == pytest.approx(full.solved.errors, rel=0.01)


def test_a_fit_to_excerpts_is_carried_over_to_the_whole_record():
    times = np.arange(2000) / 3
    frame = pd.DataFrame({"t": times, "x": 0.4 * np.cos(times) + 0.8 * np.sin(times)})
    formulation = formulation_of(given({"x_t": "cos(t) - k*x"}, "k"), noisy(frame, 0.02))
    record, finals = formulation.record, []
    assert averaged(record, 200) is record
    for part in (record, excerpts(record, 200)):
        shooting = Shooting.of(formulation.blank, part)
        finals.append(final_fit(shooting, white_fit(shooting, k=0.4)))
    full, whole = finals[0], extended(finals[1], record)
    assert finals[1].shooting.record.nodes.rows[::50].tolist() == [0, 650, 1300, 1950]
    std = np.sqrt(full.covariance[0, 0])
    assert value(whole.fit, "k") == pytest.approx(value(full.fit, "k"), abs=std / 4)
    assert whole.covariance == pytest.approx(full.covariance, rel=0.2)


def test_a_discovery_from_excerpts_has_the_precision_of_the_whole_record():
    times = np.arange(16_000) / 3
    frame = pd.DataFrame({"t": times, "x": 0.4 * np.cos(times) + 0.8 * np.sin(times)})
    frame = noisy(frame, 0.02)
    config = {"variables": {"states": ["x"], "inputs": ["u"]}, "basis": {"degree": 1}}
    terms = discover(config, frame.assign(u=np.cos(times))).equations[0].terms
    # The sensitivity of x to the weight of u is x itself, and to that of x has amplitude 0.8.
    information = 16_000 / 0.02**2 * np.array([[0.4, 0.16], [0.16, 0.32]])
    stds = np.sqrt(np.linalg.inv(information).diagonal())
    assert {term.term: term.std for term in terms} == pytest.approx(
        {"u": stds[0], "x": stds[1]}, rel=0.15
    )


def test_a_second_order_law_takes_a_given_start_of_its_velocity():
    frame = solved(lambda _, x, v: (v, -4 * x), (1, 3), np.linspace(0, 5, 40))[["t", "x"]]
    config = given({"x_tt": "-4*x"}, "w") | {"initial": {"x_t": "w"}}
    result = discover(config, noisy(frame, 0.01))
    assert result.parameters[0].mean == pytest.approx(3, rel=0.01)
    assert not codes(result)
