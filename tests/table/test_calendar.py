"""Times in digits only, dates with a field left out, and summer time."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from subtsbr_cli.config.load import load_config
from subtsbr_cli.table.load import load_table
from tests.table.loading import load


def times(cells, **data):
    return load("t,x\n" + "".join(f"{cell},{n}.5\n" for n, cell in enumerate(cells)), **data)


@pytest.mark.parametrize(
    ("form", "start", "step"),
    [
        ("%Y%m%d%H%M", "2024-01-01 10:00", "15min"),
        ("%Y%m%d%H%M", "2024-01-01 10:00", "min"),
        ("%Y%m%d%H%M%S", "2023-12-31 23:58", "10s"),
        ("%Y%m%d%H", "2024-01-31 10:00", "h"),
        ("%y%m%d%H%M%S", "2024-01-01 10:00", "20s"),
        ("%y%m%d", "2024-01-20", "D"),
        ("%Y%m", "2000-03", "MS"),
        ("%Y.%m", "2000-03", "MS"),
        ("%H%M%S", "2024-01-01 23:58", "10s"),
        ("%H%M", "2024-01-01 09:00", "15min"),
        ("%b-%y", "1999-03", "MS"),
        ("%b-%y", "2001-01", "MS"),
        ("%y-%b", "2001-01", "QS"),
        ("%m/%Y", "2001-01", "MS"),
        ("%d-%b", "2023-02-15", "D"),
        ("%d-%b", "2024-02-15", "D"),
        ("%b-%d", "2022-11-06", "W"),
        ("%b %d %H:%M:%S", "2023-01-31 20:00", "h"),
    ],
)
def test_spellings(form, start, step):
    dates = pd.date_range(start, periods=30, freq=step)
    table = times(dates.strftime(form))
    assert table.columns["t"].tolist() == (dates - dates[0]).total_seconds().tolist()
    assert len(table.notices) == (form == "%H%M")


@pytest.mark.parametrize(
    "numbers",
    [
        [0, 10, 20, 30, 40, 50, 100],
        [0, 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000],
        list(range(0, 2400, 100)),
        list(range(1900, 1935)),
        list(range(100_000, 100_040)),
        [2000 + n / 100 for n in range(30)],
        [1_700_000_000 + 10 * n for n in range(30)],
        [1_700_000_000_000 + 10 * n for n in range(30)],
    ],
)
def test_ordinary_numbers_stay_numbers(numbers):
    assert times(numbers).columns["t"].tolist() == numbers


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%Y%m%d%H%M"])
@pytest.mark.parametrize("step", ["10min", "h", "3h"])
@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("Europe/Berlin", "2024-10-26 23:00"),
        ("Europe/London", "2023-03-25 22:00"),
        ("America/Chicago", "2024-11-02 23:00"),
        ("Australia/Sydney", "2024-10-05 23:00"),
    ],
)
def test_summer_time_is_named_and_taken_out(zone, start, step, form):
    dates = pd.date_range(start, periods=30, freq=step, tz=zone)
    table = times(dates.strftime(form))
    assert table.columns["t"].tolist() == (dates - dates[0]).total_seconds().tolist()
    assert ["summer time" in notice.message for notice in table.notices] == [True]


def test_summer_time_can_be_confirmed_or_denied_and_other_gaps_stay():
    dates = pd.date_range("2024-03-31 00:00", periods=9, freq="h", tz="Europe/Berlin")
    cells = dates.strftime("%Y-%m-%d %H:%M")
    confirmed, denied = times(cells, summer_time=True), times(cells, summer_time=False)
    other_night = times(cells.str.replace("03-31", "03-28"))
    assert [one.columns["t"][-1] / 3600 for one in (confirmed, denied, other_night)] == [8, 9, 9]
    assert confirmed.notices == denied.notices == other_night.notices == ()


def test_timedeltas_among_objects_are_counted_in_the_unit():
    frame = pd.DataFrame(
        {"t": [timedelta(0), None, timedelta(hours=3)], "x": [1, 2, 3]}, dtype=object
    )
    config = load_config({"variables": {"states": "x", "units": {"t": "h"}}}, needs_path=False)
    np.testing.assert_array_equal(load_table(config.table, frame).columns["t"], [0, np.nan, 3])


DAY = 86_400


@pytest.mark.parametrize(
    ("cells", "data", "seconds"),
    [
        (["2023 Q4", "2024 Q1"], {}, [0, 92 * DAY]),
        (["Jan-1", "Feb-2"], {}, [0, 32 * DAY]),
        (["Jan-1", "Feb-02", "Mar-03"], {}, [0, 32 * DAY, 61 * DAY]),
        (["Jan-01", "Feb-02"], {"date_order": "dmy"}, [0, 32 * DAY]),
        (["Jan-01", "Jan-02"], {"date_order": "ymd"}, [0, 365 * DAY]),
        (["Jan 01 10:00", "Feb 02 10:00"], {}, [0, 32 * DAY]),
        (["30-Jan", "30-Feb 10:00", "31-Jan"], {}, [0, np.nan, DAY]),
        (["2024-02-01", "2024-02-30", "2024-02-02"], {}, [0, np.nan, DAY]),
        (["10:00", "10:00.5"], {}, [0, 0.5]),
        (["30:00:00", "01:00:00"], {}, [29 * 3600, 0]),
        (
            [f"{hour}:00:00" for hour in (0, 8, 4, 12, 10, 22, 6, 18, 16)],
            {},
            3600 * np.array([0, 8, 4, 12, 10, 22, 6, 18, 16]),
        ),
        (
            ["2024-03-31 01:00Z", "2024-03-31 01:30Z", "2024-03-31 03:00Z", "2024-03-31 03:30Z"],
            {},
            [0, 1800, 7200, 9000],
        ),
        (["20240101100000.5", "20240101100001.0"], {}, [0, 0.5]),
    ],
)
def test_fields_that_are_left_out_or_unusual(cells, data, seconds):
    table = times(cells, **data)
    np.testing.assert_array_equal(table.columns["t"], seconds)
    assert "time_format" not in [notice.reason for notice in table.notices]


@pytest.mark.parametrize(
    "numbers",
    [
        [*range(101, 132), *range(201, 230), *range(301, 332)],
        [1_000_000 + 100 * hour + minute for hour in (9, 10, 11) for minute in (10, 30, 50)],
        [2024.01, 2024.02, 2024.03],
        [17991230, 17991231, 18000101],
        [20240130, 20240230, 20240330],
        [202401011000, 202401011070],
        [202401012300, 202401012500],
        [20240131.5, 20240201.5],
        [201001, 201002, 201003],
    ],
)
def test_digits_that_only_resemble_dates_stay_numbers(numbers):
    assert times(numbers).columns["t"].tolist() == numbers


def test_a_header_can_confirm_digits():
    months = load("month,x\n202401,1\n202402,2\n", {"columns": {"t": 1}})
    assert months.columns["t"].tolist() == [0, 31 * DAY]
    clocks = "".join(f"{hour}{minute},1\n" for hour in (9, 10, 11) for minute in (10, 30, 50))
    table = load(f"t (hhmm),x\n{clocks}", {"columns": {"t": 1}})
    assert (table.columns["t"][3], table.notices) == (3600, ())


@pytest.mark.parametrize(("header", "first"), [("t", 45_000), ("Date", 1), ("Date", 70_000)])
def test_other_numbers_are_not_called_a_spreadsheets_days(header, first):
    assert load(f"{header},x\n{first},1\n{first + 1},2\n", {"columns": {"t": 1}}).notices == ()


def test_summer_time_in_a_log_that_runs_backwards_or_repeats_each_time():
    dates = pd.date_range("2024-03-31 00:00", periods=6, freq="h", tz="Europe/Berlin")
    autumn = pd.date_range("2024-10-27 00:00", periods=5, freq="h")
    for order in (dates[::-1], autumn.repeat(3)):
        table = times(order.strftime("%Y-%m-%d %H:%M"))
        assert table.columns["t"].tolist() == (order - order.min()).total_seconds().tolist()


def test_a_gap_among_uneven_steps_is_no_summer_time():
    minutes = np.cumsum([0, 5, 10, 100, 40, 200, 40, 300])
    dates = pd.Timestamp("2024-03-31 01:15") + pd.to_timedelta(minutes, "min")
    assert times(dates.strftime("%Y-%m-%d %H:%M")).columns["t"].tolist() == list(60 * minutes)
