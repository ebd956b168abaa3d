"""For each of the finer rules of `init`, a file that is misread without it."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

from subtsbr_cli.errors import InputError
from subtsbr_cli.starter import sample
from subtsbr_cli.starter.guess import guess_config

T = np.linspace(0, 12, 200)
SWING = np.exp(-0.1 * T) * np.cos(3 * T)
DECAY = np.exp(-T / 3)


def noise(seed=0, size=T.size):
    return np.random.default_rng(seed).normal(size=size)


def starter_for(columns):
    return guess_config({"data": pd.DataFrame(columns).to_csv(index=False).encode()}, {})


def guessed(columns):
    """The config's keys, without their sections."""
    config = starter_for(columns).config
    return {**config["data"], **config["variables"], "targets": config["targets"]}


def runs(*tables):
    return pd.concat(pd.DataFrame({"run": number, **table}) for number, table in enumerate(tables))


def assert_guess(columns, expected):
    keys = guessed(columns)
    assert {key: keys.get(key) for key in expected} == expected


def cases(**named):
    return pytest.mark.parametrize(("columns", "expected"), named.values(), ids=list(named))


@cases(
    unit_as_header=({"a": T, "millis": 7 * T, "x": SWING}, {"columns": {"t": "millis"}}),
    unit_after_header=(
        {"lag (s)": 2 + SWING, "a": T, "since (s)": 7 * T},
        {"columns": {"t": "since (s)", "lag": "lag (s)"}},
    ),
    after_row_numbers=({"n": np.arange(200), "s": T, "x": SWING}, {"time": "s"}),
    after_a_rising_label=(
        {"k": np.arange(200) // 20, "s": np.arange(200) % 20 / 4, "x": SWING},
        {"time": "s", "run": ["k"]},
    ),
    newest_first=({"s": T[::-1], "x": SWING}, {"time": "s"}),
    not_a_label=({"id": np.arange(200), "s": T**2, "x": SWING}, {"time": "s"}),
    sampling_rate=({"x": SWING, "fs": 50}, {"step": 0.02}),
    lone_rising_column=({"x": T**2}, {"step": 1, "states": ["x"]}),
)
def test_time(columns, expected):
    assert_guess(columns, expected)


def test_a_column_called_t_does_not_pass_for_a_time_given_as_a_step():
    text = pd.DataFrame({"t": SWING, "x": DECAY}).to_csv(index=False).encode()
    assert guess_config({"data": text}, {"step": 2}).config["variables"]["time"] == "tau"


SCATTERED = np.random.default_rng(0).uniform(0, 6, (2, 400))
ROWS = np.arange(400)


@cases(
    scattered=(
        {"t": SCATTERED[0], "x": SCATTERED[1], "h": np.sin(SCATTERED[1] - SCATTERED[0])},
        {"space": ["x"]},
    ),
    moving_body=(
        {"t": ROWS, "x": np.sin(np.pi * ROWS / 10), "h": np.sin(np.pi * ROWS / 10) ** 3},
        {"space": None},
    ),
    short_run_among_the_rows_of_a_long_one=(
        {"t": [*np.repeat(T[:40], 2), *T[40:160]], "who": [*"ab" * 40, *"a" * 120], "x": SWING},
        {"run": ["who"]},
    ),
    label_of_restarts=(
        {"who": np.repeat(["a", "b"], 100), "t": [*T[::2], *T[1::2]], "x": SWING},
        {"run": ["who"], "split_restarts": None},
    ),
)
def test_placing(columns, expected):
    assert_guess(columns, expected)


def van_der_pol(_, state):
    return [state[1], 2 * (1 - state[0] ** 2) * state[1] - state[0]]


COARSE = solve_ivp(van_der_pol, [0, 60], [2, 0], t_eval=5 * T, rtol=1e-5).y
TWO_TONES = np.sin(T) + 0.7 * np.sin(3.1 * T)
MANY = {
    f"{name}{number}": np.sin(T[:24] + number) + 0.1 * noise([number, len(name)], 24)
    for name in ("state_", "input")
    for number in range(12)
}


@cases(
    u_drives=({"t": T[:9], "u": noise(1, 9), "x": noise(2, 9)}, {"inputs": ["u"]}),
    u_beside_v=({"t": T[:9], "u": noise(1, 9), "v": noise(2, 9)}, {"inputs": None}),
    named_input=({"t": T[:9], "force": noise(1, 9), "x": noise(2, 9)}, {"inputs": ["force"]}),
    lone_input=({"t": T, "force": SWING}, {"states": ["force"]}),
    component=({"t": T, "x": SWING, "v": DECAY, "v_x": np.sin(T)}, {"space": None}),
    dots=({"x": SWING, "x_ddot": DECAY}, {"targets": ["x_tt"]}),
    leibniz=({"x": SWING, "d2x/dt2": DECAY}, {"targets": ["x_tt"]}),
    derivative_of_nothing=({"t": T, "x": SWING, "y_t": DECAY}, {"states": ["x", "y_t"]}),
    coulombs=({"t": T, "Q (C)": SWING, "T (C)": DECAY}, {"units": {"Q": "C", "T": "degC"}}),
    long_name=(
        {"t": T, "mean depth of the upper lake": DECAY},
        {"states": ["mean_depth_of_the_upper"]},
    ),
    beside_runs=(
        {"t": T, "y Rep 1": DECAY, "y Rep 2": 2 * DECAY, "room": SWING},
        {"states": ["y"]},
    ),
    spikes_are_no_steps=(
        {"t": T, "x": SWING, "y": 1.0 * (np.arange(200) % 40 == 20) + 0.002 * noise()},
        {"inputs": None},
    ),
    only_row_numbers=({"t": T, "x": np.arange(200)}, {"states": ["x"]}),
    only_a_constant=({"t": T, "x": 3.5}, {"states": ["x"]}),
    input_set_at_the_first_instant=(
        {"t": [0, *T[:-1]], "x": DECAY, "heater": [0, *[50] * 199]},
        {"inputs": None},
    ),
    jumps_with_drift_are_no_steps=({"t": T, "x": SWING, "y": T % 5 + T**2 / 20}, {"inputs": None}),
    noise_is_no_steps=({"t": T, "x": SWING, "y": DECAY + 0.04 * noise(3)}, {"inputs": None}),
    coarse_state_is_no_input=({"t": T, "x": COARSE[0], "v": COARSE[1]}, {"inputs": None}),
    smooth_drive=(
        {"t": T, "a": TWO_TONES, "x": lfilter([0.1], [1, -0.9], TWO_TONES)},
        {"inputs": ["a"]},
    ),
    second_order_must_follow=(
        {"t": T, "x": np.sin(T) + 0.4 * np.sin(3.1 * T)},
        {"targets": ["x_t"]},
    ),
    order_without_the_handling=(
        {"t": T, "x": np.where(T < 2, np.sin(9 * T), SWING) + 0.002 * noise()},
        {"targets": ["x_tt"]},
    ),
    few_rows_prove_no_formula=({"t": T[:24], **MANY}, {"states": list(MANY)[:12]}),
    runs_of_their_own_frequency=(
        runs(*({"t": T, "x": np.cos(rate * T) + 0.01 * noise(rate)} for rate in (1, 2, 4))),
        {"targets": ["x_tt"]},
    ),
)
def test_roles(columns, expected):
    assert_guess(columns, expected)


def test_a_column_that_names_variables_gets_a_warning():
    melted = pd.DataFrame({"t": T, "a": SWING, "b": DECAY}).melt("t")
    assert [notice.reason for notice in starter_for(melted).notices] == ["stacked_variables"]


def glitched(values):
    values = values + 0.002 * noise()
    values[10:15] += 0.05
    return values


@pytest.mark.parametrize(
    "values",
    [
        glitched(SWING),
        np.exp(-2 * T) * np.cos(9 * T**2) + 0.002 * noise(),
        np.cos(3 * T + 3 * np.exp(-T)) + 0.001 * noise(),
        (np.sin(2 * T) + np.sin(4.6 * T + 1)) * np.where(T < 2, 4, 1) + 0.002 * noise(),
        np.cos(5 * T) / (1 + T) ** 2 + 0.002 * noise(),
    ],
    ids=["glitch", "middle_at_rest", "gradual_change", "middle_without_a_law", "large_start"],
)
def test_what_is_not_handling_is_kept(values):
    assert "where" not in guessed({"t": T, "x": values})


def wide(headers, shapes, **first):
    return {**(first or {"t": T}), **dict(zip(headers, shapes, strict=False))}


def waves(count):
    return [np.sin(T + place / 5) + place / 9 for place in range(count)]


def unrelated(count, size=T.size):
    return [noise(seed, size) for seed in range(count)]


def numbered(form, count):
    return [form.format(number) for number in range(1, count + 1)]


@cases(
    dates=(wide(numbered("2024-01-1{}", 9), unrelated(9, 3), who=[*"abc"]), {"across": "t"}),
    times_by_unit=(wide(numbered("{} min", 5), unrelated(5, 3), dose=[1, 5, 9]), {"across": "t"}),
    lengths=(wide(numbered("{} mm", 9), unrelated(9)), {"across": "x"}),
    times_by_name=(wide(numbered("t={}", 5), unrelated(5, 3), dose=[1, 5, 9]), {"across": "t"}),
    places_by_name=(wide(numbered("z={}", 9), unrelated(9)), {"across": "z"}),
    lengths_out_of_order=(
        wide([f"{4 * n % 9} mm" for n in range(9)], unrelated(9)),
        {"across": None, "states": ["y"]},
    ),
    durations_beside_a_time=(wide(numbered("{} min", 5), unrelated(5)), {"across": None}),
    names_with_gaps=(wide(numbered("s{}0", 16), waves(16)), {"across": None}),
    row_of_a_large_plate=(
        wide(numbered("A{}", 16), [SWING + n for n in range(16)]),
        {"across": None, "states": ["A"]},
    ),
    pattern_with_a_rival=(
        wide([*numbered("y Rep {}", 5), "y Rep mean"], unrelated(6)),
        {"columns": {"y": numbered("y Rep {}", 5)}},
    ),
    numbered_points=(wide(numbered("s{}", 16), waves(16)), {"across": "x"}),
    numbered_runs=(
        wide(numbered("s{}", 16), [(n + 8) * DECAY for n in range(16)]),
        {"across": None, "states": ["s"]},
    ),
    uneven_doses=(wide([str(2**n) for n in range(9)], waves(9)), {"across": None, "states": ["y"]}),
    number_in_a_name=(
        wide(numbered("PM{} ppm", 4), unrelated(4)),
        {"states": numbered("PM{}", 4)},
    ),
    alike=(
        wide(numbered("s{}", 6), [SWING + 0.1 * values for values in unrelated(6)]),
        {"states": ["s"]},
    ),
    one_row_of_wells=(wide(numbered("c{}", 8), unrelated(8)), {"columns": None}),
    ranges_apart=(
        wide(["low", "mid", "high"], [T, 300 + 2 * T, 900 - T] + 0.1 * np.array(unrelated(3))),
        {"columns": None},
    ),
    states_of_one_oscillation=(
        wide(["pos", "vel", "acc"], [np.cos(3 * T + phase) for phase in range(3)]),
        {"columns": None},
    ),
    numbered_oscillations=(
        wide(numbered("s{}", 3), [np.cos(3 * T + phase) for phase in range(3)]),
        {"states": ["s"]},
    ),
    tags_out_of_order=(
        wide(["a Rep 1", "a Rep 2", "b Rep 2", "b Rep 1"], unrelated(4)),
        {"columns": {"a": ["a Rep 1", "a Rep 2"], "b": ["b Rep 1", "b Rep 2"]}},
    ),
)
def test_wide_tables(columns, expected):
    assert_guess(columns, expected)


@pytest.mark.parametrize("first_place", [0, 1])
def test_a_zero_may_fill_the_corner_of_a_matrix(first_place):
    field = pd.DataFrame(np.transpose(waves(12)), T, first_place + np.arange(12) / 5)
    starter = guess_config({"data": field.to_csv(index_label="0").encode()}, {})
    assert starter.config["data"]["across"] == "x"
    assert f"from {field.size:,} rows" in starter.heading[0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_a_head_ends_on_a_whole_line(encoding):
    text = pd.DataFrame({"t": T, "x": SWING}).to_csv(index=False, lineterminator="\n")
    assert sample._head("data", text.encode(encoding), 7_001).decode(encoding).endswith("\n")


def test_a_head_that_holds_one_instant_of_a_field_is_not_enough(monkeypatch):
    monkeypatch.setattr(sample, "HEAD_BYTES", 2_000)
    t, x = np.repeat(np.arange(6.0), 200), np.tile(T, 6)
    assert guessed({"t": t, "x": x, "h": np.sin(x - t)})["space"] == ["x"]


def test_files_must_share_a_column():
    with pytest.raises(InputError, match="no columns in common"):
        guess_config({"a": b"t,x\n0,1\n1,3\n", "b": b"s,y\n0,1\n1,3\n"}, {})
