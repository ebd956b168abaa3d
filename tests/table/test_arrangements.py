"""Runs side by side, matrices, logs of named values, labelled blocks and files without time."""

import numpy as np
import pytest

from tests.table.loading import lists, load, planted, refusal, rows

WELLS = "t,well 1,well 2,note\n0,1,10,a\n1,2,20,b\n2,3,,c\n3,4,,d\n"


@pytest.mark.parametrize("asked", ["well *", "WELL ?", "*", [2, 3], ["well 1", "well 2"]])
def test_each_entry_is_a_run_and_a_short_one_loses_nothing(asked):
    table = load(WELLS, {"columns": {"x": asked}})
    assert lists(table) == {"t": [0, 1, 2, 3, 0, 1], "x": [1, 2, 3, 4, 10, 20]}
    assert (table.run_labels, table.notices) == (("well 1", "well 2"), ())
    assert table.line.tolist() == [2, 3, 4, 5, 2, 3]


def test_runs_with_times_of_their_own_and_a_condition():
    text = "t,x,t,x\n0,1,5,10\n1,2,7,20\n2,3,9,30\n"
    table = load(text, {"columns": {"t": [1, 3], "x": [2, 4]}}, where="x < 25")
    assert lists(table) == {"t": [0, 1, 2, 5, 7], "x": [1, 2, 3, 10, 20]}
    assert table.run.tolist() == [0, 0, 0, 1, 1]


def test_a_header_that_holds_a_star_is_no_pattern():
    assert lists(load("t,a*b,ab\n0,1,5\n1,2,6\n", {"columns": {"x": "a*b"}}))["x"] == [1, 2]


@pytest.mark.parametrize(
    ("columns", "data", "words"),
    [
        ({"x": "tube *"}, {}, "no column 'tube *'"),
        ({"x": [2, 9]}, {}, "column 9"),
        ({"x": [2, 3], "t": [1, 1, 1]}, {}, "2 for x, 3 for t"),
        ({"x": 2}, {"across": "t"}, "list or a pattern"),
        ({"x": [2, 4]}, {"across": "t"}, "headed 'note'"),
    ],
)
def test_lists_that_do_not_fit(columns, data, words):
    assert words in refusal(WELLS, {"columns": columns}, **data)


def test_a_field_as_a_matrix():
    text = "t,x=-0.5 mm,x=0 mm,x=1e-1 mm\n0,1,2,3\n1,4,5,6\n"
    table = load(text, {"space": ["x"], "states": ["u"], "columns": {"u": "*"}}, across="x")
    assert lists(table)["x"] == [-0.5, -0.5, 0, 0, 0.1, 0.1]
    assert (lists(table)["u"], len(table.run_labels)) == ([1, 4, 2, 5, 3, 6], 1)


def test_times_in_the_headers_make_each_row_a_run():
    text = "well,0:00:00,0:10:00,0:20:00\nA1,1,2,3\nA2,4,5,6\n"
    table = load(text, {"columns": {"x": "0:*"}}, across="t", header=True)
    assert lists(table) == {"t": [0, 0, 600, 600, 1200, 1200], "x": [1, 4, 2, 5, 3, 6]}
    assert table.run.tolist() == [0, 1] * 3


def test_doses_in_the_headers_can_be_an_input():
    text = "t,0 uM,2.5 uM\n0,1,2\n1,3,4\n"
    table = load(text, {"inputs": ["c"], "columns": {"x": "* uM"}}, across="c")
    assert (lists(table)["c"], table.run.tolist()) == ([0, 0, 2.5, 2.5], [0, 0, 1, 1])


@pytest.mark.parametrize(
    "form",
    [
        "t={t},x={x}",
        "t={t} x={x} state=ok",
        "x: {x} mV | t: {t}",
        '{{"t": {t}, "x": {x}, "id": "a"}}',
        "INFO t = {t}; x = {x}",
        "t={t}\nx={x}",
    ],
)
def test_named_values(form):
    table = load("Logger starting\n" + rows(12, form))
    assert (lists(table), table.notices) == (planted(12), ())
    assert table.line[0] == 2


def test_a_stamp_before_named_values_is_the_time():
    text = rows(9, "[2024-03-17 10:00:0{t}] INFO x={x}")
    assert lists(load(text, {"columns": {"t": "time"}})) == planted(9)


@pytest.mark.parametrize(
    ("form", "header"),
    [("t: {t}, Water temp: {x}, Air temp: 20", "Water temp"), ("t={t} v={x} v=7", "v 2")],
)
def test_names_that_end_alike_stay_apart(form, header):
    columns = {"t": 1, "x": header}
    assert lists(load(rows(9, form), {"columns": columns})) == planted(9)


def test_settings_above_or_beside_a_table_are_no_log():
    settings = "".join(f"gain{n}={n}\n" for n in range(60))
    assert lists(load(settings + "t,x\n" + rows(9))) == planted(9)
    assert lists(load("t,x,note\n" + rows(9, "{t},{x},gain=2"))) == planted(9)


