"""Worker threads, for compiled work that releases the interpreter lock."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from itertools import islice

from subtsbr_cli.workers import Item, Serial, Shared, Value


@dataclass(frozen=True)
class Threads:
    """Threads of this process. They run side by side because the kernel releases the lock."""

    jobs: int

    def map(
        self, function: Callable[[Shared, Item], Value], shared: Shared, items: Sequence[Item]
    ) -> Iterator[tuple[int, Value]]:
        if self.jobs == 1 or len(items) == 1:
            yield from Serial().map(function, shared, items)
            return
        waiting = enumerate(items)
        pending: dict[Future[Value], int] = {}
        with ThreadPoolExecutor(self.jobs) as pool:
            for _ in items:
                # Only a few items are in flight, so memory is flat and Ctrl-C acts at once.
                for position, item in islice(waiting, 2 * self.jobs - len(pending)):
                    pending[pool.submit(function, shared, item)] = position
                future = next(iter(wait(pending, return_when=FIRST_COMPLETED).done))
                yield pending.pop(future), future.result()
