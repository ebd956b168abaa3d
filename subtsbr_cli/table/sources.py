"""Finds the files that `data.path` names and reads their bytes."""

import glob
import re
import sys
from io import BufferedIOBase
from pathlib import Path
from typing import IO

from subtsbr_cli.config.schema import Config
from subtsbr_cli.errors import InputError
from subtsbr_cli.limits import MAX_DATA_BYTES

STANDARD_INPUT = "-"
# Leads to the file that a shell redirected to standard input, if it did.
STANDARD_INPUT_FILE = Path("/dev/stdin")
# Streams are read in pieces of this size, so that an endless one is refused at the limit.
READ_BYTES = 1 << 20


def _natural(path: Path) -> list[tuple[int, str]]:
    """A sort key that puts run2 before run10."""
    parts = re.split(r"([0-9]+)", str(path))
    return [(int(part), part) if place % 2 else (0, part) for place, part in enumerate(parts)]


def _matches(entry: str, folder: Path) -> list[Path]:
    """Relative to `folder`, unless `entry` is absolute."""
    try:
        pattern = Path(entry).expanduser() if entry.startswith("~/") else Path(entry)
        literal = folder / pattern
        if literal.is_dir():
            raise InputError(
                f"data.path: {literal} is a folder. Name a file, or several as in "
                f"{pattern / '*.csv'}."
            )
        if literal.exists():
            return [pattern]
        # Unlike Path.glob, this takes absolute patterns and leaves hidden files out.
        names = glob.glob(str(pattern), root_dir=folder, recursive=True)  # noqa: PTH207
        found = [Path(name) for name in names if not (folder / name).is_dir()]
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"data.path: cannot read {entry!r} ({cause}). Check the path.") from None
    if not found:
        raise InputError(
            f"data.path: no file matches {literal}. Check the path; in a config it is relative "
            "to the config's folder."
        )
    return sorted(found, key=_natural)


def _entries(config: Config) -> list[Path | None]:
    """Each source once, in order. None is standard input."""
    found: dict[Path | None, Path | None] = {}
    for entry in config.data.path:
        if entry == STANDARD_INPUT:
            found[None] = None
        else:
            for path in _matches(entry, config.folder):
                found.setdefault((config.folder / path).resolve(), path)
    return list(found.values())


def data_paths(config: Config) -> tuple[Path, ...]:
    """The files that `data.path` resolves to, without standard input."""
    return tuple(config.folder / path for path in _entries(config) if path is not None)


def read_bytes(path: Path | None) -> bytes:
    """The content of a file or, for None, of standard input."""
    name = "standard input" if path is None else str(path)
    too_large = InputError(
        f"{name}: a data file may hold at most {MAX_DATA_BYTES:,} bytes. Split it or thin it."
    )
    try:
        if path is None:
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError(
                    "Nothing is piped to standard input. Pipe the data, or name a file."
                )
            content = read_bounded(sys.stdin.buffer)
        elif path.stat().st_size > MAX_DATA_BYTES:
            raise too_large
        else:
            with path.open("rb") as file:
                content = read_bounded(file, path.stat().st_size)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{name}: cannot read the file ({cause}). Check the path.") from None
    if content is None:
        raise too_large
    return content


def read_bounded(stream: IO[bytes] | BufferedIOBase, expected: int = 0) -> bytes | None:
    """All of `stream`, or None once it passes the limit."""
    pieces: list[bytes] = []
    total = 0
    while total <= MAX_DATA_BYTES:
        piece = stream.read(max(expected - total, READ_BYTES))
        if not piece:
            return b"".join(pieces)
        pieces.append(piece)
        total += len(piece)
    return None


def read_contents(config: Config, piped: bytes | None = None) -> dict[str, bytes]:
    """The raw bytes of each source, by `Source.path`. `piped` is standard input, if already read.

    Paths stay relative to the config, so that a result does not depend on the working folder.
    """
    contents = {}
    for path in _entries(config):
        if path is None:
            contents[STANDARD_INPUT] = read_bytes(None) if piped is None else piped
        else:
            contents[str(path)] = read_bytes(config.folder / path)
    return contents
