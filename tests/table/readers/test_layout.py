import pytest

from subtsbr_cli.config.data import Data
from subtsbr_cli.table.readers.text import bulk
from subtsbr_cli.table.readers.text.delimited import read_sheet
from tests.table.loading import lists, load, planted, refusal, rows

BODY = rows(12)
# Each text, and the line of its first row.
CLEAN = {
    "semicolons": ("t;x\n" + rows(12, "{t};{t},5"), 2),
    "sep line": ("sep=|\nt|x\n" + rows(12, "{t}|{x}"), 3),
    "tabs": ("t\tx\tnote\n" + rows(12, "{t}\t{x}\trun 3 of 5"), 2),
    "aligning tabs": ("t\tx\n" + rows(12, "{t}\t\t{x}"), 2),
    "aligned spaces": ("   t      x\n" + rows(12, "{t:4} {x:6} "), 2),
    "spaces and decimal commas": ("t x\n" + rows(12, "{t},0 {t},5"), 2),
    "quoted among spaces": ("note t x\n" + rows(12, '"a b" {t} {x}'), 2),
    "padded": (" t , x \n" + rows(12, " {t} , {x} "), 2),
    "all quoted": ('"t", "x"\n' + rows(12, '"{t}", "{x}"'), 2),
    "quoted decimal commas": ("t,x\n" + rows(12, '{t},"{t},5"'), 2),
    "trailing separators": ("t,x\n" + rows(12, "{t},{x},") + ",,\n,,\n", 2),
    "separator after the header": ("t,x,\n" + BODY, 2),
    "numpy header": ("# made by hand\n# t x\n" + rows(12, "{t} {x}"), 3),
    "comments": ("# a,b\nt,x\n// begin\n" + BODY + "% done\n", 4),
    "inline comments": ("t,x\n" + rows(12, "{t},{x} # fine"), 2),
    "code fence": ("```csv\nt,x\n" + BODY + "```\n", 3),
    "title": ("Trial 3\n\nt,x\n" + BODY + "\nEnd of log\n", 4),
    "settings": ("probe,K-type\nrate,1\nx,3\nt,x\n" + BODY, 5),
    "long settings": ("".join(f"key{n},{n}\n" for n in range(900)) + "t,x\n" + BODY, 902),
    "calibration table": ("in,out\n1,0.5\n2,0.7\n\nt,x\n" + BODY, 6),
    "bare numbers above": ("12,2\nt,x\n" + BODY, 3),
    "group names": ("Clock,Probe\nt,x\n" + BODY, 3),
    "units": ("t,x\ns,m/s\n" + BODY, 3),
    "units and a rule": ("t x\n[s] [1]\n--- ---\n" + rows(12, "{t} {x}"), 4),
    "oscilloscope": ("t,x,Start,Step\nSecond,Volt,-6e-3,1e-5\n" + rows(12, "{t},{x},"), 3),
    "row names from R": ('"t","x"\n' + "".join(f'"{t + 1}",{t},{t}.5\n' for t in range(12)), 2),
    "index from pandas": (",t,x\n" + rows(12, "{t},{t},{x}"), 2),
    "numbers as headers": ("t,450,x\n" + rows(12, "{t},1,{x}"), 2),
    "header over two lines": ('t,x,"long\nnote"\n' + rows(12, "{t},{x},a"), 3),
    "inch marks": ("pipe,t,x,other\n" + rows(12, '5" pipe,{t},{x},6" pipe'), 2),
    "stray quotes": ("t,x,note\n" + rows(12, '{t},{x},"'), 2),
    "notes on some rows": ("t,x\n" + rows(5) + "5,5.5,door opened\n" + rows(6, start=6), 2),
    "a column that ends": ("t,x,y\n" + rows(8, "{t},{x},1") + rows(4, start=8), 2),
    "a column that ends early": ("t,x,y\n" + rows(3, "{t},{x},1") + rows(9, start=3), 2),
    "labels like comments": ("run,t,x\n" + rows(12, "#1,{t},{x}"), 2),
    "counter called #": ("#,t,x\n" + rows(12, "{t},{t},{x}"), 2),
}


@pytest.mark.parametrize(("text", "first"), CLEAN.values(), ids=CLEAN)
def test_every_layout_gives_the_same_table(text, first):
    table = load(text)
    assert lists(table) == planted(12)
    assert table.line.tolist() == list(range(first, first + 12))
    assert table.notices == ()


@pytest.mark.parametrize("text", [text for text, _ in CLEAN.values()], ids=CLEAN)
def test_the_header_is_found_without_a_config_to_go_by(text):
    sheet = read_sheet("data.csv", text.encode(), Data())
    assert {"t", "x"} <= set(sheet.headers)
    assert len(sheet.line) == 12


@pytest.mark.parametrize(
    "header", ["Time (s) Big height (m)", "Time (s)   Big height (m)", "Time (s)\tBig height (m)"]
)
def test_headers_with_spaces_over_aligned_columns(header):
    text = header.replace(") Big height", ") Big_height") + "\n" + rows(12, "{t} {x}")
    assert lists(load(text, {"columns": {"t": "Time (s)", "x": 2}})) == planted(12)


