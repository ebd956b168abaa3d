"""One file's bytes to sheets, whatever its format."""

from collections.abc import Collection
from dataclasses import replace

from subtsbr_cli.config.data import Data
from subtsbr_cli.errors import InputError, listing, shown, suggest
from subtsbr_cli.table.readers.complex_values import split_complex
from subtsbr_cli.table.readers.compression import decompress
from subtsbr_cli.table.readers.formats import TEXT, FileFormat, identify
from subtsbr_cli.table.sheet import NoTableError, ReadRequest, Sheet, Tables, source_name
from subtsbr_cli.table.sources import content_hash
from subtsbr_cli.table.table import Source
from subtsbr_cli.table.vocabulary import folded, matcher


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
        with file_format.reading():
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
        hint = suggest(str(asked), names)
        raise InputError(f"data.sheet: there is no sheet {shown(asked)}. {hint}")
    return matches


def _chosen(tables: Tables, file_format: FileFormat, asked: Collection[str | int]) -> list[Sheet]:
    """A sheet with no table is passed over, unless it alone was asked for."""
    sheets: dict[str, Sheet] = {}
    for names in [_names(entry, list(tables)) for entry in asked] or [list(tables)]:
        for name in names:
            try:
                with file_format.reading():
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
