import csv
import gzip
import io
from datetime import datetime, timedelta

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from subtsbr_cli.errors import InputError
from tests.table.loading import load

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)

NUMBERS = st.floats(-1e9, 1e9).map(lambda value: round(value, 4))
NOTES = st.text(st.sampled_from("ab é,;|\t\"'#\n"), max_size=8).map(lambda text: f"notes{text}")
PIECES = [
    *("0", "1", "12", "345", "1.5", "1,234", "e9", "e999", "9" * 400, "-", ".", "NA", "inf", "V"),
    *(",", ",", ";", "\t", " ", "|", '"', "\n", "\n", "\n", "\r", "\0", "\x1f", "\x85", "#", "é"),
    *("t", "x", "x_t", "t,x\n", "1,2\n", "3,4.5\n", "sep=", "Total", "True", "\ufeff", "\u00a0"),
    *("2024-03-17", "01/02/03", "31/31/99", "12:30", "23:59:59", ":", "T", "Z", "PM", "Mar"),
]
FILES = st.one_of(
    st.binary(max_size=60),
    st.lists(st.sampled_from(PIECES), max_size=40).map("".join).map(str.encode),
    st.lists(st.sampled_from(PIECES), max_size=40).map(
        lambda some: ("t,x\n" + "".join(some)).encode()
    ),
)
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "delimiter": st.sampled_from([",", ";", " ", "", "::", "#", "é", "\\"]),
        "decimal": st.sampled_from(".,"),
        "thousands": st.sampled_from([".", ",", "", "_"]),
        "skip_rows": st.integers(0, 3),
        "header": st.booleans(),
        "date_order": st.sampled_from(["dmy", "mdy", "ymd"]),
    },
)


@seeded
@given(
    records=st.lists(st.tuples(NUMBERS, NOTES), min_size=2, max_size=40),
    order=st.permutations(["t", "x", "note"]),
    delimiter=st.sampled_from(",;\t| "),
    marks=st.sampled_from([".", ",", ".,", ",.", ", "]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    above=st.sampled_from(["", "Trial 3\n\n", "# a, b; c\n", "rate,1\n1,2\n"]),
    below=st.sampled_from(["", "\n\n", "End of log\n"]),
    compress=st.booleans(),
)
def test_a_table_in_any_dialect_reads_back_equal(
    records, order, delimiter, marks, quoting, ending, encoding, above, below, compress
):
    def spelt(value):
        return f"{value:,.4f}".translate({ord("."): marks[0], ord(","): marks[1:]})

    text = io.StringIO()
    writer = csv.DictWriter(text, order, delimiter=delimiter, quoting=quoting, lineterminator="\n")
    text.write(above)
    writer.writeheader()
    lines = []
    for t, (x, note) in enumerate(records):
        lines.append(text.getvalue().count("\n") + 1)
        note = note.replace("\t", " ") if delimiter == " " else note
        writer.writerow({"t": spelt(t / 4), "x": spelt(x), "note": note})
    raw = (text.getvalue() + below).replace("\n", ending).encode(encoding)
    table = load(gzip.compress(raw) if compress else raw)
    np.testing.assert_allclose(table.columns["x"], [x for x, _ in records], rtol=1e-14)
    assert table.columns["t"].tolist() == [t / 4 for t in range(len(records))]
    assert table.line.tolist() == lines
    assert table.notices == ()


@seeded
@given(
    start=st.datetimes(datetime(1970, 1, 1), datetime(2060, 1, 1)),
    offsets=st.lists(st.integers(0, 10**7), min_size=1, max_size=20),
    form=st.sampled_from(
        [
            ("%Y-%m-%dT%H:%M:%S.%f", None),
            ("%d.%m.%Y %H:%M:%S", "dmy"),
            ("%m/%d/%y %I:%M:%S %p", "mdy"),
            ("%a, %d %b %Y %H:%M:%S GMT", None),
        ]
    ),
)
def test_stamps_agree_with_the_calendar(start, offsets, form):
    stamps = [(start + timedelta(seconds=offset)).strftime(form[0]) for offset in offsets]
    table = load("t;x\n" + "".join(f"{stamp};1\n" for stamp in stamps), date_order=form[1])
    np.testing.assert_allclose(table.columns["t"], np.subtract(offsets, min(offsets)), rtol=1e-15)


@settings(seeded, max_examples=400)
@given(content=FILES, options=st.just({}) | OPTIONS, by_position=st.booleans())
def test_any_bytes_give_a_table_or_a_refusal(content, options, by_position):
    try:
        table = load(content, {"columns": {"t": 1, "x": 2}} if by_position else {}, **options)
    except InputError as error:
        assert str(error).startswith("data.csv: ")
        return
    assert {len(column) for column in table.columns.values()} == {len(table)}
    assert not any(np.isinf(column).any() for column in table.columns.values())
    assert (np.diff(table.line) > 0).all()
