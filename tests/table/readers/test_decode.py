import bz2
import gzip
import hashlib
import lzma

import numpy as np
import pytest

from subtsbr_cli.table.readers import compression
from tests.table.loading import lists, load, planted, refusal, rows

TEXT = "t,x\n" + rows(6)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_endings(encoding, ending):
    table = load(TEXT.replace("\n", ending).encode(encoding))
    assert lists(table) == planted(6)
    assert table.line.tolist() == [2, 3, 4, 5, 6, 7]


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("Température °C", "cp1252"),
        ("Температура", "cp1251"),
        ("Prędkość", "cp1250"),
        ("温度", "cp932"),
        ("温度", "gbk"),
        ("Größe", "mac_roman"),
    ],
)
def test_the_code_page_that_spells_the_header_is_chosen(header, encoding):
    content = (f"t,{header}\n" + rows(6)).encode(encoding)
    assert lists(load(content, {"columns": {"x": header}})) == planted(6)


def test_a_code_page_is_detected_from_labels():
    label = "первый опыт с холодной водой"
    content = ("t,x,note\n" + rows(6, "{t},{x}," + label)).encode("cp1251")
    assert load(content, run="note").run_labels == (f"note={label}",)


def test_one_legacy_byte_leaves_the_rest_utf8():
    content = "t,x,température\n".encode() + rows(3, "{t},{x},é").encode() + b"3,3.5,\xe9\n"
    assert load(content, run=3).run_labels == ("température=é",)


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed_files_are_hashed_as_stored(compress):
    raw = compress(TEXT.encode())
    table = load(raw)
    assert lists(table) == planted(6)
    assert table.sources[0].sha256 == hashlib.sha256(raw).hexdigest()


def test_the_decompressed_size_is_limited(monkeypatch):
    monkeypatch.setattr(compression, "MAX_DATA_BYTES", 1000)
    assert "when decompressed" in refusal(gzip.compress(("t,x\n" + rows(500)).encode()))


def test_padding_from_a_logger_is_ignored_but_never_joins_digits():
    table = load(TEXT.encode() + b"6,6\0\0\0.5\n" + b"\0" * 500 + b"\x1a")
    assert lists(table)["x"] == [*planted(6)["x"], None]


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (b"", {}, "empty"),
        (b"PK\x03\x04" + bytes(40), {}, ".xlsx"),
        (b"\xd0\xcf\x11\xe0" + bytes(40), {}, "Excel"),
        (np.random.default_rng(0).bytes(2000), {}, "binary"),
        (gzip.compress(TEXT.encode())[:-12], {}, "cut short"),
        (TEXT, {"encoding": "klingon"}, "data.encoding"),
        (TEXT, {"encoding": "hex"}, "data.encoding"),
        (b"t,x\n0,1\n\xff,2\n", {"encoding": "utf-8"}, "line 3"),
    ],
    ids=["empty", "xlsx", "xls", "random", "cut", "unknown", "not text", "wrong"],
)
def test_refusals_name_the_file_and_the_cause(content, options, words):
    message = refusal(content, **options)
    assert message.startswith("data.csv: ")
    assert words in message
