"""Worker processes, for work that holds the interpreter lock: whole configs and sweep cells.

Each worker has a pipe of its own. When one is killed, only its item is lost, and it is known which;
`concurrent.futures` would give up on them all.
"""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from multiprocessing.connection import wait
from typing import Any

from subtsbr_cli.errors import SubtsbrError
from subtsbr_cli.inference.subtsbr import load_kernel
from subtsbr_cli.workers import Item, Serial, Shared, Value

# Windows can wait on no more pipes than this at once.
MAX_WINDOWS_WORKERS = 61


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed outright."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    parent = multiprocessing.parent_process()

    def watch() -> None:
        if parent is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _serve(pipe: Any, function: Callable[[Shared, Item], Value], shared: Shared) -> None:
    """Answers each item with a value or an exception, until the parent ends this process."""
    _follow_parent()
    with suppress(EOFError, OSError):
        while True:
            item = pipe.recv()
            try:
                pipe.send((function(shared, item), None))
            except Exception as error:
                pipe.send((None, error))


class _Pool:
    def __init__(self, function: Callable[[Shared, Item], Value], shared: Shared) -> None:
        self._task = function, shared
        self._processes: dict[Any, Any] = {}
        """By the pipe that leads to each."""

    def _start(self) -> Any:
        context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        ours, theirs = context.Pipe()
        with theirs:
            process = context.Process(target=_serve, args=(theirs, *self._task), daemon=True)
            process.start()
        self._processes[ours] = process
        return ours

    def _end(self, pipe: Any) -> None:
        process = self._processes.pop(pipe)
        process.kill()
        process.join()
        pipe.close()

    def run(
        self, items: Sequence[Any], positions: Sequence[int], jobs: int, lost: list[int]
    ) -> Iterator[tuple[int, Any]]:
        """The values at `positions`. Those whose worker dies are added to `lost` instead."""
        waiting = iter(positions)
        busy: dict[Any, int] = {}
        try:
            for _ in positions:
                for position in islice(waiting, jobs - len(busy)):
                    idle = next((pipe for pipe in self._processes if pipe not in busy), None)
                    pipe = idle or self._start()
                    busy[pipe] = position
                    # If the worker has died, reading its answer will show it.
                    with suppress(OSError):
                        pipe.send(items[position])
                ready: Any = wait(list(busy))[0]
                position = busy.pop(ready)
                try:
                    value, error = ready.recv()
                except (EOFError, OSError):
                    self._end(ready)
                    lost.append(position)
                    continue
                if error is not None:
                    raise error
                yield position, value
        finally:
            for pipe in list(self._processes):
                self._end(pipe)


@dataclass(frozen=True)
class Processes:
    jobs: int

    def map(
        self, function: Callable[[Shared, Item], Value], shared: Shared, items: Sequence[Item]
    ) -> Iterator[tuple[int, Value]]:
        """Raises at the end, when all else is done, if an item killed its worker twice."""
        jobs = min(self.jobs, len(items))
        if sys.platform == "win32":
            jobs = min(jobs, MAX_WINDOWS_WORKERS)
        if jobs <= 1:
            yield from Serial().map(function, shared, items)
            return
        # Forked workers inherit the imports and the compiled kernel, so start-up is paid once.
        load_kernel()
        pool = _Pool(function, shared)
        lost_once: list[int] = []
        lost_twice: list[int] = []
        yield from pool.run(items, range(len(items)), jobs, lost_once)
        if lost_once:
            logging.getLogger("subtsbr").info("A worker was killed. Running its work again, alone.")
            # Alone, an item has all the memory that there is.
            yield from pool.run(items, lost_once, 1, lost_twice)
        if lost_twice:
            raise SubtsbrError(
                "its worker process was killed twice, the second time with no other running, "
                "most likely for lack of memory. Use fewer rows (data.where) or a smaller basis, "
                "or ask for more memory."
            )
