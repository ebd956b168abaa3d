import pytest

from subtsbr_cli.table.readers.text import bulk
from tests.table.loading import lists, load, refusal, rows


def column(cells, delimiter=";", time="{}"):
    lines = (f'{time.format(t)}{delimiter}"{cell}"\n' for t, cell in enumerate(cells))
    return f"t{delimiter}x\n" + "".join(lines)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234,5", "987,25", "1.000"], [1234.5, 987.25, 1000]),
        (["1,234.5", "987.25", "1,000"], [1234.5, 987.25, 1000]),
        (["1 234,5", "12\u00a0345,5", "1\u202f000"], [1234.5, 12345.5, 1000]),
        (["1'234.5", "2’000.25"], [1234.5, 2000.25]),
        (["12,34,567.5", "1,000.5"], [1234567.5, 1000.5]),
        (["1.234.567", "2.000"], [1234567, 2000]),
        (["1.0 mg/L", "2.5 mg/L"], [1, 2.5]),
        (["9.8 m/s²", "-1.5 m/s²"], [9.8, -1.5]),
        (["1.5 kg·m^2", "2.5 kg·m^2"], [1.5, 2.5]),
        (["1.5 m s-1", "2.5 m s-1"], [1.5, 2.5]),
        (["1.5 µmol/L/min", "2.5 µmol/L/min"], [1.5, 2.5]),
        (["$3.00", "-$1,250.50", "($2.00)", "$-4.00"], [3, -1250.5, -2, -4]),
        (["3,50 €", "1.250,00 €"], [3.5, 1250]),
        (["1,5E-3", "-2,500e+02"], [0.0015, -250]),
        (["−1.5", "(2.5)", "3.5-", "+4.5"], [-1.5, -2.5, -3.5, 4.5]),
        (["1.5D+03", ".5", "２.５"], [1500, 0.5, 2.5]),
        (["1.5 V", "2.5 V", "-3V"], [1.5, 2.5, -3]),
        (["TRUE", "false", "on"], [1, 0, 1]),
        (["1" + "0" * 25, "1"], [1e25, 1]),
    ],
)
def test_spellings(cells, values):
    table = load(column(cells))
    assert lists(table)["x"] == values
    assert table.notices == ()


@pytest.mark.parametrize(
    "cell",
    ["", "NA", "n/a", "Null", "-", "—", "?", "#N/A", "#DIV/0!", "#WERT!", "####", "-inf", "1.#INF"],
)
def test_missing_cells_keep_their_row(cell):
    table = load(f"x,t\n1.5,0\n{cell},1\n2.5,2\n")
    assert lists(table) == {"t": [0, 1, 2], "x": [1.5, None, 2.5]}
    assert table.notices == ()


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [
        (column(["1,234", "2,345"], "\t"), [1234, 2345], [1.234, 2.345]),
        (column(["975", "1.050"]), [975, 1.05], [975, 1050]),
    ],
    ids=["commas", "points"],
)
def test_a_number_with_two_readings_is_refused_until_settled(text, point, comma):
    assert "data.decimal" in refusal(text)
    assert lists(load(text, decimal="."))["x"] == point
    assert lists(load(text, thousands=","))["x"] == point
    assert lists(load(text, decimal=","))["x"] == comma


@pytest.mark.parametrize(("mark", "delimiter"), [(",", ";"), (".", ";"), (".", "\t"), (",", "\t")])
@pytest.mark.parametrize(
    "values", [[5002, 3400, 2300, 1500, 1020, 975], [0, 610, 1240, 1890, 2300, 2950, -20]]
)
def test_neighbours_show_that_a_mark_sets_off_thousands(mark, delimiter, values):
    table = load(column([f"{value:,}".replace(",", mark) for value in values], delimiter))
    assert (lists(table)["x"], table.notices) == (values, ())


def test_neighbours_show_that_a_mark_is_decimal():
    table = load(column(["5,008", "5,006", "5,004", "5,002", "5", "4,998"]))
    assert (lists(table)["x"][3:], table.notices) == ([5.002, 5, 4.998], ())


@pytest.mark.parametrize(
    ("cells", "delimiter"),
    [
        (["80,954", "78,045"], ";"),
        (["80.954", "78.045"], ";"),
        (["80.954", "80.953", "80.951", "80.952", "999", "80.955"], "\t"),
    ],
)
def test_a_fraction_that_could_be_whole_is_read_with_a_warning(cells, delimiter):
    table = load(column(cells, delimiter))
    assert lists(table)["x"][0] == 80.954
    assert ["thousands mark" in notice.message for notice in table.notices] == [True]
    assert load(column(cells, delimiter), decimal=cells[0][2]).notices == ()


