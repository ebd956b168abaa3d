import numpy as np
import pandas as pd
import pytest

from subtsbr_cli.config.load import load_config
from subtsbr_cli.table.load import load_table
from tests.table.loading import lists, load, refusal


def log(stamps, header="t"):
    return f"{header};x\n" + "".join(f"{stamp};0.5\n" for stamp in stamps)


@pytest.mark.parametrize(
    ("stamps", "seconds"),
    [
        (["2024-02-28T23:59:59", "2024-02-29 00:00:00.25", "2024-03-01"], [0, 1.25, 86401]),
        (["2024-03-31T01:59:00+01:00", "2024-03-31T03:00:00+02:00"], [0, 60]),
        (["2024-03-31T12:00:00Z", "2024-03-31T08:31:00-0330"], [0, 60]),
        (["2024-10-27 02:59:00 CEST", "2024-10-27 02:00:00 CET"], [0, 60]),
        (["2024-01-01 00:00:00.000000002", "2024-01-01 00:00:00.000000001"], [1e-9, 0]),
        (["12.03.2024 23:00:00,5", "13.03.2024 00:00:00,0"], [0, 3599.5]),
        (["3/12/2024 11:59 PM", "3/13/2024 12:01 AM", "3/13/2024 12:01 PM"], [0, 120, 43320]),
        (["03/04/2024 10:00", "03/04/2024 10:01"], [0, 60]),
        (["30/12/23", "31/12/23", "01/01/24"], [0, 86400, 172800]),
        (["31 Jan 2024", "1-FEB-24", "February 2, 2024"], [0, 86400, 172800]),
        (["Sun Mar 17 23:59:00 2024", "Mon Mar 18 00:00:00 2024"], [0, 60]),
        (["20240317_235900", "20240318T000000"], [0, 60]),
        (["2024-01", "2024-02"], [0, 31 * 86400]),
        (["23:59:59", "00:00:00", "00:00:01.5"], [0, 1, 2.5]),
        (["00:00:01", "23:59:58", "00:00:00", "23:59:59"], [3, 0, 2, 1]),
        (["12:00:00", "20:00:00", "04:00:00", "12:00:00"], [0, 28800, 57600, 86400]),
        (["01:00:00", "02:00:00", "22:00:00"], [0, 3600, 75600]),
        (["9:59:59 a.m.", "1:00:00 p.m."], [0, 10801]),
        (["10:00:00:250", "10:00:01:000"], [0, 0.75]),
        (["23:00:00", "47:00:00", "2 days 00:00:00"], [0, 86400, 90000]),
        (["59:59.5", "00:00.0", "00:00.5"], [0, 0.5, 1]),
        (["59:58", "59:59", "1:00:00"], [0, 1, 2]),
    ],
)
def test_stamps_become_seconds(stamps, seconds):
    table = load(log(stamps))
    assert lists(table)["t"] == seconds
    assert table.notices == ()


def test_day_and_month_are_never_guessed():
    text = log(["01/02/2024", "02/02/2024"])
    assert "line 2, column 't': '01/02/2024'" in refusal(text)
    assert "data.date_order" in refusal(text)
    assert lists(load(text, date_order="dmy"))["t"] == [0, 86400]
    assert lists(load(text, date_order="mdy"))["t"] == [0, 31 * 86400]


def test_a_short_year_may_come_first():
    text = log(["24-03-17", "24-03-18"])
    assert "dmy or ymd" in refusal(text)
    assert lists(load(text, date_order="ymd"))["t"] == [0, 86400]


def test_files_share_one_origin_and_one_date_order():
    files = {"a.csv": log(["12/03/2024"]), "b.csv": log(["13/03/2024"])}
    assert lists(load(files))["t"] == [0, 86400]
    files = {"a.csv": log(["01/02/2024"]), "b.csv": log(["02/02/2024"])}
    assert "data.date_order" in refusal(files)


@pytest.mark.parametrize(
    ("text", "time"),
    [
        ("Date,Time,x\n2024-03-17,10:00:00,1\n2024-03-18,10:00:01,2\n", "Time"),
        ("Date,Time,x\n2024-03-17,10:00:00,1\n2024-03-18,10:00:01,2\n", "Date"),
        ("when x\n2024-03-17 10:00:00 1\n2024-03-18 10:00:01 2\n", "when"),
        ("when x\n3/17/2024 1:00:00 PM 1\n3/18/2024 1:00:01 PM 2\n", "when"),
    ],
)
def test_a_date_and_a_clock_in_neighbouring_columns_are_joined(text, time):
    assert lists(load(text, {"columns": {"t": time}})) == {"t": [0, 86401], "x": [1, 2]}


def test_two_part_clocks_say_how_they_were_read():
    table = load(log(["10:00", "10:01"]))
    assert lists(table)["t"] == [0, 60]
    assert table.notices[0].code == "ambiguous"
    for header, step in (("t (hh:mm)", 60), ("t (mm:ss)", 1)):
        table = load(log(["10:00", "10:01"], header), {"columns": {"t": header}})
        assert lists(table)["t"] == [0, step]
        assert table.notices == ()


def test_a_spreadsheets_day_numbers_are_pointed_out():
    table = load(log([45368.5, 45369.5], "Date"), {"columns": {"t": "Date"}})
    assert lists(table)["t"] == [45368.5, 45369.5]
    assert "per day" in table.notices[0].message


