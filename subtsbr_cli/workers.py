"""How a stage hands out independent pieces of work. `execution/` says where they run."""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol, TypeVar

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Value = TypeVar("Value")


class Workers(Protocol):
    def map(
        self, function: Callable[[Shared, Item], Value], shared: Shared, items: Sequence[Item]
    ) -> Iterator[tuple[int, Value]]:
        """Each item's position and `function(shared, item)`, in the order that they finish."""


class Serial:
    """One item after another, in this thread."""

    def map(
        self, function: Callable[[Shared, Item], Value], shared: Shared, items: Sequence[Item]
    ) -> Iterator[tuple[int, Value]]:
        return enumerate(function(shared, item) for item in items)