@pytest.mark.parametrize(
    ("form", "labels"),
    [
        ("t,x\nTrial A\n{0}\nTrial B\n{0}", ("block=Trial A", "block=Trial B")),
        ("Run 1\nt,x\n{0}\nRun 2\nt,x\n{0}", ("block=Run 1", "block=Run 2")),
        ("t,x\n# cold\n{0}# hot\n{0}", ("block=cold", "block=hot")),
        ("t,x\n{0}again,\n{0}", ("block=1", "block=again (2)")),
        ("t,x\n# T = 300\n{0}# T = 350\n{0}", ("T=300", "T=350")),
    ],
)
def test_lines_of_text_label_the_runs_below_them(form, labels):
    table = load(form.format(rows(8)))
    assert (table.run_labels, table.notices) == (labels, ())
    assert lists(table)["t"] == [*range(8)] * 2


def test_a_block_label_can_be_the_time_of_a_field():
    text = "x,u\n" + "".join(f"# t = {t / 2}\n" + rows(6) for t in range(3))
    table = load(text, {"space": ["x"], "states": ["u"]})
    assert (lists(table)["t"][::6], len(table.run_labels)) == ([0, 0.5, 1], 1)


def test_a_remark_within_a_run_does_not_split_it():
    assert len(load("t,x\n" + rows(8) + "# lid opened\n" + rows(8, start=8)).run_labels) == 1


def test_a_step_counts_within_each_run_and_over_lost_rows():
    text = "run,x,y\n1,1,1\n1,2,1\n# remark\n1,3,1\n,,\n1,5,1\n2,1,1\n2,2,1\n"
    table = load(text, step=0.5, run="run", where="t > 0")
    assert lists(table) == {"t": [0.5, 1, 2, 0.5], "x": [2, 3, 5, 2]}


def test_a_step_for_a_field_counts_at_each_position():
    text = "x,u\n" + "".join(f"{x},{10 * t + x}\n" for t in range(3) for x in range(4))
    table = load(text, {"space": ["x"], "states": ["u"]}, step=1)
    np.testing.assert_array_equal(table.columns["u"], 10 * table.columns["t"] + table.columns["x"])


def test_a_step_never_overrules_a_time_column():
    assert "data.step" in refusal("t,x\n" + rows(5), step=2)


def test_a_pattern_passes_over_empty_columns_and_takes_those_with_units_or_dates():
    text = "t1,t2,w1,w2,w3\n" + rows(2, "10:00:0{t},11:00:0{t},{x} V,{x},")
    table = load(text, {"columns": {"t": "t?", "x": "w?"}})
    assert lists(table) == {"t": [0, 1, 3600, 3601], "x": [0.5, 1.5] * 2}
    assert table.headers["x"] == "w1 and 1 more"


def test_a_repeated_header_is_listed_by_position():
    text = "t,w,w\n0,1,5\n1,2,6\n"
    assert "columns 2, 3 all match" in refusal(text, {"columns": {"x": ["w"]}})
    assert load(text, {"columns": {"x": [2, 3]}}).run_labels == ("column 2", "column 3")


def test_empty_cells_stay_within_a_run_and_anywhere_in_a_field():
    text = "t,0,1\n0,1,2\n1,,4\n2,5,6\n3,7,\n"
    runs = load(text, {"columns": {"x": [2, 3]}})
    assert lists(runs)["x"] == [1, None, 5, 7, 2, 4, 6]
    field = load(text, {"space": ["r"], "columns": {"x": [2, 3]}}, across="r")
    assert lists(field)["x"] == [1, None, 5, 7, 2, 4, 6, None]


def test_a_block_label_that_is_the_time_makes_no_runs():
    text = "n,x\n" + "".join(f"# t = {t}\n" + rows(6) for t in range(3))
    assert len(load(text).run_labels) == 1


def test_a_derivative_in_capitals_belongs_to_its_own_variable():
    columns = lists(load("T,X,Y,Y_T\n0,1,2,3\n1,1,2,3\n", {"states": ["x", "y"]}))
    assert list(columns) == ["t", "x", "y", "y_t"]


def test_a_derivative_goes_to_neither_of_two_names_that_differ_in_case():
    variables = {"states": ["x", "X"], "columns": {"x": "a", "X": "b"}}
    assert list(load("t,a,b,X_T\n0,1,2,3\n1,1,2,3\n", variables).columns) == ["t", "x", "X"]


def test_two_names_may_be_mapped_to_one_column():
    variables = {"states": ["x", "y"], "columns": {"x": 2, "y": 2}}
    assert lists(load("t,a\n0,1\n1,2\n", variables))["y"] == [1, 2]


def test_runs_side_by_side_may_be_labelled_by_an_input_whose_header_repeats():
    variables = {"inputs": ["dose"], "columns": {"x": [2, 4], "dose": [3, 5]}}
    table = load("t,x,dose,x,dose\n0,1,5,2,9\n1,1,5,2,9\n", variables, run="dose")
    assert table.run_labels == ("column 2, dose=5", "column 4, dose=9")


def test_a_list_and_data_across_must_name_what_exists():
    text = "t,1 uM,2 uM\n0,1,2\n1,1,2\n"
    assert "no column '3 uM' for 'x'" in refusal(text, {"columns": {"x": ["1 uM", "3 uM"]}})
    assert "name a declared variable" in refusal(text, {"columns": {"x": "*"}}, across="dose")
