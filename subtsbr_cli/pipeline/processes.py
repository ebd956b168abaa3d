"""Worker processes, for work that holds the interpreter lock: whole configs and sweep cells."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from dataclasses import dataclass

from subtsbr_cli.errors import SubtsbrError
from subtsbr_cli.inference.subtsbr import load_kernel
from subtsbr_cli.inference.workers import Item, Shared, Threads, Value, as_finished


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


@dataclass(frozen=True)
class Processes:
    jobs: int

    def map(
        self, function: Callable[[Shared, Item], Value], shared: Shared, items: Sequence[Item]
    ) -> Iterator[tuple[int, Value]]:
        jobs = min(self.jobs, len(items))
        if jobs <= 1:
            yield from Threads().map(function, shared, items)
            return
        # Forked workers inherit the imports and the compiled kernel, so start-up is paid once.
        load_kernel()
        context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        others = set(multiprocessing.active_children())
        with ProcessPoolExecutor(jobs, context, _follow_parent) as pool:
            try:
                yield from as_finished(pool, jobs, function, shared, items)
            except BrokenExecutor:
                raise SubtsbrError(
                    "A worker process was killed, most likely for lack of memory. Lower --jobs."
                ) from None
            except BaseException:
                for child in set(multiprocessing.active_children()) - others:
                    child.terminate()
                raise
