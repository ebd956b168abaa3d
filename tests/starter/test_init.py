import gzip
import itertools
import math
import subprocess
import sys

import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from subtsbr_cli.commands.main import cli
from subtsbr_cli.config.load import load_config
from subtsbr_cli.config.yaml_parser import parse_yaml
from subtsbr_cli.table.load import load_table
from tests.table.test_properties import FILES, seeded


def init(content, *arguments):
    return CliRunner().invoke(cli, ["init", *arguments], input=content, catch_exceptions=False)


def guess(content, *options):
    result = init(content, "-", *options)
    assert result.exit_code == 0, result.stderr
    return parse_yaml(result.stdout)


def table(header, cells, *counts):
    """A row for each combination of indices. Each cell that is `...` gets a measurement."""
    waves = (f"{math.sin(n * n):.4f}" for n in itertools.count(1))
    body = (
        ",".join(next(waves) if cell is ... else str(cell) for cell in cells(*indices))
        for indices in itertools.product(*map(range, counts))
    )
    return "\n".join([header, *body]) + "\n"


PLAIN = table("t,x", lambda i: (i / 10, ...), 30)


def test_a_logger_file():
    header = "Logger 7\n\nNo.,Date,Time,Probe temp (°C),Flow [L/min],Heater,Status,Battery"
    text = table(
        header, lambda i: (i + 1, "2024-03-17", f"10:00:{i:02}", ..., ..., i // 20, "OK", 3), 40
    )
    result = init(text.encode("cp1252"), "-")
    config = parse_yaml(result.stdout)
    assert config["variables"] == {
        "time": "t",
        "states": ["Probe_temp", "Flow"],
        "inputs": ["Heater"],
        "columns": {"t": "Date", "Probe_temp": "Probe temp (°C)", "Flow": "Flow [L/min]"},
        "units": {"t": "s", "Probe_temp": "degC", "Flow": "L/min"},
    }
    for comment in ("(row numbers): 'No.'", "(text): 'Status'", "(constant): 'Battery'"):
        assert comment in result.stdout


@pytest.mark.parametrize(
    ("text", "data", "variables"),
    [
        (table("id,t,x", lambda r, i: (r, i, ...), 20, 8), {"run": ["id"]}, {}),
        (table("t,who,x", lambda i, r: (i, "ab"[r], ...), 9, 2), {"run": ["who"]}, {}),
        (
            table("ball,mass,t,x", lambda r, i: ("abc"[r], 0.3 + r * r, i, ...), 3, 9),
            {"run": ["ball"]},
            {"inputs": ["mass"]},
        ),
        (
            table("mu,t,x", lambda r, i: (r / 10, i + r / 7, ...), 6, 9),
            {"run": ["mu"]},
            {"inputs": ["mu"]},
        ),
        (table("t,x", lambda r, i: (i, ...), 3, 9), {"split_restarts": True}, {}),
        (
            table("t,x,level", lambda i, k: (i, math.sin(i / 5), (i + k) % 7), 30, 2),
            {},
            {"states": ["x", "level"]},
        ),
        (
            table("x,t,u", lambda j, i: (j, i, ...), 8, 9),
            {},
            {"space": ["x"], "states": ["u"]},
        ),
        (
            table("run,t,x,y,h,bed", lambda r, i, j, k: (r, i, j, k, ..., j * k), 2, 4, 6, 6),
            {"run": ["run"]},
            {"space": ["x", "y"], "states": ["h"], "inputs": ["bed"]},
        ),
        (
            table("t,Position (cm),u", lambda i, j: (i, j / 2, ...), 5, 8),
            {},
            {
                "space": ["x"],
                "states": ["u"],
                "columns": {"x": "Position (cm)"},
                "units": {"x": "cm"},
            },
        ),
    ],
    ids=["id", "interleaved", "text", "sweep", "restarts", "repeats", "grid", "plane", "position"],
)
def test_runs_and_grids(text, data, variables):
    config = guess(text)
    assert config["data"] == {"path": "-", **data}
    assert config["variables"] == {"time": "t", "states": ["x"], **variables}


@pytest.mark.parametrize(
    ("header", "variables", "targets"),
    [
        ("x,x_t,x_tt", {"states": ["x"]}, ["x_tt"]),
        ("x,dx/dt,k", {"states": ["x"], "inputs": ["k"], "columns": {"x_t": "dx/dt"}}, ["x_t"]),
        ("u,u_t,u_xx", {"space": ["x"], "states": ["u"]}, ["u_t"]),
        ("p,q,r", {"states": ["r"], "inputs": ["p", "q"]}, ["r"]),
    ],
)
def test_files_without_time(header, variables, targets):
    config = guess(table(header, lambda _: (..., ..., ...), 30))
    assert (config["variables"], config["targets"]) == (variables, targets)


@pytest.mark.parametrize(
    ("header", "name", "units"),
    [
        ("time_ms,Temp_C", "Temp", {"t": "ms", "Temp": "degC"}),
        ("Zeit / s,speed (m/s^2)", "speed", {"t": "s", "speed": "m/s^2"}),
        ("t,x\n[min],(wombats)", "x", {"t": "min"}),
        ('t,"Temp, °C (S/N: 1042)"', "Temp", {"Temp": "degC"}),
        ("t,x(t)", "x", None),
        ("t,signal (raw)", "signal_raw", None),
        ("t,x (9^9^9)", "x_9_9_9", None),
        ("year,sin", "sin2", None),
        ("t,2nd", "x2nd", None),
    ],
)
def test_names_and_units(header, name, units):
    variables = guess(table(header, lambda i: (i, ...), 20))["variables"]
    assert (variables["states"], variables.get("units")) == ([name], units)


def test_settings_beside_the_data_are_left_out():
    result = init(table("t,x,setting", lambda i: (i, ..., ... if i < 8 else ""), 90), "-")
    assert parse_yaml(result.stdout)["variables"]["states"] == ["x"]
    assert "(mostly empty): 'setting'" in result.stdout


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ("p,q,r", "No column looks like time"),
        ("t," + ",".join(f"c{n}" for n in range(20)), "only linear"),
        ("t," + ",".join(f"c{n}" for n in range(400)), "Left out 300 columns"),
    ],
)
def test_a_layout_that_is_seldom_meant_gets_a_warning(header, words):
    first = [lambda i: ..., lambda i: i][header.startswith("t")]
    text = table(header, lambda i: (first(i), *[...] * header.count(",")), 30)
    assert words in " ".join(init(text, "-").stderr.split())
    assert not init(PLAIN, "-").stderr


