import io
import sys

import numpy as np
import pandas as pd
import pytest

from subtsbr_cli.config.load import load_config
from subtsbr_cli.errors import InputError
from subtsbr_cli.table.load import load_table
from subtsbr_cli.table.readers.sources import data_paths, read_contents
from tests.table.loading import lists, load, planted, refusal, rows


def config_for(path, folder=None, **data):
    config = load_config({"data": {"path": path, **data}, "variables": {"states": ["x"]}})
    return (config.model_copy(update={"folder": folder}) if folder else config).table


def test_paths_resolve_in_natural_order_and_once(tmp_path):
    folder = tmp_path / "set [1]"
    folder.mkdir()
    for name in ("run10.csv", "run2.csv", "a[1].csv", "a1.csv"):
        (folder / name).touch()
    config = config_for(["run*.csv", "-", "a[1].csv", "run2.csv"], folder)
    assert [path.name for path in data_paths(config)] == ["run2.csv", "run10.csv", "a[1].csv"]
    assert len(data_paths(config_for(str(tmp_path / "*" / "run?.csv")))) == 1


@pytest.mark.parametrize(("path", "words"), [("no*.csv", "no file matches"), (".", "is a folder")])
def test_a_bad_path_is_refused(path, words, tmp_path):
    with pytest.raises(InputError, match=words):
        data_paths(config_for(path, tmp_path))


def test_contents_stand_in_for_the_disk_and_standard_input(tmp_path, monkeypatch):
    file = tmp_path / "a.csv"
    file.write_text("t,x\n" + rows(2))
    piped = ("x,t\n" + rows(2, "{x},{t}", start=2)).encode()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(piped)))
    config = config_for(["a.csv", "-"], tmp_path)
    contents = read_contents(config)
    file.unlink()
    table = load_table(config, contents=contents)
    assert lists(table) == planted(4)
    assert [source.path for source in table.sources] == ["a.csv", "-"]
    assert table.source.tolist() == table.run.tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize(
    ("header", "variables", "expected"),
    [
        ("T,X,z", {}, {"t": 1, "x": 2}),
        ("T,t,x", {"states": ["T"]}, {"t": 2, "T": 1}),
        ("T,T_t,z", {"states": ["T"]}, {"T": 1, "T_t": 2}),
        ("Time,T,x", {}, {"x": 3}),
        ("T,X,X_T", {}, {"t": 1, "x": 2, "x_t": 3}),
        ("x,X,t", {}, {"t": 3, "x": 1}),
        ("a,b,c", {"columns": {"x": 3, "x_t": "B"}}, {"x": 3, "x_t": 2}),
        (
            "t,x,y",
            {"states": ["x", "y"], "columns": {"x": "y", "y": "x"}},
            {"t": 1, "x": 3, "y": 2},
        ),
        ("h,h_yx,h_q", {"states": ["h"], "space": ["x", "y"]}, {"h": 1, "h_xy": 2}),
        (
            "t,x,v",
            {"states": ["x", "v"], "columns": {"x_t": "v"}},
            {"t": 1, "x": 2, "v": 3, "x_t": 3},
        ),
        ("t,Cafe\u0301  au lait,z", {"columns": {"x": "Café au lait"}}, {"t": 1, "x": 2}),
    ],
)
def test_names_find_their_columns(header, variables, expected):
    found = lists(load(header + "\n1,2,3\n", variables))
    assert found == {name: [position] for name, position in expected.items()}


@pytest.mark.parametrize(
    ("header", "variables", "words"),
    [
        ("t,Temp,z", {"states": ["Tmp"]}, ["'Tmp'", "'Temp'", "variables.columns"]),
        ("t,x,x", {}, ["columns 2, 3", "variables.columns.x"]),
        ("t,x,z", {"columns": {"x_t": "rate"}}, ["'rate' for 'x_t'"]),
        ("t,x,z", {"columns": {"x": 4}}, ["column 4", "3 columns"]),
        ("a,x,z", {"time": "t"}, ["no column 't'"]),
        ("t,x,z", {"space": ["r"]}, ["no column 'r'"]),
        ("T,x,z", {"time": "t", "states": ["T"]}, ["no column 't'"]),
        ("4,5,6", {}, ["No header"]),
    ],
)
def test_a_missing_or_repeated_column_is_refused(header, variables, words):
    message = refusal(header + "\n1,2,3\n", variables)
    assert [word for word in words if word not in message] == []


def test_identical_repeats_and_empty_derivatives_are_harmless():
    assert lists(load("t,x,t,x_t\n" + rows(3, "{t},{x},{t},"))) == planted(3)


def test_an_algebraic_law_needs_no_column_for_the_default_time():
    assert lists(load("x,y\n1,2\n", {"time": "t"}, targets=["x"])) == {"x": [1]}


def test_every_file_needs_the_columns_of_the_others():
    message = refusal({"a.csv": "t,x\n0,1\n", "b.csv": "s,x\n0,1\n"})
    assert "b.csv: there is no column 't'" in message


RUNS = "ball,drop,t,x\nNone,1,0,1\nNone,2,0,2\ngolf,1,0,3\nNone,1,1,4\n,1,1,5\n"


