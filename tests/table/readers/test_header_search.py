"""Which line is the header, with and without a config to go by."""

import pytest

from subtsbr_cli.config.data import Data
from subtsbr_cli.errors import InputError
from subtsbr_cli.table.readers.text.delimited import read_sheet
from tests.table.loading import lists, load, planted, refusal, rows

BODY, SPACED = rows(12), rows(12, "{t} {x}")
BY_POSITION = {"columns": {"t": 1, "x": 2}}


def sheet_of(text, wanted=(), **data):
    return read_sheet("data.csv", text.encode(), Data(**data), wanted)


HEADED = {
    "far above, over comments": "t,x\n" + "# a remark\n" * 8 + BODY,
    "far above, over settings": "t,x\n" + "".join(f"gain {n},2\n" for n in range(8)) + BODY,
    "over a rule": "t,x\n===,===\n" + BODY,
    "over a comment in prose": "t,x\n# made, by hand\n" + BODY,
    "after a label": "Columns: t x\n" + SPACED,
    "over prose": "t x\nall values are raw\n" + SPACED,
    "below a title with another delimiter": "Tank; cold\nt,x\n" + BODY,
    "repeated": "t,x\n" + rows(2) + "\nt,x\n" + rows(10, start=2),
    "above a comment among the rows": "t,x\n" + rows(2) + "\n# time,y\n" + rows(10, start=2),
    "above a setting among the rows": "t,x\n" + rows(2) + "\ntime,7\n" + rows(10, start=2),
    "above words late among the rows": "t,x\n" + rows(7) + "\ntime,up\n" + rows(5, start=7),
    "above words with no time": "t,x\n" + rows(2) + "\nlid,open\n" + rows(10, start=2),
    "right below a table with no time": "in,out\n1,0.5\nt,x\n" + BODY,
    "below a setting and a row": "time,7\n1,0.5\nt,x\n" + BODY,
}


@pytest.mark.parametrize("text", HEADED.values(), ids=HEADED)
def test_the_header_is_found_unaided(text):
    sheet = sheet_of(text)
    assert sheet.headers == ("t", "x")
    assert [float(cell) for cell in sheet.cells[0]] == planted(12)["t"]


HEADLESS = {
    "words too far above": "operator,Ann\n" + "Title\n" * 6 + BODY,
    "a comment with a number": "# rate,100\n" + BODY,
    "a setting of another width": "rate,100,Hz\n" + BODY,
    "a title among spaces": "Cooling of a cup\n" + SPACED,
    "a setting among spaces": "rate 100\n" + SPACED,
    "a rule": "===,===\n" + BODY,
    "missing values": "NA,NA\n" + BODY,
}


@pytest.mark.parametrize("text", HEADLESS.values(), ids=HEADLESS)
def test_a_line_of_words_need_not_be_a_header(text):
    sheet = sheet_of(text)
    assert sheet.headers == ("", "")
    assert sheet.cells[1][-12:].tolist() == planted(12)["x"]


@pytest.mark.parametrize("above", ["x,3\n", "# t,x,5\n"])
def test_a_setting_or_a_comment_that_uses_the_names_does_not_outrank_the_header(above):
    assert sheet_of(above + "a,b\n" + BODY, {"t", "x"}).headers == ("a", "b")


def test_the_names_of_the_config_are_sought_below_a_long_table():
    assert lists(load("time,gain\n" + rows(60) + "t,x\n" + BODY)) == planted(12)


def test_a_table_with_fewer_of_the_names_does_not_replace_the_first():
    text = "a,x\n" + rows(2) + "time,b\n" + rows(10, start=2)
    assert sheet_of(text, {"t", "x"}).headers == ("a", "x")


def test_rows_above_a_header_are_reported_unless_the_config_names_it():
    text = "7,8\nt,x\n" + BODY
    assert "(line 1)" in sheet_of(text).notices[0].message
    assert sheet_of(text, {"t", "x"}).notices == ()


@pytest.mark.parametrize(
    ("text", "data", "headers", "first"),
    [
        ("a,b\n" + BODY, {"header": False}, ("", ""), 2),
        ("rate,1,2\n" + BODY, {"header": False}, ("", ""), 2),
        ("Title\n7,8\n" + BODY, {"header": True, "skip_rows": 1}, ("7", "8"), 3),
        ("a,5\nt,x\n" + BODY, {"header": True, "skip_rows": 0}, ("a", "5"), 3),
        ("a,b\nt,x\n" + BODY, {"header": True}, ("t", "x"), 3),
        ("a,b\nt,x\n" + BODY, {"skip_rows": 0}, ("a", "b"), 3),
        ("# a,b\nt,x\n" + BODY, {"skip_rows": 0}, ("t", "x"), 3),
        ("a,5\nt,x\n" + BODY, {"skip_rows": 0}, ("t", "x"), 3),
        (BODY, {"skip_rows": 0}, ("", ""), 1),
    ],
)
def test_header_and_skip_rows(text, data, headers, first):
    sheet = sheet_of(text, **data)
    assert (sheet.headers, sheet.line[0]) == (headers, first)


def test_nothing_below_skip_rows_is_passed_over_in_silence_if_there_is_no_header():
    assert "(line 1)" in sheet_of("a,b\n" + BODY, header=False, skip_rows=0).notices[0].message


@pytest.mark.parametrize(
    ("below", "units"),
    [("s,m\nch1,ch2\n", ["s", "m"]), ("--,--\ns,1\n", ["s", "1"]), ("t,x\n", [])],
)
def test_the_units_are_the_first_words_below_the_header(below, units):
    sheet = sheet_of("t,x\n" + below + BODY, header=True, skip_rows=0)
    assert (list(sheet.units.values()), len(sheet.line)) == (units, 12)


def test_an_index_without_a_name():
    printed = "    t    x\n" + rows(12, "{t}   {t}  {x}")
    assert sheet_of(printed, {"t", "x"}).headers == ("", "t", "x")
    assert sheet_of(",x\n" + BODY).headers == ("", "x")


@pytest.mark.parametrize("text", ["t x\n" + rows(12, "{t} {t} {x}"), "t x y z\n" + SPACED])
def test_names_that_spaces_do_not_place_over_their_columns_are_refused(text):
    with pytest.raises(InputError, match="the header on line 1 has"):
        sheet_of(text, {"t", "x"})


def test_a_preamble_that_is_too_long_names_the_remedy():
    assert "data.skip_rows to the number" in refusal("note\n" * 5_000 + BODY, BY_POSITION)


def test_the_dialect_says_where_the_table_lay():
    dialect = sheet_of("t;x\ns;m\n" + rows(12, "{t};{t},5") + "End\n").source.dialect
    assert dialect == {
        "encoding": "utf-8",
        "delimiter": "semicolon",
        "decimal": "comma",
        "header": "line 1",
        "units": "line 2",
        "data": "lines 3 to 14",
        "footer": "from line 15",
    }


@pytest.mark.parametrize("above", ["7\n", "7,8,9\n", "NA,NA\n"])
def test_a_line_that_is_not_quite_a_row_is_a_preamble(above):
    sheet = sheet_of(above + "t,x\n" + BODY)
    assert (sheet.headers, sheet.notices) == (("t", "x"), ())


def test_a_one_in_the_first_row_is_no_unit():
    assert lists(load("t,x,a,b\n" + "1,1,m,s\n" * 3))["x"] == [1, 1, 1]
    assert lists(load("t,x,y\n1,1,ERR\n2,2,2\n3,3,3\n"))["x"] == [1, 2, 3]
