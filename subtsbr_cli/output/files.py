"""Output files: checked before the work, and written whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from subtsbr_cli.errors import InputError, SubtsbrError

IMAGE_FORMATS = ("png", "svg", "pdf")
# Names for files that the shell has opened, perhaps to append.
_DESCRIPTORS = ("/dev/stdout", "/dev/stderr", "/dev/fd/")


def _is_stream(path: Path) -> bool:
    """A device or pipe, such as /dev/null, is written in place and never replaced."""
    return str(path).startswith(_DESCRIPTORS) or path.is_char_device() or path.is_fifo()


def _scratch(path: Path) -> Path:
    return path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.tmp")


def check_output(path: Path, inputs: Iterable[Path], option: str) -> None:
    """Refuse a `path`, given by `option`, that cannot be written or is one of `inputs`."""
    try:
        with suppress(FileNotFoundError):
            # Raises on a loop of links or a name that is too long, which the checks below miss.
            path.stat()
        if _is_stream(path):
            return
        if path.is_dir():
            raise InputError(f"{option} {path}: this is a folder. Name a file.")
        for source in inputs:
            if os.path.realpath(path) == os.path.realpath(source) or (
                path.exists() and os.path.exists(source) and path.samefile(source)  # noqa: PTH110
            ):
                raise InputError(
                    f"{option} {path}: this would overwrite {source}, which the command also "
                    "uses. Choose another path."
                )
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"{option} {path}: the file is read-only. Choose another path.")
        probe = _scratch(path.resolve())
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise InputError(
            f"{option} {path}: cannot write there ({error.strerror}). "
            "Create the folder or choose another path."
        ) from None


def image_format(path: Path) -> str:
    """The format that a plot's file name asks for."""
    if (name := path.suffix[1:].lower()) not in IMAGE_FORMATS:
        raise InputError(f"--plot {path}: end the name in one of: {', '.join(IMAGE_FORMATS)}.")
    return name


def write_atomically(path: Path, content: str | bytes) -> None:
    """Write beside `path` and rename, so that an interrupted run leaves the old file or none."""
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    try:
        if _is_stream(path):
            with path.open("ab") as stream:
                stream.write(data)
            return
        real = path.resolve()
        scratch = _scratch(real)
        try:
            with scratch.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if real.exists():
                shutil.copymode(real, scratch)
            scratch.replace(real)
        finally:
            scratch.unlink(missing_ok=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise SubtsbrError(
            f"Could not write {path} ({error.strerror}). Free some space or choose another path."
        ) from None