def test_runs_cross_files_with_labels():
    table = load({"a.csv": RUNS, "b.csv": RUNS}, run=["ball", 2])
    assert table.run.tolist() == [0, 1, 2, 0, 3, 4, 5, 3]
    assert table.run_labels[2:4] == ("a.csv, ball=golf, drop=1", "b.csv, ball=None, drop=1")
    assert "a.csv: dropped 1 row with no label under data.run (line 6)" in table.notices[0].message


def test_a_label_on_the_first_row_covers_its_run():
    table = load("id,t,x\na,0,1\n,1,2\n,2,3\nb,0,4\n,1,5\n", run="id")
    assert table.run.tolist() == [0, 0, 0, 1, 1]


def test_a_run_may_be_named_by_its_variable():
    variables = {"inputs": ["k"], "columns": {"k": "drop"}}
    assert load(RUNS, variables, run="k").run.tolist() == [0, 1, 0, 0, 0]


def test_where_reads_variables_constants_and_other_columns():
    table = load(
        RUNS,
        {"constants": {"least": 2}},
        targets=[{"target": "x", "where": "`drop` == 1"}, {"target": "x_t", "where": "least > 1"}],
        where="ball == 'None' and x >= least",
        run="drop",
    )
    assert lists(table)["x"] == [2, 4]
    assert table.line.tolist() == [3, 5]
    assert [table.run_labels[run] for run in table.run] == ["drop=2", "drop=1"]
    assert table.masks["`drop` == 1"].tolist() == [False, True]
    assert table.masks["least > 1"].tolist() == [True, True]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"where": "x > 9"}, "none of the 5 rows"),
        ({"where": "bal == 'golf'"}, "Did you mean 'ball'"),
        ({"where": "ball > 1"}, "mixes text with numbers"),
        ({"where": "ball > 'golf'"}, "orders text"),
        ({"run": "trial"}, "data.run"),
    ],
)
def test_bad_conditions_and_labels_are_refused(options, words):
    assert words in refusal(RUNS, **options)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([0, 1, 2], name="t"),
        pd.date_range("2024-03-31 01:59:59", periods=3, freq="s", tz="Europe/Berlin"),
        pd.to_timedelta([5, 6, 7], unit="s"),
        pd.period_range("2024-01-01", periods=3, freq="s"),
        pd.Index(["23:59:59", "00:00:00", "00:00:01"], name="t"),
        pd.MultiIndex.from_product([["a"], [0, 1, 2]], names=["id", "t"]),
    ],
)
def test_a_frame_may_hold_time_in_its_index(index):
    table = load_table(config_for("unused"), pd.DataFrame({"x": [0.5, 1.5, 2.5]}, index=index))
    assert lists(table) == planted(3)
    assert table.line.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    "x",
    [
        pd.array([1, None, 3], dtype="Int64"),
        [1, np.inf, 3],
        ["1", None, 3],
        pd.Categorical([1, None, 3]),
    ],
)
def test_missing_cells_in_a_frame(x):
    frame = pd.DataFrame({"x": x})
    before = frame.copy()
    assert lists(load_table(config_for("unused"), frame)) == {"x": [1, None, 3]}
    pd.testing.assert_frame_equal(frame, before)


def test_a_frames_hash_follows_its_content():
    config = config_for("unused")
    hashes = [load_table(config, pd.DataFrame({"x": [1, n]})).sources[0].sha256 for n in (2, 2, 3)]
    assert hashes[0] == hashes[1] != hashes[2]


@pytest.mark.parametrize(
    ("header", "variables", "expected"),
    [
        ("t,x,z", {"states": ["x", "y"], "columns": {"y": "t"}}, {"x": 2, "y": 1}),
        ("x,x_t,v", {"columns": {"x_t": "v"}}, {"x": 1, "x_t": 3}),
        ("t,x,X_t", {}, {"t": 1, "x": 2}),
        ("t,x,x_" + "t" * 12, {}, {"t": 1, "x": 2}),
        ("t,x,z", {"constants": {"k": 2}, "columns": {"k": "absent"}}, {"t": 1, "x": 2}),
    ],
)
def test_columns_that_are_left_alone(header, variables, expected):
    columns = lists(load(header + "\n1,2,3\n", variables))
    assert columns == {name: [position] for name, position in expected.items()}


def test_a_near_match_does_not_take_the_column_of_another_name():
    assert "no column 'x'" in refusal("t,X\n1,2\n", {"states": ["x", "y"], "columns": {"y": 2}})


def test_files_of_one_name_are_told_apart_by_their_folders():
    text = "t,x\n" + rows(2)
    assert load({"a/1.csv": text, "a/2.csv": text}).run_labels == ("1.csv", "2.csv")
    assert load({"a/1.csv": text, "b/1.csv": text}).run_labels == ("a/1.csv", "b/1.csv")


def test_labels_are_spelt_as_whole_numbers_and_start_where_they_are_written():
    table = load("id,t,x\n,0,1\n1,1,2\n,2,3\n,3,4\n", run="id")
    assert (table.run_labels, table.line.tolist()) == (("id=1",), [3])
    assert "no row has a label" in refusal("id,t,x\n,0,1\n,1,2\n", run="id")