@pytest.mark.parametrize("bad", ["2024-02-30 10:00:00", "2024-02-01 10:61:00", "2024-02-01 10:0"])
def test_an_impossible_stamp_is_reported(bad):
    table = load(log(["2024-02-01 10:00:00", bad, "", "2024-02-01 10:00:03"]))
    assert lists(table)["t"] == [0, None, None, 3]
    assert "1 such cell as missing (line 3)" in table.notices[0].message


@pytest.mark.parametrize(
    ("stamps", "options", "words"),
    [
        (["13/01/2024", "01/14/2024"], {}, "month first"),
        (["13/01/2024", "14/01/2024"], {"date_order": "mdy"}, "Change data.date_order"),
        (["2024-01-01 10:00:00Z", "2024-01-01 10:00:01"], {}, "no time zone"),
        (["dawn", "noon"], {}, "date or clock time"),
    ],
)
def test_refusals(stamps, options, words):
    assert words in refusal(log(stamps), **options)


@pytest.mark.parametrize(
    ("header", "first", "steps"),
    [("t", 20240227, [1, 1, 72]), ("date", 20240301, [1, 1, 1])],
)
def test_dates_without_separators_become_seconds(header, first, steps):
    frame = pd.DataFrame({header: first + np.cumsum([0, *steps]), "x": 1.0})
    config = load_config({"variables": {"time": header, "states": ["x"]}}, needs_path=False)
    assert load_table(config.table, frame).columns[header].tolist() == [0, 86_400, 172_800, 259_200]


DAYS = ["30/03/2024", "31/03/2024", "01/04/2024", "02/04/2024"]


@pytest.mark.parametrize(("unit", "step"), [("day", 1), ("h", 24), ("ms", 86_400_000)])
def test_dates_are_counted_in_the_unit_of_time(unit, step):
    table = load(log(DAYS), {"units": {"t": unit}})
    assert lists(table)["t"] == pytest.approx([0, step, 2 * step, 3 * step])


def test_dates_need_a_unit_that_is_one_of_time():
    assert "not a unit of time" in refusal(log(DAYS), {"units": {"t": "m"}})


@pytest.mark.parametrize(
    ("where", "lines"),
    [
        ("t >= '2024-04-01'", [4, 5]),
        ("'31/03/2024' <= t < '02/04/2024'", [3, 4]),
        ("t != '2024-03-31'", [2, 4, 5]),
        ("t > 86400", [4, 5]),
    ],
)
def test_dates_choose_rows(where, lines):
    assert load(log(DAYS), where=where).line.tolist() == lines


def test_dates_in_a_frame_choose_rows():
    frame = pd.DataFrame({"t": range(4), "x": 0.5, "day": pd.date_range("2024-03-30", periods=4)})
    data = {"path": "unused", "where": "day > '2024-03-31'"}
    config = load_config({"data": data, "variables": {"states": ["x"]}})
    assert lists(load_table(config.table, frame))["t"] == [2, 3]


def test_a_date_that_cannot_be_read_is_refused():
    assert "cannot be read like the dates" in refusal(log(DAYS), where="t > 'Easter'")


@pytest.mark.parametrize(
    ("cells", "time", "seconds"),
    [
        (["11:00:00,AM", "1:00:00,PM"], 1, 7200),
        (["17-Mar,10:00:00", "18-Mar,10:00:01"], 2, 86401),
        (["2024-03-17 10:00,11:00:00", "2024-03-17 10:01,12:00:00"], 1, 60),
        (["2024-03-17,2024-03-17 10:00", "2024-03-18,2024-03-18 10:01"], 1, 86400),
        (["2024-03-17,2024-03-17 10:00", "2024-03-18,2024-03-17 10:01"], 2, 60),
        (["10:00:00,11:00:00", "10:00:01,12:00:00"], 1, 1),
    ],
)
def test_only_a_column_that_completes_a_stamp_is_joined_to_it(cells, time, seconds):
    text = "a,b,x\n" + "".join(f"{pair},0.5\n" for pair in cells)
    assert lists(load(text, {"columns": {"t": time}}))["t"] == [0, seconds]


def test_a_column_of_mostly_impossible_dates_is_refused():
    assert "is not a date or time" in refusal(log(["2024-02-30", "2024-02-31", "2024-02-01"]))


def test_only_the_time_is_read_as_dates():
    assert lists(load("t,x\n0,20240131\n1,20240201\n"))["x"] == [20240131, 20240201]
    assert "is not a number" in refusal("t,x\n0,2024-01-31\n1,2024-02-01\n")


def test_a_gap_into_an_hour_that_summer_time_skips_is_no_change_of_the_clock():
    clocks = ["00:30", "00:45", "01:00", "01:15", "02:30", "02:45"]
    table = load("t,x\n" + "".join(f"2024-03-31 {clock},1\n" for clock in clocks))
    assert (table.columns["t"][-1], table.notices) == (8_100, ())


def test_a_clock_is_joined_only_to_a_date_without_one():
    text = "start,t,x\n" + "".join(f"2024-03-1{n} 09:00:00,10:00:0{n},1\n" for n in range(3))
    assert load(text).columns["t"].tolist() == [0, 1, 2]


def test_a_fraction_of_a_minute_before_pm_is_no_stopwatch():
    assert load("t,x\n11:59.5 AM,1\n12:00.5 PM,1\n").columns["t"].tolist() == [0, 60]
