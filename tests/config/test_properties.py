"""Whatever a config holds, the Python API gives a result or an InputError."""

from hypothesis import given, settings
from hypothesis import strategies as st

from subtsbr_cli import InputError, discover
from subtsbr_cli.config import schema
from subtsbr_cli.config.load import load_config
from subtsbr_cli.output.formats import FORMATS
from tests.commands.driving import logistic
from tests.terms.texts import conditions, expressions, scraps

FRAME = logistic().assign(y=lambda frame: 1 / (1 + frame.t)).iloc[::2]
BASE = {"variables": {"states": ["x", "y"]}, "targets": ["x_t"], "basis": {"degree": 2}, "L": 4}

SECTIONS = {
    "data": schema.Data,
    "variables": schema.Variables,
    "basis": schema.Basis,
    "derivative": schema.Derivative,
    "targets": schema.Target,
}
KEYS = [
    *schema.Config.model_fields,
    *(f"{name}.{key}" for name, section in SECTIONS.items() for key in section.model_fields),
]
WORDS = ["x", "y", "t", "x_t", "x_tt", "auto", "all", "trig", "dimensional", "t > 1", "p", "q", "0"]
SCHEMES = ["auto", "given", "central", "savgol", "spline", "spectral", "weak"]

scalars = st.sampled_from(
    [*WORDS, *SCHEMES, None, True, False, -1, 0, 1, 2, 3, 0.5, 1e-300, 1e300, 10**30, float("nan")]
) | st.text(max_size=4)
values = st.recursive(
    scalars,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(scalars, inner, max_size=2),
    max_leaves=4,
)


def assert_result_or_refusal(overrides):
    try:
        result = discover(BASE, FRAME, overrides=overrides, jobs=1)
    except InputError as error:
        assert str(error)
    else:
        assert all(one.render([result]) for one in FORMATS.values())


@settings(max_examples=200)
@given(st.dictionaries(st.sampled_from(KEYS), values, min_size=1, max_size=2))
def test_any_value_for_any_key(overrides):
    assert_result_or_refusal(overrides)


@settings(max_examples=50)
@given(
    st.fixed_dictionaries(
        {"derivative": st.sampled_from(SCHEMES), "refine": st.booleans()},
        optional={
            "targets": st.sampled_from(["x", "y_t", "x_tt"]),
            "basis.include": expressions,
            "basis.degree": st.integers(0, 3),
            "threshold": st.sampled_from([0, 0.1, 1e300]),
            "S": st.sampled_from([2, 0.5, "all"]),
            "implicit": st.booleans(),
        },
    )
)
def test_any_mix_of_valid_settings(overrides):
    assert_result_or_refusal(overrides)


@settings(max_examples=50)
@given(st.sampled_from(["data.where", "targets.where"]), conditions | scraps)
def test_any_condition(key, text):
    assert_result_or_refusal({key: text, "refine": False})


YAML_PIECES = [
    *(
        "data",
        "variables",
        "states",
        "S",
        "x",
        ": ",
        "\n",
        "  ",
        "- ",
        "? ",
        ",",
        "[",
        "]",
        "{",
        "}",
    ),
    *(
        "&a ",
        "*a",
        "<<: ",
        "!!int ",
        "!!set ",
        "!!timestamp ",
        "!!binary ",
        "'",
        "|",
        "---",
        "1e999",
    ),
]
yaml_texts = st.lists(st.sampled_from(YAML_PIECES), max_size=10).map("".join) | st.text(max_size=20)


@settings(max_examples=200)
@given(start=st.sampled_from(["", "data: d.csv\nvariables: {states: x}\nS: "]), text=yaml_texts)
def test_any_yaml_text(start, text, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / "any.yaml"
    path.write_text(start + text, "utf-8")
    try:
        assert load_config(path).variables.states
    except InputError as error:
        assert str(error).startswith(str(path))
