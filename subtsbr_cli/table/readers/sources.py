"""Finds the files that `data.path` names and reads their bytes."""

import glob
import hashlib
import re
import sys
from contextlib import nullcontext, suppress
from pathlib import Path

from subtsbr_cli.config.schema import TableSettings
from subtsbr_cli.errors import InputError
from subtsbr_cli.limits import MAX_DATA_BYTES
from subtsbr_cli.table.readers.compression import READ_BYTES
from subtsbr_cli.table.readers.file_formats import holds_large_array
from subtsbr_cli.table.readers.stored import FileHead

STANDARD_INPUT = "-"
# Leads to the file that a shell redirected to standard input, if it did.
STANDARD_INPUT_FILE = Path("/dev/stdin")


def content_hash(content: bytes) -> str:
    return content.sha256 if isinstance(content, FileHead) else hashlib.sha256(content).hexdigest()


def _natural_order(path: Path) -> list[tuple[int, str]]:
    """A sort key that puts run2 before run10."""
    parts = re.split(r"([0-9]+)", str(path))
    return [(int(part), part) if place % 2 else (0, part) for place, part in enumerate(parts)]


def _matches(entry: str, folder: Path) -> list[Path]:
    """Relative to `folder`, unless `entry` is absolute."""
    try:
        pattern = Path(entry).expanduser() if entry.startswith("~/") else Path(entry)
        literal = folder / pattern
        if literal.is_dir():
            fix = f"Name a file, or several as in {pattern / '*.csv'}."
            raise InputError(f"data.path: {literal} is a folder. {fix}")
        if literal.exists():
            return [pattern]
        # Unlike Path.glob, this takes absolute patterns and leaves hidden files out.
        names = glob.glob(str(pattern), root_dir=folder, recursive=True)  # noqa: PTH207
        files = [Path(name) for name in names if not (folder / name).is_dir()]
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"data.path: cannot read {entry!r} ({cause}). Check the path.") from None
    if not files:
        raise InputError(
            f"data.path: no file matches {literal}. Check the path; in a config it is relative "
            "to the config's folder."
        )
    return sorted(files, key=_natural_order)


def _entries(settings: TableSettings) -> list[Path | None]:
    """Each source once, in order. None is standard input."""
    by_target: dict[Path | None, Path | None] = {}
    for entry in settings.data.path:
        if entry == STANDARD_INPUT:
            by_target[None] = None
        else:
            for path in _matches(entry, settings.folder):
                by_target.setdefault((settings.folder / path).resolve(), path)
    return list(by_target.values())


def data_paths(settings: TableSettings) -> tuple[Path, ...]:
    """The files that `data.path` resolves to, without standard input."""
    return tuple(settings.folder / path for path in _entries(settings) if path is not None)


def read_source(path: Path | None, max_points: int) -> bytes:
    """As `read_bytes`, but only the head of a file that has an array of over `max_points`."""
    with suppress(OSError, ValueError):
        if path and path.is_file() and holds_large_array(head := FileHead.of(path), max_points):
            return head
    return read_bytes(path)


def read_bytes(path: Path | None) -> bytes:
    """The content of a file or, for None, of standard input."""
    name, total = path or "standard input", 0
    pieces: list[bytes] = []
    try:
        if path is None and (sys.stdin is None or sys.stdin.isatty()):
            raise InputError("Nothing is piped to standard input. Pipe the data, or name a file.")
        size = path.stat().st_size if path else 0
        with path.open("rb") if path else nullcontext(sys.stdin.buffer) as stream:
            # A pipe has no size, and may have no end.
            while max(size, total) <= MAX_DATA_BYTES:
                piece = stream.read(max(size - total, READ_BYTES))
                if not piece:
                    return b"".join(pieces)
                pieces.append(piece)
                total += len(piece)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{name}: cannot read the file ({cause}). Check the path.") from None
    raise InputError(
        f"{name}: a data file may hold at most {MAX_DATA_BYTES:,} bytes. Split it or thin it."
    )


def read_contents(settings: TableSettings, piped: bytes | None = None) -> dict[str, bytes]:
    """The raw bytes of each source, by `Source.path`. `piped` is standard input, if already read.

    Paths stay relative to the config, so that a result does not depend on the working folder.
    """
    contents = {}
    for path in _entries(settings):
        if path is None:
            contents[STANDARD_INPUT] = read_bytes(None) if piped is None else piped
        elif settings.variables.space:
            contents[str(path)] = read_source(settings.folder / path, settings.data.max_points)
        else:
            contents[str(path)] = read_bytes(settings.folder / path)
    return contents


def combined_hash(hashes: list[str]) -> str:
    """One file's own hash, or a hash of the hashes of several."""
    return hashes[0] if len(hashes) == 1 else hashlib.sha256("".join(hashes).encode()).hexdigest()
