"""The decorator for compiled loops: cached on disk, and free of the interpreter lock."""

import logging
import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from subtsbr_cli.errors import brief

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. Infinities stay meaningful, unlike under full fastmath.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp"}}


class _Announcer(event.Listener):  # type: ignore[misc]
    """Says once why a first run is slow."""

    announced = False
    cached = True

    def on_start(self, started: Any) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith(f"{__package__}.")
        if ours and not self.announced:
            self.announced = True
            logging.getLogger("subtsbr").info(
                "Compiling the kernel, which can take a minute. %s",
                "Later runs reuse it."
                if self.cached
                else "Set NUMBA_CACHE_DIR to a writable folder to keep it for later runs.",
            )

    def not_kept(self, error: Exception) -> None:
        if self.cached:
            self.cached = False
            logging.getLogger("subtsbr").info(
                "The compiled kernel could not be kept (%s). Set NUMBA_CACHE_DIR to a folder with "
                "room, to save compiling it again.",
                brief(error),
            )

    def on_end(self, ended: Any) -> None:
        """Numba requires this method."""


_announcer = _Announcer()
event.register("numba:compile", _announcer)


class _Checksummed:
    """Numba's cache files, with a checksum: damaged machine code would load, and then crash."""

    def __init__(self, files: Any) -> None:
        self._files = files
        self.flush = files.flush

    def save(self, key: Any, data: Any) -> None:
        content = dumps(data)
        self._files.save(key, (zlib.crc32(content), content))

    def load(self, key: Any) -> Any:
        checksum, content = self._files.load(key) or (None, b"")
        return pickle.loads(content) if checksum == zlib.crc32(content) else None


class _Cache(FunctionCache):  # type: ignore[misc]
    """Only ever saves time: what cannot be read is compiled again, and need not be written."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file: Any = _Checksummed(self._cache_file)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # A damaged pickle can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        try:
            super().save_overload(signature, data)
        except Exception as error:
            _announcer.not_kept(error)


def compiled(function: Function) -> Function:
    dispatcher = numba.njit(**_OPTIONS)(function)
    try:
        dispatcher._cache = _Cache(function)
    except (RuntimeError, OSError, AttributeError):
        # No cache folder can be written, or Numba has changed how it caches.
        _announcer.cached = False
    return cast(Function, dispatcher)
