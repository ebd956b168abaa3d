"""The decorator for compiled loops: cached on disk, and free of the interpreter lock.

Only `numba.njit` is relied on. The checks around its cache, and the note that a kernel is being
compiled, use Numba's internals, and are done without if a version of Numba has moved those.
"""

import logging
import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from subtsbr_cli.errors import brief

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. Infinities stay meaningful, unlike under full fastmath.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp"}}


class _Announcer:
    """Says once why a first run is slow. Numba calls `notify` when it compiles."""

    announced = False
    cached = True

    def notify(self, event: Any) -> None:
        try:
            module = event.data["dispatcher"].py_func.__module__
        except (AttributeError, KeyError):
            return
        if module.startswith(f"{__package__}.") and not self.announced:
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


_announcer = _Announcer()
with suppress(ImportError, AttributeError):
    from numba.core import event

    event.Listener.register(_Announcer)
    event.register("numba:compile", _announcer)


class _CheckedFiles:
    """Numba's cache files, each stored with its key under one checksum.

    Damaged machine code would load, and then crash. So would code for another signature or
    processor, which a file can hold when two machines write to one cache at once.
    """

    def __init__(self, files: Any) -> None:
        self._files = files
        self._dump = files._dump

    def __getattr__(self, name: str) -> Any:
        return getattr(self._files, name)

    def save(self, key: Any, data: Any) -> None:
        content = self._dump((key, data))
        self._files.save(key, (zlib.crc32(content), content))

    def load(self, key: Any) -> Any:
        checksum, content = self._files.load(key) or (None, b"")
        if checksum != zlib.crc32(content):
            return None
        stored_key, data = pickle.loads(content)
        return data if stored_key == key else None


class _ForgivingCache:
    """Numba's cache, made only ever to save time: what cannot be read or written is compiled."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache
        cache._cache_file = _CheckedFiles(cache._cache_file)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: Any, **options: Any) -> Any:
        try:
            return self._cache.load_overload(*arguments, **options)
        except Exception:  # A damaged pickle can raise anything.
            with suppress(OSError, AttributeError):
                self._cache.flush()
            return None

    def save_overload(self, *arguments: Any, **options: Any) -> None:
        try:
            self._cache.save_overload(*arguments, **options)
        except Exception as error:
            _announcer.not_kept(error)


def compiled(function: Function) -> Function:
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    except (RuntimeError, OSError):
        # No cache folder can be written.
        _announcer.cached = False
        return cast(Function, numba.njit(**_OPTIONS)(function))
    # If the internals have moved, Numba's plain cache stays.
    with suppress(AttributeError):
        dispatcher._cache = _ForgivingCache(dispatcher._cache)
    return cast(Function, dispatcher)
