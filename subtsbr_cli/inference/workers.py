"""Where blocks of subsamples run."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Protocol, TypeVar

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Value = TypeVar("Value")


class Workers(Protocol):
    def map(
        self, function: Callable[[Shared, Item], Value], shared: Shared, items: Sequence[Item]
    ) -> Iterator[Value]:
        """`function(shared, item)` for each item, in order."""


@dataclass(frozen=True)
class Threads:
    """Threads of this process. They run side by side because the kernel releases the lock."""

    jobs: int = 1

    def map(
        self, function: Callable[[Shared, Item], Value], shared: Shared, items: Sequence[Item]
    ) -> Iterator[Value]:
        if self.jobs == 1 or len(items) == 1:
            yield from (function(shared, item) for item in items)
            return
        # Only a few items are in flight, so memory is flat and Ctrl-C takes effect at once.
        with ThreadPoolExecutor(self.jobs) as pool:
            pending: deque[Future[Value]] = deque()
            for item in items:
                pending.append(pool.submit(function, shared, item))
                if len(pending) > 2 * self.jobs:
                    yield pending.popleft().result()
            yield from (future.result() for future in pending)
