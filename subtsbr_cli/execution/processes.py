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
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from multiprocessing.connection import wait
from typing import Any

from subtsbr_cli.errors import SubtsbrError
from subtsbr_cli.inference.subtsbr import load_kernel
from subtsbr_cli.workers import Item, Serial, Shared, Value

# Windows can wait on no more pipes than this at once.
MAX_WINDOWS_WORKERS = 61


def _end_with_parent() -> None:
    """Even if it is killed outright."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _serve(pipe: Any, task: Callable[[Any], Any]) -> None:
    """Answers each item with a value or an exception, until the parent ends this process."""
    # Ctrl-C is left to the parent.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            item = pipe.recv()
            try:
                pipe.send((task(item), None))
            except Exception as error:
                pipe.send((None, error))


class _Worker:
    def __init__(self, task: Callable[[Any], Any]) -> None:
        context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        self.pipe, theirs = context.Pipe()
        with theirs:
            self._process = context.Process(target=_serve, args=(theirs, task), daemon=True)
            self._process.start()

    def end(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()


def _run(
    task: Callable[[Any], Value], items: Sequence[Any], positions: Sequence[int], jobs: int
) -> Generator[tuple[int, Value], None, list[int]]:
    """Yields the values at `positions`, and returns the positions whose worker died."""
    waiting = iter(positions)
    workers: dict[Any, _Worker] = {}
    busy: dict[Any, int] = {}
    lost = []
    try:
        for _ in positions:
            for position in islice(waiting, jobs - len(busy)):
                if len(busy) == len(workers):
                    worker = _Worker(task)
                    workers[worker.pipe] = worker
                pipe = next(pipe for pipe in workers if pipe not in busy)
                busy[pipe] = position
                # If the worker has died, reading its answer will show it.
                with suppress(OSError):
                    pipe.send(items[position])
            ready: Any = wait(list(busy))[0]
            position = busy.pop(ready)
            try:
                value, error = ready.recv()
            except (EOFError, OSError):
                workers.pop(ready).end()
                lost.append(position)
                continue
            if error is not None:
                raise error
            yield position, value
    finally:
        for worker in workers.values():
            worker.end()
    return lost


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
        task = partial(function, shared)
        lost = yield from _run(task, items, range(len(items)), jobs)
        if lost:
            logging.getLogger("subtsbr").info("A worker was killed. Running its work again, alone.")
            # Alone, an item has all the memory that there is.
            lost = yield from _run(task, items, lost, 1)
        if lost:
            raise SubtsbrError(
                "its worker process was killed twice, the second time with no other running, "
                "most likely for lack of memory. Use fewer rows (data.where) or a smaller basis, "
                "or ask for more memory."
            )
