import pytest

from subtsbr_cli import InputError
from subtsbr_cli.config.load import load_config
from subtsbr_cli.problem.goals import plan_goals

FIELD = {"space": ["x"], "states": ["u"]}


def goals_of(config):
    return plan_goals(config.resolved_targets(), config.variables, config.origin)


def candidates(variables, **settings):
    goals = goals_of(load_config({"variables": variables, **settings}, needs_path=False))
    return [[str(term) for term in goal.candidates] for goal in goals]


def test_monomials_come_in_order_of_degree():
    assert candidates({"states": ["x", "y"]}, basis={"degree": 2})[0] == [
        "1",
        "x",
        "y",
        "x^2",
        "x*y",
        "y^2",
    ]


def test_a_default_term_holds_at_most_one_space_derivative():
    (terms,) = candidates(FIELD, basis={"max_derivative": 4})
    assert len(terms) == 16
    assert {"u_xxxx", "u^2*u_xxx", "u^3"} <= set(terms)


def test_higher_order_targets_get_the_lower_derivatives():
    assert candidates(
        {"states": ["x"], "inputs": ["f"]}, targets=["x_ttt"], basis={"degree": 1}
    ) == [["1", "x", "f", "x_t", "x_tt"]]


def test_generators_join_with_include_and_exclude():
    basis = [
        {"degree": 1, "include": ["x/(1 + x)"]},
        {"type": "trig", "harmonics": 2, "exclude": ["1", "cos(x)"]},
    ]
    assert candidates({"states": ["x"]}, basis=basis) == [
        ["x", "x/(1 + x)", "sin(x)", "sin(2*x)", "cos(2*x)"]
    ]


def test_no_target_is_its_own_candidate():
    assert candidates(
        {"states": ["u"], "inputs": ["a"]}, targets=["u"], basis={"of": ["u", "a"], "degree": 1}
    ) == [["1", "a"]]


def test_the_papers_bases(pytestconfig):
    def counts(name):
        goals = goals_of(load_config(pytestconfig.rootpath / "configs" / f"{name}.yaml"))
        return [len(goal.candidates) for goal in goals], {str(term) for term in goals[0].candidates}

    sizes, terms = counts("shallow_water")
    assert sizes == [12, 14, 14]
    assert (
        " ".join(sorted(terms))
        == "h*u_x h*u_y h*v_x h*v_y h_t*h_x h_t*h_y u u*h_x u*h_y v v*h_x v*h_y"
    )
    assert counts("heat")[0] == [56, 56, 56, 35]
    assert counts("fish")[0] == [66]


def test_implicit_bases_hold_the_derivative_once():
    assert candidates({"states": ["x"]}, basis={"degree": 2}, implicit=True) == [
        ["1", "x", "x^2", "x*x_t"]
    ]


@pytest.mark.parametrize(
    ("variables", "settings", "words"),
    [
        (FIELD, {"basis": {"of": ["u", "x", "t"], "degree": 90}}, "129,766 terms"),
        (FIELD, {"basis": {"include": ["u +"]}}, "basis.include"),
        (FIELD, {"basis": "dimensional"}, "unit of 'u'"),
        (FIELD | {"units": {"t": "s", "x": "m", "u": "m", "u_t": "kg"}}, {}, "inconsistent"),
        (
            FIELD | {"units": {"t": "s", "x": "m", "u": "m"}},
            {"basis": {"type": "dimensional", "of": ["sin(u)"]}},
            "inconsistent",
        ),
        (FIELD, {"basis": {"degree": 0, "exclude": ["1"]}}, "no candidate"),
        (FIELD | {"inputs": ["f"]}, {"targets": ["f_t"]}, "not a state"),
        (FIELD, {"targets": ["u_t", "u_t"]}, "twice"),
    ],
)
def test_mistakes_are_named(variables, settings, words):
    with pytest.raises(InputError, match=words):
        candidates(variables, **settings)
