"""Which lines below the header are rows, and which label the rows below them."""

import pytest

from tests.table.loading import lists, load, planted, refusal, rows

TOP, REST = rows(9), rows(3, start=9)
KEPT = {
    "after a blank line and the header again": f"t,x\n{TOP}\nt,x\n{REST}",
    "after a remark with no gap above it": f"t,x\n{TOP}pause\n{REST}",
    "after a gap and missing values": f"t,x\n{TOP}\nNA,NA\n{REST}",
    "after a remark that holds one of the names": f"t,x\n{TOP}x\n{REST}",
    "above a total and a blank line": f"t,x\n{TOP}{REST}\nEnd\n\nTotal,66\n",
    "beside a shifted line": f"t,x\n{TOP}8,err,ok\n{REST}",
    "beside a shifted line among spaces": "t x note\n"
    + rows(9, "{t} {x} ok")
    + "8 ok\n"
    + rows(3, "{t} {x} ok", start=9),
    "beside many short lines among spaces": "t x\n" + rows(12, "{t} {x}") + "7\n" * 4,
    "between stray quotes": 't,x,note\n0,0.5,5" pipe\n\n1,1.5,6"\n' + rows(10, "{t},{x},a", 2),
}


@pytest.mark.parametrize("text", KEPT.values(), ids=KEPT)
def test_all_the_rows_are_kept_and_no_others(text):
    columns = lists(load(text))
    pairs = [pair for pair in zip(columns["t"], columns["x"], strict=True) if pair != (None, None)]
    assert pairs == list(zip(*planted(12).values(), strict=True))


def test_a_caption_heads_no_footer_in_a_table_that_has_barely_begun():
    assert lists(load(f"t,x\n{rows(2)}\npause\n{rows(3, start=2)}")) == planted(5)


def test_a_row_of_missing_values_keeps_its_place():
    assert lists(load(f"t,x\n{TOP}NA,NA\n{REST}"))["x"][8:11] == [8.5, None, 9.5]


def test_a_rare_label_in_a_column_of_labels_is_no_setting():
    text = "run,t,x\n" + rows(9, "a,{t},{x}") + "b,9,ERR\n" + rows(2, "c,{t},{x}", start=10)
    assert lists(load(text))["t"] == planted(12)["t"]


def test_a_table_with_no_row_left_is_refused():
    assert "no rows of data" in refusal("t,x\n1,2\n\n\n", header=True, skip_rows=1)
    assert "no rows of data" in refusal("t,x\n1,2\n3\n", header=True, skip_rows=1)


@pytest.mark.parametrize(
    ("line", "gap"), [("9,9,9", 1), ("# 9,9", 0), ("pause", 0), ("Total,9", 0)]
)
def test_only_a_line_that_held_a_measurement_takes_a_step(line, gap):
    text = f"n,x\n{rows(4)}{line}\n{rows(8, start=4)}"
    assert lists(load(text, step=1))["t"][3:5] == [3, 4 + gap]


DATED = rows(4, "{t} Mar 2024", start=8).replace("\n", ",0.5\n")
CLOCKED = rows(4, "10:00:0{t},{x}")


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        (f"t,x\nPhase 1\n{TOP}Phase 2\n{REST}", ("block=Phase 1", "block=Phase 2")),
        (f"t,x\n# step 1\n{TOP}# step 2\n{REST}", ("data.csv",)),
        (f"Run 1\nBy Ann\nt,x\n{TOP}Run 2\n{TOP}", ("block=Run 1", "block=Run 2")),
        (f"t,x\n# cold\n{DATED}# hot\n{DATED}", ("block=cold", "block=hot")),
        ("t,x\n" + "10:00:00,1\n" * 4 + "# lid\n" + "10:00:00,1\n" * 4, ("data.csv",)),
        (f"t,x\n# cold\n{CLOCKED}# hot\n{CLOCKED}", ("block=cold", "block=hot")),
        (
            f"t,x\n# a\n{TOP}# hot\n{TOP}# hot\n{TOP}",
            ("block=a (1)", "block=hot (2)", "block=hot (3)"),
        ),
        (f"t,x\n# x = 1\n{TOP}# x = 2\n{TOP}", ("block=x = 1", "block=x = 2")),
        (f"t,x\n# p = 1\n{TOP}# q = 2\n{TOP}", ("block=p = 1", "block=q = 2")),
        (f"t,x\n# cold\n{TOP}# q = 2\n{TOP}", ("block=cold", "block=q = 2")),
        ("t,x\n" + rows(12, "sample {t}\n{t},{x}"), ("data.csv",)),
    ],
    ids=range(11),
)
def test_captions(text, labels):
    assert load(text).run_labels == labels


@pytest.mark.parametrize(
    ("text", "data"),
    [
        ("t, x\n" + rows(12, "{t}, {x}"), {"delimiter": ", "}),
        ("t x\n" + rows(12, "{t} {x}"), {"delimiter": " "}),
        ("t\tx\tnote\n" + rows(12, "{t}\t{x}\tat 1000 2000"), {}),
        ("sep=;\nt,x\n" + rows(12), {"delimiter": ","}),
        ("t,x,note\n" + rows(12, "{t},{x},at 10000 20000 30000"), {}),
        ("t x note\n" + rows(12, '{t}\t{x} "a b"'), {"delimiter": "spaces"}),
        ("t,x\n" + rows(12).rstrip(), {}),
        ("t,x\n" + rows(12, "{t},{x}") + "# t=1 x=2\n" * 60, {}),
    ],
    ids=range(8),
)
def test_delimiters(text, data):
    assert lists(load(text, **data)) == planted(12)


def test_a_stamp_does_not_overwrite_a_value_named_time():
    text = rows(9, "[10:00:0{t}] time={x}")
    assert lists(load(text, {"columns": {"t": "stamp", "x": "time"}})) == planted(9)


def test_a_wide_table_reads_as_a_narrow_one_does():
    header = "t,x" + ",y" * 600 + "\n"
    table = load(header + rows(2, "{t},{x}" + ",1" * 600 + "\n"))
    assert (lists(table), table.line.tolist()) == (planted(2), [2, 4])


def test_text_cut_within_a_character_and_a_lone_western_letter():
    assert lists(load(f"t,x\n{TOP}".encode("utf-16") + b"\x39"))["x"][:9] == planted(9)["x"]
    content = ("t,x,note\n" + rows(4, "{t},{x},à")).encode("cp1252")
    assert load(content, run="note").run_labels == ("note=à",)


@pytest.mark.parametrize(
    "text",
    [
        "t,x\n" + rows(4) + "Run 2\nt,x\n" + rows(8, start=4),
        "# t,x\n" + rows(4) + "t,x\n" + rows(8, start=4),
        "t,x,y\n" + rows(4, "{t},{x},1") + "x,t\n" + rows(8, "{t},{x},1", start=4),
    ],
)
def test_the_header_again_or_a_few_of_its_words_start_no_second_table(text):
    assert lists(load(text)) == planted(12)


def test_a_row_is_kept_though_the_preamble_has_the_same_numbers():
    assert lists(load("3,3.5\nt,x\n" + rows(3) + "3,3.5,\n" + rows(8, start=4))) == planted(12)


def test_lone_numbers_do_not_vote_for_a_delimiter_that_they_lack():
    text = "Tank; cold\nt,x\n" + rows(12, "{t},{t}")
    assert lists(load(text))["x"] == planted(12)["t"]
