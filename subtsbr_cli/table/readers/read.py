"""One file's bytes to sheets, whatever its format."""

import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace

from subtsbr_cli.config.data import Data
from subtsbr_cli.errors import (
    InputError,
    SubtsbrError,
    brief,
    listing,
    missing_extra,
    shown,
    suggest,
)
from subtsbr_cli.table.readers.complex_values import split_complex
from subtsbr_cli.table.readers.compression import decompress
from subtsbr_cli.table.readers.formats import TEXT, FileFormat, identify
from subtsbr_cli.table.sheet import NoTableError, ReadRequest, Sheet, Tables, source_name
from subtsbr_cli.table.sources import content_hash
from subtsbr_cli.table.table import Source
from subtsbr_cli.table.vocabulary import folded, matcher


@contextmanager
def _reading(file_format: FileFormat) -> Iterator[None]:
    """Whatever another library raises over a file's bytes becomes a refusal of that file."""
    if file_format is TEXT:
        yield
        return
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (SubtsbrError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except ImportError:
        raise missing_extra(f"reading this {file_format.name} file", "formats") from None
    except BaseException as error:  # A panic in a Rust library is no Exception.
        raise InputError(
            f"this {file_format.name} file cannot be read ({brief(error)}). It may be damaged, cut "
            "short or protected by a password. Save it again, or export it as CSV."
        ) from None


def read_sheets(
    path: str, raw: bytes, data: Data, wanted: Collection[str] = (), *, sample: int | None = None
) -> list[Sheet]:
    """The sheets that `data.sheet` chooses from the file called `path`.

    `wanted` are headers to expect, which help to find the table. With no `data.sheet` there must
    be just one, unless a `sample` of about that many cells from each is asked for.
    """
    try:
        content, compression = decompress(raw)
        file_format = identify(content)
        with _reading(file_format):
            tables = file_format.module().tables(content, ReadRequest(path, data, wanted, sample))
        sheets = _chosen(tables, file_format, data.sheet or ())
        if not (data.sheet or sample):
            sheets = [_only(sheets, wanted)]
    except InputError as error:
        raise InputError(f"{source_name(path)}: {error}") from None
    entries = {
        "format": None if file_format is TEXT else file_format.name,
        "compression": compression,
        "sheet": listing(sheet.part for sheet in sheets),
        **sheets[0].source.dialect,
    }
    dialect = {key: value for key, value in entries.items() if value}
    source = Source(path, "" if sample else content_hash(raw), dialect)
    return [split_complex(replace(sheet, source=source)) for sheet in sheets]


def _names(asked: str | int, names: list[str]) -> list[str]:
    if names == [""]:
        raise InputError("this file has no sheets to choose from. Remove data.sheet.")
    if isinstance(asked, int):
        matches = names[asked - 1 : asked]
    else:
        matches = [asked] if asked in names else list(filter(matcher(asked), names))
    if not matches:
        raise InputError(
            f"data.sheet: there is no sheet {shown(asked)}. {suggest(str(asked), names)}"
        )
    return matches


def _chosen(tables: Tables, file_format: FileFormat, asked: Collection[str | int]) -> list[Sheet]:
    """A sheet with no table is passed over, unless it alone was asked for."""
    sheets: dict[str, Sheet] = {}
    for names in [_names(entry, list(tables)) for entry in asked] or [list(tables)]:
        for name in names:
            try:
                with _reading(file_format):
                    sheets[name] = replace(tables[name](), part=name)
            except InputError as error:
                if len(names) == 1 or not isinstance(error, NoTableError):
                    prefix = f"sheet {shown(name)}: " if name else ""
                    raise InputError(f"{prefix}{error}") from None
    if not sheets:
        raise InputError(
            "no sheet holds rows of numbers. One needs a row for each measurement and a column "
            "for each variable."
        )
    return list(sheets.values())


def _only(sheets: list[Sheet], wanted: Collection[str]) -> Sheet:
    """The one sheet that has the most of the `wanted` headers."""
    keys = set(map(folded, wanted))
    hits = [len(keys.intersection(map(folded, sheet.headers))) for sheet in sheets]
    best = [sheet for sheet, count in zip(sheets, hits, strict=True) if count == max(hits)]
    if len(best) > 1:
        raise InputError(
            f"several sheets hold a table: {listing(shown(sheet.part) for sheet in best)}. Name "
            "one in data.sheet, or set it to '*' to take each as a run."
        )
    return best[0]
