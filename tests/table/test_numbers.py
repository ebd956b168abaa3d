import pytest

from subtsbr_cli.table import bulk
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
        (["80,954", "78,045"], [80.954, 78.045]),
        (["80.954", "78.045"], [80.954, 78.045]),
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
