"""Where independent pieces of work run."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from itertools import islice
from typing import Protocol, TypeVar

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Value = TypeVar("Value")


class Workers(Protocol):
    def map(
        self, function: Callable[[Shared, Item], Value], shared: Shared, items: Sequence[Item]
    ) -> Iterator[tuple[int, Value]]:
        """Each item's position and `function(shared, item)`, in the order that they finish."""


def as_finished(
    pool: Executor,
    jobs: int,
    function: Callable[[Shared, Item], Value],
    shared: Shared,
    items: Sequence[Item],
) -> Iterator[tuple[int, Value]]:
    """Only a few items are in flight, so memory is flat and Ctrl-C takes effect at once."""
    waiting = enumerate(items)
    pending: dict[Future[Value], int] = {}
    for _ in items:
        for position, item in islice(waiting, 2 * jobs - len(pending)):
            pending[pool.submit(function, shared, item)] = position
        future = next(iter(wait(pending, return_when=FIRST_COMPLETED).done))
        yield pending.pop(future), future.result()


@dataclass(frozen=True)
class Threads:
    """Threads of this process. They run side by side because the kernel releases the lock."""

    jobs: int = 1

    def map(
        self, function: Callable[[Shared, Item], Value], shared: Shared, items: Sequence[Item]
    ) -> Iterator[tuple[int, Value]]:
        if self.jobs == 1 or len(items) == 1:
            yield from enumerate(function(shared, item) for item in items)
            return
        with ThreadPoolExecutor(self.jobs) as pool:
            yield from as_finished(pool, self.jobs, function, shared, items)