def test_repeated_and_absent_headers_become_positions():
    assert guess(table("t,V,V", lambda i: (i, ..., ...), 9))["variables"]["columns"] == {
        "V": 2,
        "V2": 3,
    }
    assert guess(PLAIN.partition("\n")[2])["variables"]["columns"] == {"t": 1, "x2": 2}


def test_many_columns_lower_the_degree():
    header = "t," + ",".join(f"c{n}" for n in range(40))
    config = guess(table(header, lambda i: (i, *[...] * 40), 50))
    assert (len(config["variables"]["states"]), config["basis"]) == (40, {"degree": 1})


def test_the_config_finds_its_data_from_anywhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("logs", "configs"):
        (tmp_path / folder).mkdir()
    name = "logs/a #1 [b]: é.csv.gz"
    (tmp_path / name).write_bytes(gzip.compress(PLAIN.encode()))
    (tmp_path / "configs/piped.yaml").write_bytes(init(None, name).stdout_bytes)
    assert init(None, name, "--output", "configs/written.yaml").stdout == ""
    monkeypatch.chdir(tmp_path / "logs")
    piped, written = (load_config(f"../configs/{one}.yaml") for one in ("piped", "written"))
    assert piped.data.path == (str(tmp_path.resolve() / name),)
    assert written.data.path == (f"../{name}",)
    assert len(load_table(piped.table)) == len(load_table(written.table)) == 30


def test_the_output_never_overwrites_the_data(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text(PLAIN)
    assert init(None, str(path), "--output", str(path)).exit_code == 2
    assert path.read_text() == PLAIN


def test_an_ambiguous_file_names_the_option_that_settles_it():
    text = table("day,x", lambda i: (f"0{i + 1}/03/2024", ...), 9)
    result = init(text, "-")
    assert result.exit_code == 2
    assert "--date-order" in result.stderr
    assert guess(text, "--date-order", "dmy")["data"]["date_order"] == "dmy"


def test_dropped_lines_are_reported_apart_from_the_config():
    result = init(PLAIN + "Total,3.2\n", "-")
    assert "line 32" in result.stderr
    assert "Total" not in result.stdout


@settings(seeded, max_examples=60)
@given(st.text(st.sampled_from("a#:{}[]&*!'\"\\%@ \t\n\x1b\x85\u2028\u202eé"), max_size=12))
def test_headers_stay_text(text):
    quoted = text.replace('"', '""')
    result = init(table(f't,"a-{quoted}z","b{quoted}z"', lambda i: (i, ..., "word"), 20), "-")
    config = parse_yaml(result.stdout)
    assert list(config) == ["data", "variables", "targets", "basis"]
    assert list(config["variables"]["columns"].values()) == [f"a-{text}z".replace("\n", " ")]
    assert result.stdout.replace("\n", "").isprintable()


@seeded
@given(FILES)
def test_any_bytes_give_a_config_that_loads_or_a_refusal(content):
    result = init(content, "-")
    assert result.exit_code in (0, 2)
    if result.exit_code == 0:
        assert len(
            load_table(load_config(parse_yaml(result.stdout)).table, contents={"-": content})
        )


def test_help_imports_no_numerical_stack():
    code = "import sys, subtsbr_cli.commands.main; print({'pandas', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
