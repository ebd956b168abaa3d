"""Any layout, cell or time gives a config that loads, or a refusal.

For a long search, set FUZZ_EXAMPLES to some thousands.
"""

import os

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from subtsbr_cli.config.load import load_config
from subtsbr_cli.config.yaml_parser import parse_yaml
from subtsbr_cli.errors import InputError
from subtsbr_cli.starter.guess import guess_config
from subtsbr_cli.starter.yaml_text import starter_text
from subtsbr_cli.table.load import load_table
from tests.table.loading import load
from tests.table.readers.test_formats import ARRAY_WRITERS, workbook

fuzzed = settings(max_examples=int(os.environ.get("FUZZ_EXAMPLES", "40")))

HEADERS = st.sampled_from(
    [
        *("t", "t", "Time (s)", "Date", "x", "y", "u", "x_t", "run", "dt", "", "*", "block", "a b"),
        *("t{}", "x{}", "A{}", "{}", "{}.5", "x={} mm", "t={}", "{} uM", "0:0{}:00", "well {}"),
        *("Time Run {}", "x Run {}", "1e99{}"),
    ]
)
CELLS = st.sampled_from(
    [
        *("{n}", "{n}", "{n}.5", "{wave}", "{wave}", "{noise}", "{noise}", "{few}", "{again}", "0"),
        *("{wave}e300", "{noise}e-300", "-{n}", "{wave} mg/L", "${wave}", "{wave}+1j", "w{few}"),
        *("{n}.{n:03}", "{n},{n:03}", "2024010110{n:02}", "20{n:02}.{few}1", "{n}{few}0", ""),
        *("Jan-{n:02}", "{n:02}-Feb", "2024-Q{few}", "2024-10-27 0{few}:{again}0", "{n}:{few}0"),
    ]
)
INTRUDERS = st.sampled_from(
    ["", "Run 2", "# T = 300", "# t = 1", "Total,1", ",,", "x=1", "NA", '"']
)


@st.composite
def tables(draw):
    """Rows of cells, the header first. A header that counts is repeated with its column."""
    random, count = np.random.default_rng(0), draw(st.sampled_from([1, 3, 9, 30, 90]))
    groups = draw(
        st.lists(st.tuples(HEADERS, CELLS, st.sampled_from([1, 2, 9])), min_size=1, max_size=4)
    )
    columns = [
        (header.format(at), cell)
        for header, cell, times in groups
        for at in range(times if "{" in header else 1)
    ]
    rows = [[header for header, _ in columns]]
    for n in range(count):
        fields = {"n": n, "few": n // 8 % 3, "again": n % 6}
        rows.append(
            [
                cell.format(wave=round(np.sin(n / 4 + at), 4), noise=random.random(), **fields)
                for at, (_, cell) in enumerate(columns)
            ]
        )
    for place, line in draw(st.lists(st.tuples(st.integers(0, 30), INTRUDERS), max_size=3)):
        rows.insert(place, line.split(","))
    return rows[draw(st.sampled_from([0, 0, 0, 1])) :]


@st.composite
def texts(draw):
    rows, delimiter = draw(tables()), draw(st.sampled_from(",,;\t "))
    if draw(st.integers(0, 4)) == 4:
        rows = [
            [f"{name}={cell}" for name, cell in zip(rows[0], row, strict=False)] for row in rows
        ]
    return "".join(delimiter.join(row) + "\n" for row in rows).encode()


SHAPES = st.lists(st.sampled_from([0, 1, 3, 6, 6, 30]), max_size=3)
ARRAYS = st.dictionaries(
    st.sampled_from(["t", "x", "y", "u", "X", "dt", "run"]),
    st.builds(
        lambda shape, form: form(np.arange(np.prod(shape, dtype=int), dtype=float).reshape(shape)),
        SHAPES,
        st.sampled_from([np.asarray, np.sin, lambda a: np.exp(1j * a), lambda a: a * np.nan]),
    ),
    min_size=1,
)
FILES = st.one_of(
    texts(),
    texts(),
    texts(),
    st.builds(lambda rows: workbook(A=rows), tables()),
    st.builds(
        lambda name, arrays: ARRAY_WRITERS[name](arrays),
        st.sampled_from(["npz", "mat5", "hdf5"]),
        ARRAYS,
    ),
)
KEYS = st.fixed_dictionaries(
    {},
    optional={
        "across": st.sampled_from(["t", "x", "u"]),
        "step": st.sampled_from([0.5, 1e100]),
        "run": st.sampled_from([1, "block", "x"]),
        "sheet": st.sampled_from([1, "*"]),
        "axes": st.sampled_from([["t", "x"], ["x"], ["x", "x", "t"]]),
        "where": st.sampled_from(["t > 1", "t < '2024-10-27 01:00'", "block == 'Run 2'"]),
    },
)
CHOICES = st.sampled_from([1, 2, "*", "x*", "?", [1, 2], [2, 3], [2]])


def assert_sound(table):
    assert {len(one) for one in (*table.columns.values(), table.run, table.source)} == {len(table)}
    assert not any(np.isinf(column).any() for column in table.columns.values())
    assert set(table.run.tolist()) == set(range(len(table.run_labels)))


@fuzzed
@given(FILES)
def test_any_file_gives_a_config_that_reads_it_or_a_refusal(content):
    try:
        starter = guess_config({"data": content}, {})
    except InputError as error:
        assert str(error).startswith("data"), "a guess must never be refused as a config"
        return
    config = load_config(parse_yaml(starter_text(starter, "data")))
    assert_sound(load_table(config.table, contents={"data": content}))


@fuzzed
@given(FILES, KEYS, st.fixed_dictionaries({"u": CHOICES}, optional={"t": CHOICES}), st.booleans())
def test_any_arrangement_gives_a_table_or_a_refusal(content, data, columns, field):
    try:
        table = load(content, {"states": "u", "columns": columns, "space": ["x"] * field}, **data)
    except InputError:
        return
    assert_sound(table)