@pytest.mark.parametrize("above", ["", "Trial three\n", "# two words, here\n", "12\n", "rate,1\n"])
def test_no_header(above):
    assert lists(load(above + BODY, {"columns": {"t": 1, "x": 2}})) == planted(12)


def test_a_bad_cell_does_not_make_the_first_row_a_header():
    table = load("0,ERR\n" + rows(11, start=1), {"columns": {"t": 1, "x": 2}})
    assert lists(table)["x"][:2] == [None, 1.5]


def test_given_keys_overrule_detection():
    columns = {"columns": {"t": 1, "x": 2}}
    assert lists(load("7,8\n" + BODY, columns, skip_rows=1, header=False)) == planted(12)
    assert lists(load("0,1\n" + BODY, {"columns": {"t": "0", "x": "1"}}, header=True)) == planted(
        12
    )
    assert lists(load("t,x\n7,8\nt,x\n" + BODY, skip_rows=2)) == planted(12)
    assert lists(load("t::x\n" + rows(12, "{t}::{x}"), delimiter="::")) == planted(12)
    assert lists(load("t\tx\n" + rows(12, "{t}\t{x}"), delimiter="tab")) == planted(12)


@pytest.mark.parametrize("block", [40, 1 << 20])
def test_lines_are_true_after_gaps_and_quoted_line_breaks(block, monkeypatch):
    monkeypatch.setattr(bulk, "BLOCK_BYTES", block)
    form = "{t},{x},a"
    table = load(
        "t,x,note\n"
        + rows(4, form)
        + '\n   \n# pause\n4,4.5,"two,\n""lines"""\nt,x,note\n'
        + rows(7, form, start=5),
        run="note",
    )
    assert lists(table) == planted(12)
    assert table.line.tolist() == [2, 3, 4, 5, 9, *range(12, 19)]
    assert table.run_labels == ("note=a", 'note=two, "lines"')
    assert table.notices == ()


@pytest.mark.parametrize(
    "line", ["6", "6,6.57,7.5", "ERROR: timeout", "ERR,ERR", "gain,2.5", "Subtotal,18", "6,mean"]
)
def test_damage_is_dropped_and_reported(line):
    table = load("t,x\n" + rows(6) + line + "\n" + rows(6, start=6))
    assert lists(table) == planted(12)
    (notice,) = table.notices
    assert notice.code == "rows_dropped"
    assert "1 line" in notice.message
    assert "(line 8)" in notice.message


def test_a_short_line_cannot_hide_a_long_one():
    table = load("t,x\n" + rows(6) + "6\n6,6.57,7.5\n" + rows(6, start=6))
    assert lists(table) == planted(12)
    assert "lines 8, 9" in table.notices[0].message


def test_a_blank_among_aligned_columns_shifts_nothing():
    text = "t x y\n" + rows(6, "{t} {x} 9") + "6     9\n" + rows(6, "{t} {x} 9", start=6)
    assert lists(load(text)) == planted(12)


def test_a_subtotal_among_labelled_rows_is_dropped():
    text = "label,t,x\n" + rows(6, "a,{t},{x}") + "Mean,2.5,3\n" + rows(6, "b,{t},{x}", start=6)
    table = load(text)
    assert lists(table) == planted(12)
    assert "(line 8)" in table.notices[0].message


@pytest.mark.parametrize(
    "footer", ["Total,66,72\n", "mean,5.5,6\nstd,3.6,3.6\n", "\nStatistics,,\nn,lo,hi\na,0,11\n"]
)
def test_a_footer_never_becomes_data(footer):
    table = load("label,t,x\n" + rows(12, "a,{t},{x}") + footer)
    assert lists(table) == planted(12)
    assert table.notices[0].code == "rows_dropped"


def test_runs_named_like_a_summary_or_unlike_the_others_are_data():
    for label in ("max", "control"):
        text = "run,t,x\n" + rows(8, "1,{t},{x}") + rows(4, label + ",{t},{x}", start=8)
        assert lists(load(text)) == planted(12)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("t,x\n", {}, "no rows"),
        ("t,x\n" + rows(12, "{t},0,{t},5"), {}, "decimal comma"),
        ("t,x\n" + BODY + "x,t\n" + BODY, {}, "line 14 starts a second table"),
        ("1," * 30_000, {}, "20,000 cells"),
        ("t,x\n" + BODY, {"skip_rows": 40}, "data.skip_rows"),
        ("t,x\n" + BODY, {"delimiter": "7"}, "data.delimiter"),
        ("t,x\n" + BODY, {"delimiter": ";"}, "data.delimiter"),
    ],
    ids=["no rows", "split numbers", "two tables", "wide", "skipped", "digit", "wrong delimiter"],
)
def test_refusals(text, options, words):
    assert words in refusal(text, **options)
