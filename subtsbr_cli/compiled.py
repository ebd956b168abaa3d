"""The decorator for compiled loops: cached on disk, and free of the interpreter lock."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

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
                "Compiling the kernel, which takes a few seconds. %s",
                "Later runs reuse it."
                if self.cached
                else "Set NUMBA_CACHE_DIR to a writable folder to keep it for later runs.",
            )

    def on_end(self, ended: Any) -> None:
        """Numba requires this method."""


_announcer = _Announcer()
event.register("numba:compile", _announcer)


def compiled(function: Function) -> Function:
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        # Neither the install nor the user's cache folder can be written.
        _announcer.cached = False
        return cast(Function, numba.njit(**_OPTIONS)(function))