@pytest.mark.parametrize(("time", "warned"), [("{}", False), ("{}.5", True)])
def test_thousands_marks_count_however_few_rows_have_them(time, warned):
    values = [int(5002 * 0.7**row) for row in range(500)]
    table = load(column([f"{value:,}".replace(",", ".") for value in values], "\t", time=time))
    assert (lists(table)["x"], bool(table.notices)) == (values, warned)


@pytest.mark.parametrize("time", ["{}", "{}.5"])
def test_one_fraction_among_large_whole_numbers_is_doubted(time):
    table = load(column(["975"] * 201 + ["5.002"] + ["974"] * 300, "\t", time=time))
    assert ["'5.002' was read as a fraction" in one.message for one in table.notices] == [True]


@pytest.mark.parametrize("code", ["-999", "9999"])
def test_a_fault_code_casts_no_doubt_on_a_mark_that_is_proven(code):
    table = load(column(["5.002", "5.004", code, "5.008"], "\t", time="{}.5"))
    assert (lists(table)["x"][0], table.notices) == (5.002, ())


def test_other_columns_settle_the_marks():
    assert lists(load(column(["975", "1.050"], time="{},5")))["x"] == [975, 1050]
    assert lists(load(column(["1,234", "2,345"], ",", time="{}.5")))["x"] == [1234, 2345]
    assert "data.decimal" in refusal(column(["1.234", "2.345"], time="{},5"))


@pytest.mark.parametrize("block", [30, 1 << 20])
@pytest.mark.parametrize("cell", ["OVER", "1.2.3", "<0.1", "6.5 mV"])
def test_an_unreadable_cell_is_reported(cell, block, monkeypatch):
    monkeypatch.setattr(bulk, "BLOCK_BYTES", block)
    table = load("t,x\n" + rows(6) + f"6,{cell}\n" + rows(6, start=7))
    assert lists(table)["x"][5:8] == [5.5, None, 7.5]
    (notice,) = table.notices
    assert notice.code == "rows_dropped"
    assert f"line 8, column 'x': '{cell}'" in notice.message


def test_a_decimal_comma_among_thousands_commas_is_no_thousands_mark():
    assert lists(load(column(["1,234.5", "1,5", "2,000.5"])))["x"] == [1234.5, 1.5, 2000.5]


def test_a_column_of_text_or_of_nothing_is_refused():
    assert "line 3, column 'x': 'low'" in refusal(column(["1.5", "low", "high"]))
    assert "holds no numbers" in refusal(column(["", "NA", ""]))


@pytest.mark.parametrize(
    ("cells", "data", "values"),
    [
        (["1.500e3", "2.000e3"], {}, [1500, 2000]),
        (["1,500e3", "2,000e3"], {}, [1500, 2000]),
        (["1.5", "-2.5-", "3.5"], {}, [1.5, None, 3.5]),
        (["1.5", "2,5", "3.5"], {"decimal": "."}, [1.5, None, 3.5]),
        (["1,234", "2,345"], {"thousands": ""}, [1.234, 2.345]),
        (["5.002", "975.000", "974.000"], {}, [5.002, 975, 974]),
    ],
)
def test_marks_that_need_no_warning(cells, data, values):
    table = load(column(cells, "\t", time="{}.5"), **data)
    assert lists(table)["x"] == values
    assert "number_format" not in [notice.reason for notice in table.notices]


def test_a_column_that_proves_both_marks_settles_neither():
    assert "'1.234' may have" in refusal(column(["1.5", "2,5", "NA", "1.234"], ",", time="{}.5"))


def test_a_fraction_beside_a_bare_number_is_doubted_only_where_it_leaps_between_tabs():
    assert load(column(["5.002 V", "5 V", "4.998 V"], "\t", time="{}.5")).notices == ()
    assert load(column(["5.002 V", "975 V", "974 V"], ",", time="{}.5")).notices == ()


def test_between_semicolons_a_comma_is_decimal_even_beside_a_bare_number():
    table = load(column(["975", "1,050"]))
    assert (lists(table)["x"], table.notices[0].reason) == ([975, 1.05], "number_format")
