"""What `init` finds by trying, on planted systems."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from subtsbr_cli.config.yaml_parser import parse_yaml
from subtsbr_cli.starter import sample
from tests.commands.driving import logistic, run
from tests.starter.test_init import guess, init

T = np.linspace(0, 12, 400)
SWING = np.exp(-0.1 * T) * np.cos(4 * T)


def noisy(values, share=0.01, seed=0):
    values = np.asarray(values)
    return values + np.random.default_rng(seed).normal(0, share * values.std(), values.shape)


def csv(columns, times=T):
    return pd.DataFrame({"t": times, **columns}).to_csv(index=False)


def solved(law, start):
    return solve_ivp(law, T[[0, -1]], start, t_eval=T, rtol=1e-8, atol=1e-10, max_step=0.05).y


def wobble(t):
    return np.sin(1.3 * t) + 0.7 * np.sin(3.1 * t + 1) + 0.5 * np.sin(5.3 * t)


@pytest.mark.parametrize("share", [0, 0.002, 0.05])
@pytest.mark.parametrize(
    ("columns", "targets"),
    [
        ({"x": SWING}, ["x_tt"]),
        ({"x": SWING, "v": np.exp(-0.1 * T) * np.sin(4 * T)}, ["x_t", "v_t"]),
        (
            {"p": np.cos(2 * T) + np.cos(3 * T), "q": np.cos(2 * T) - np.cos(3 * T)},
            ["p_tt", "q_tt"],
        ),
        ({"x": 20 + 60 * np.exp(-0.3 * T)}, ["x_t"]),
        ({"x": 1 / (1 + 300 * np.exp(-T))}, ["x_t"]),
        ({"x": np.exp(0.3 * T)}, ["x_t"]),
        ({"x": (13 - T) ** 2}, ["x_t"]),
    ],
    ids=["swing", "both", "coupled", "cooling", "logistic", "growth", "tank"],
)
def test_the_order_is_found_and_nothing_is_trimmed(columns, targets, share):
    measured = {name: noisy(one, share, seed) for seed, (name, one) in enumerate(columns.items())}
    config = guess(csv(measured))
    assert (config["targets"], config["data"]) == (targets, {"path": "-"})


def test_a_fall_is_of_second_order():
    assert guess(csv({"h": noisy(800 - 4.9 * T**2, 0.001)}))["targets"] == ["h_tt"]


@pytest.mark.parametrize(
    "drive",
    [wobble, lambda t: np.sin(2 * t), lambda t: np.floor(t / 1.5) * 7 % 5],
    ids=["wobble", "sine", "steps"],
)
def test_an_input_is_told_from_a_state(drive):
    (level,) = solved(lambda t, x: drive(t) - 0.6 * x, [3])
    variables = guess(csv({"valve": drive(T), "level": noisy(level)}))["variables"]
    assert (variables["states"], variables["inputs"]) == (["level"], ["valve"])


def test_noise_that_drives_a_state_is_an_input():
    kicks, level = np.random.default_rng(1).normal(size=len(T)), [0.0]
    for kick in kicks[:-1]:
        level.append(0.9 * level[-1] + kick)
    assert guess(csv({"kicks": kicks, "level": level}))["variables"]["inputs"] == ["kicks"]


@pytest.mark.parametrize(
    ("extra", "reason"),
    [
        (lambda p, q: 1.8 * p + 32, "a copy of 'p'"),
        (lambda p, q: noisy(np.cos(2 * T), seed=7), "a copy of 'p'"),
        (np.hypot, "the magnitude of 'p', 'q'"),
        (np.multiply, "computed from other columns"),
        (lambda p, q: np.gradient(p, T), "the rate of 'p', computed from it"),
        (lambda p, q: 5 * np.arange(len(T)) % 1024, "a counter or a clock"),
        (lambda p, q: 1000 * T + 17, "a counter or a clock"),
        (lambda p, q: np.random.default_rng(5).normal(size=len(T)), "only noise"),
    ],
)
def test_a_needless_column_is_left_out_with_its_reason(extra, reason):
    p, q = noisy(np.cos(2 * T)), noisy(2 * np.sin(2 * T), seed=1)
    result = init(csv({"p": p, "q": q, "other": extra(p, q)}), "-")
    assert parse_yaml(result.stdout)["targets"] == ["p_t", "q_t"]
    assert f"Left out ({reason}): 'other'" in result.stdout


def test_measured_parts_of_a_conserved_total_all_stay():
    a = np.exp(-0.4 * T)
    assert guess(csv({"a": noisy(a), "b": noisy(1 - a, seed=1)}))["targets"] == ["a_t", "b_t"]


@pytest.mark.parametrize(
    "law", [lambda t: np.exp(-0.1 * t) * np.cos(4 * t), lambda t: np.exp(-t / 4)]
)
def test_handling_at_either_end_is_trimmed(law):
    values = law(np.maximum(T - 2, 0)) + np.where(T > 10.5, 0.8 * wobble(3 * (T - 10.5)), 0)
    result = init(csv({"x": noisy(values, 0.005)}), "-")
    where = parse_yaml(result.stdout)["data"]["where"]
    start, stop = (float(part.split()[-1]) for part in where.split(" and "))
    assert (start, stop) == (pytest.approx(2, abs=0.35), pytest.approx(10.4, abs=0.35))
    assert where in result.stderr


def decays(*headers):
    return {name: noisy((n + 2) * np.exp(-T / 3), seed=n) for n, name in enumerate(headers)}


@pytest.mark.parametrize(
    ("headers", "columns"),
    [
        (["OD Rep 1", "OD Rep 2"], {"OD": ["OD Rep 1", "OD Rep 2"]}),
        (["Ann", "Bo", "Cy"], {"y": ["Ann", "Bo", "Cy"]}),
        (["0 mM", "5 mM", "20 mM", "80 mM", "320 mM"], {"y": "*"}),
        ([f"{row}{n}" for row in "AB" for n in range(1, 5)], {"y": "*"}),
    ],
)
def test_columns_that_repeat_one_experiment_become_runs(headers, columns):
    assert guess(csv(decays(*headers)))["variables"]["columns"] == columns


def test_a_plate_with_a_row_for_each_well():
    rows = {"Cycle": np.arange(1, 41), "Time [s]": 60 * np.arange(40), "Temp": np.full(40, 37)}
    wells = {name: one[::10] for name, one in decays("A1", "A2", "B1", "B2").items()}
    result = init("Plate 7\n" + pd.DataFrame(rows | wells).T.to_csv(header=False), "-")
    config = parse_yaml(result.stdout)
    assert (config["data"]["across"], config["data"]["skip_rows"]) == ("t", 2)
    assert "160 rows in 4 runs" in result.stdout and not result.stderr


def test_a_noisy_step_is_an_input():
    step = 1.0 * (T > 2)
    columns = {"a": noisy(step, 0.005), "b": noisy(step * (1 - np.exp(2 - T)), seed=1)}
    assert guess(csv(columns))["variables"]["inputs"] == ["a"]


def test_numbered_states_of_one_system_stay_states():
    chain = solved(lambda _, x: [-x[0], x[0] - 0.5 * x[1], 0.5 * x[1]], [1, 0, 0])
    columns = {f"x{n}": noisy(one, seed=n) for n, one in enumerate(chain, 1)}
    assert guess(csv(columns))["targets"] == ["x1_t", "x2_t", "x3_t"]


def test_runs_with_equal_headers_are_taken_by_position():
    text = "Time,Temp,Time,Temp\n" + "".join(f"{t},{9 - t / 2},{2 * t},{t * t}\n" for t in range(9))
    assert guess(text)["variables"]["columns"] == {"t": [1, 3], "Temp": [2, 4]}


@pytest.mark.parametrize(
    ("corner", "turned", "across"), [("t", False, "x"), ("", False, "x"), ("x", True, "t")]
)
def test_a_matrix_is_a_field(corner, turned, across):
    t, x = np.arange(40) / 20, np.arange(32) / 5
    field = pd.DataFrame(np.exp(-t[:, None]) * np.sin(x - t[:, None]), t, x)
    config = guess((field.T if turned else field).to_csv(index_label=corner))
    assert (config["data"]["across"], config["variables"]["space"]) == (across, ["x"])
    assert (config["targets"], config["variables"]["columns"]["u"]) == (["u_t"], "*")


@pytest.mark.parametrize(
    ("wave", "target", "highest"),
    [
        (lambda k, t, x: np.cos(k * t) * np.sin(k * x + k), "u_tt", None),
        (lambda k, t, x: np.sin(k * x + k**3 * t / 9), "u_t", 3),
    ],
)
def test_the_orders_of_a_field(wave, target, highest):
    t, x = np.linspace(0, 6, 90), np.linspace(0, 6, 80)
    file = io.BytesIO()
    np.savez(file, t=t, x=x, u=sum(wave(k, t[:, None], x) for k in (1, 2, 3)))
    config = guess(file.getvalue())
    assert config["targets"] == [target]
    assert highest is None or config["basis"]["max_derivative"] == highest


def test_a_step_is_taken_from_its_column_or_else_assumed_aloud():
    frame = pd.DataFrame({"y": noisy(np.sin(T))})
    assert guess(frame.assign(Ts=pd.Series([0.03])).to_csv(index=False))["data"]["step"] == 0.03
    assert "rates are per row" in init(frame.to_csv(index=False), "-").stderr
    assert guess(frame.to_csv(index=False), "--step", "2")["data"]["step"] == 2


def test_a_long_text_is_guessed_from_its_head(monkeypatch):
    monkeypatch.setattr(sample, "HEAD_BYTES", 8_000)
    runs = pd.concat(pd.DataFrame({"run": n, "t": T, "x": noisy(SWING, seed=n)}) for n in (1, 2))
    result = init(runs.to_csv(index=False), "-")
    config = parse_yaml(result.stdout)
    assert (config["targets"], config["data"]["run"]) == (["x_tt"], ["run"])
    assert "from the first" in result.stdout


def test_a_large_array_is_guessed_from_a_corner(monkeypatch):
    monkeypatch.setattr(sample, "HEAD_CELLS", 1_000)
    file, axes = io.BytesIO(), {"t": np.arange(70.0), "x": np.arange(40.0), "y": np.arange(9.0)}
    np.savez(file, u=np.random.default_rng(0).normal(size=(70, 9, 40)), **axes)
    result = init(file.getvalue(), "-")
    assert parse_yaml(result.stdout)["variables"]["space"] == ["x", "y"]
    assert "from the first 9,216 rows" in result.stdout


def test_several_files_and_sheets_are_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    logistic().to_csv("a.csv", index=False)
    logistic().assign(spare=1.5).to_csv("b.csv", index=False)
    assert run("init a.csv b.csv -o both.yaml").exit_code == 0
    assert "Runs: 2" in run("check both.yaml").stdout
    with pd.ExcelWriter("book.xlsx") as book:
        pd.DataFrame({"gain": [1, 2, 3], "offset": [4, 5, 7]}).to_excel(book, sheet_name="setup")
        for name in ("one", "two"):
            logistic().to_excel(book, sheet_name=name, index=False)
    result = run("init book.xlsx")
    assert parse_yaml(result.stdout)["data"]["sheet"] == ["one", "two"]
    assert "'setup'" in result.stderr


def test_discover_takes_a_data_file_and_says_what_it_guessed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = logistic().to_csv(index=False)
    (tmp_path / "a.txt").write_text(text)
    run("init a.txt -o a.yaml")
    direct, piped = run("discover a.txt --format json"), run("discover - --format json", input=text)
    equations = json.loads(run("discover a.yaml --format json").stdout)["equations"]
    assert json.loads(direct.stdout)["equations"] == equations
    assert json.loads(piped.stdout)["equations"] == equations
    assert "states: [x]" in direct.stderr and not run("discover a.txt --quiet").stderr
    assert run("discover a.txt -o a.txt").exit_code == 2
    strict = run("discover - --strict", input=logistic()[["x"]].to_csv(index=False))
    assert strict.exit_code == 3 and "rates are per row" in strict.stderr
