import pytest

from subtsbr_cli.config.load import load_config, parse_overrides
from subtsbr_cli.errors import InputError

BASE = "data: d.csv\nvariables: {states: [x, y]}\n"


@pytest.fixture
def load(tmp_path):
    def loaded(text=BASE, *assignments, encoding="utf-8"):
        (tmp_path / "c.yaml").write_text(text, encoding)
        return load_config(tmp_path / "c.yaml", parse_overrides(assignments))

    return loaded


def test_defaults(load):
    targets = load().resolved_targets()
    assert [one.target for one in targets] == ["x_t", "y_t"]
    first = targets[0]
    assert first.threshold == first.S == first.L == first.derivative.scheme == "auto"
    assert (first.basis[0].degree, first.refine, first.implicit, first.seed) == (3, True, False, 0)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_scalars_are_read_as_people_mean_them(load, encoding):
    text = "data: 2024-01-02\nvariables: {states: [NO, on, β]}\nthreshold: 1e-4\nL: 1e3\n"
    config = load(f"{text}refine: no\nimplicit: yes", encoding=encoding)
    assert (config.data.path, config.variables.states) == (("2024-01-02",), ("NO", "on", "β"))
    assert (config.threshold, config.L, config.refine, config.implicit) == (1e-4, 1000, False, True)


def test_target_overrides_only_what_it_names(load):
    own, plain = load(
        f"{BASE}S: 9\nL: 4\ntargets: [{{target: x_t, S: auto}}, y_t]"
    ).resolved_targets()
    assert (own.S, own.L, plain.S, plain.L) == ("auto", 4, 9, 4)


def test_set_reaches_into_short_forms_and_lists(load):
    config = load(
        f"{BASE}basis: [monomials, trig]\ntargets: [x_t, y_t]\nderivative: central",
        *("data.delimiter=,", "data.where=t > 5", "derivative.points=7"),
        *("basis.degree=2", "targets.1.S=20"),
    )
    assert (config.data.path, config.data.delimiter, config.data.where) == (
        ("d.csv",),
        ",",
        "t > 5",
    )
    assert (config.derivative.scheme, config.derivative.points) == ("central", 7)
    assert [(one.type, one.degree) for one in config.basis] == [("monomials", 2), ("trig", 2)]
    assert [one.S for one in config.targets] == ["auto", 20]
    assert load(BASE, "basis.degree=1", "basis=trig", "basis.degree=2").basis[0].degree == 2
    assert load(f"{BASE}basis: trig", "basis.0.harmonics=2").basis[0].harmonics == 2


@pytest.mark.parametrize(
    ("assignment", "words"),
    [
        ("treshold=1", "unknown key 'treshold'. Did you mean 'threshold'?"),
        ("degree=2", "It belongs under 'basis'"),
        ("basis.S=2", "It belongs at the top level"),
        ("origin=x", "unknown key 'origin'"),
        ("basis.degree=two", "basis.degree: expected a whole number, not 'two'"),
        ("basis.degree=-1", "basis.degree: expected 0 or more"),
        ("basis.degree=true", "basis.degree: expected a number"),
        ("derivative=centrl", "Did you mean 'central'?"),
        ("derivative={scheme: central, points: 4}", "3, 5 or 7"),
        ("threshold=-1", "threshold: expected auto or a number"),
        ("S=1", "S: expected auto, all"),
        ("L=1e9", "from 1 to 10,000,000"),
        ("L={p: 0.1}", "L: expected just p"),
        ("refine=maybe", "refine: expected true or false"),
        ("data.header=0", "data.skip_rows"),
        ("data.where=t >", "data.where: Cannot read 't >'"),
        ("variables={}", "'variables.states' is missing"),
        ("variables.states=x, y", "in brackets: [x, y]"),
        ("variables.states=[Temp (C)]", "columns: {y: 'Temp (C)'}"),
        ("variables.inputs=[x]", "'x' is declared twice"),
        ("variables.units.z=m", "under 'units', 'z' is not declared"),
        ("variables.states.5=z", "no entry 5"),
        ("threshold", "write KEY=VALUE"),
        ("S=[1", "--set S=[1: line 1: not valid YAML"),
    ],
)
def test_mistake_names_the_key_and_the_fix(load, assignment, words):
    with pytest.raises(InputError) as caught:
        load(BASE, assignment)
    assert words in str(caught.value)


ALIASES = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"{BASE}S: 5\nS: 6", "line 4: duplicate key 'S', first given on line 3"),
        (f"{BASE}\tS: 5", "line 3: not valid YAML"),
        (f"{BASE}S: !!python/name:os.system", "not valid YAML"),
        ("t,x\n1,2\n", "subtsbr init"),
        ("", "subtsbr init"),
        ("a: &a [*a]", "contains itself"),
        (ALIASES, "aliases expanded"),
        ("[" * 5000, "levels of nesting"),
        ("#" * 2**21, "at most 1,048,576 bytes"),
    ],
    ids=lambda value: value[-20:],
)
def test_bad_file_is_named(load, text, words):
    with pytest.raises(InputError, match=rf"c\.yaml: .*{words}"):
        load(text)
