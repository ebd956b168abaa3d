"""Files that commit d5643d0 read and wrote, which every later release must open. Never edit them.

Each folder has a config, whose first line gives the planted law, and its data. `result.json` is
what `discover` gave, and `values.json` what `rhs`, `to_sympy` and `simulate` then gave from it.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from subtsbr_cli import load_result
from subtsbr_cli.config.load import load_config
from subtsbr_cli.output.formats import FORMATS
from tests.config.test_formats_kept import cut_to

HERE = Path(__file__).parent
CASES = ["dry_friction", "field", "fitted_constant", "hidden_state", "map", "stepped_input"]
each_case = pytest.mark.parametrize("case", CASES)


def stored(case, name):
    return json.loads((HERE / case / name).read_text())


def opened(case):
    return load_result(HERE / case / "result.json")


@each_case
def test_the_config_loads_whole(case, monkeypatch):
    monkeypatch.chdir(HERE / case)
    settings = stored(case, "result.json")["settings"]
    for source in (yaml.safe_load(Path("config.yaml").read_text()), "config.yaml", settings):
        loaded = json.loads(json.dumps(load_config(source).as_mapping()))
        assert cut_to(loaded, settings) == settings


@each_case
def test_the_result_opens_whole(case):
    written = stored(case, "result.json")
    assert cut_to(json.loads(opened(case).to_json()), written) == written


@pytest.mark.parametrize(
    ("case", "line"),
    [
        ("dry_friction", "x_tt = -2.00006 x - 0.15041 sign(x_t)"),
        ("field", "u_t = -0.49994 u_x + 0.099909 u_xx"),
        ("fitted_constant", "x_t = -1.4969 x/(0.7954 + x)"),
        ("hidden_state", "  ke (subject=b)   0.3471   0.0020"),
        ("map", "x_next = 2.8990 x - 2.8981 x^2"),
        ("stepped_input", "x_t = -0.49846 x + 0.79767 u"),
    ],
)
def test_the_result_prints_in_every_format(case, line):
    result = opened(case)
    texts = {name: style.render([result]) for name, style in FORMATS.items()}
    assert line in texts["text"].splitlines()
    assert json.loads(texts["json"])["config"] == "config.yaml"
    for number in [*result.equations[0].terms, *result.parameters]:
        assert repr(number.mean) in texts["csv"]
        assert f"{abs(number.mean):.6f}"[:3] in texts["latex"]


@each_case
def test_rhs_and_sympy_give_the_same_values(case):
    result = opened(case)
    for values in stored(case, "values.json"):
        equations = result.to_sympy(run=values["run"])
        sides = {
            str(equation.lhs): float(equation.rhs.subs(values["at"])) for equation in equations
        }
        # The stored value has a fitted constant as it is printed, which is to four digits.
        precision = 1e-5 if case == "fitted_constant" else 1e-12
        assert sides == pytest.approx(values["to_sympy"], rel=precision)
        if "rhs" in values:
            rhs = result.rhs(values["rhs"]["inputs"], run=values["run"])
            assert list(rhs.variables) == values["rhs"]["variables"]
            state = [values["at"][name] for name in rhs.variables]
            rates = rhs(0.0, state)
            assert rates == pytest.approx(values["rhs"]["values"], rel=1e-12)
            assert list(sides.values()) == pytest.approx(rates[-len(sides) :], rel=1e-12)


@each_case
def test_simulate_gives_the_same_values(case):
    for values in stored(case, "values.json"):
        expected = pd.DataFrame(values["simulate"]["columns"])
        frame = opened(case).simulate(**values["simulate"]["options"])
        assert list(frame) == list(expected)
        for name in expected:
            if name.endswith("_upper"):
                # A band is made of random draws, so only its width need be about the same.
                lower = name.replace("upper", "lower")
                widths = [(table[name] - table[lower]).mean() for table in (frame, expected)]
                assert widths[0] == pytest.approx(widths[1], rel=0.3)
            elif not name.endswith("_lower"):
                np.testing.assert_allclose(frame[name], expected[name], atol=1e-4)


@pytest.mark.parametrize("options", [{"interpolation": "hold"}, {}])
def test_a_held_input_gives_the_exact_solution(options):
    result, data = opened("stepped_input"), pd.read_csv(HERE / "stepped_input" / "data.csv")
    rate, gain = (weight.mean for weight in result.equations[0].terms)
    exact = [0.5]
    for step, u in zip(np.diff(data.t), data.u, strict=False):
        level = -gain * u / rate
        exact.append(level + (exact[-1] - level) * np.exp(rate * step))
    frame = result.simulate({"x": 0.5}, inputs=data[["t", "u"]], step=0.25, draws=0, **options)
    np.testing.assert_allclose(frame.x, exact, atol=1e-4)


def test_a_slide_sticks_where_the_exact_solution_does():
    result = opened("dry_friction")
    stiffness, friction = (-weight.mean for weight in result.equations[0].terms)
    # Each swing is about a centre that friction shifts, until the spring is too weak to start one.
    shift, rest = friction / stiffness, 0.5
    while abs(rest) > shift:
        rest = 2 * shift * np.sign(rest) - rest
    frame = result.simulate({"x": 0.5, "x_t": 0}, until=9, points=10, draws=0)
    assert frame.x.iloc[-1] == pytest.approx(rest, abs=0.005)
