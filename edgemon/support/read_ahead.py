"""Making the next items of a stream on another thread, while this one is in use."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import TypeVar

_Item = TypeVar("_Item")


def read_ahead(items: Iterator[_Item], pool: Executor, count: int = 1) -> Iterator[_Item]:
    """For a `count` above 1, the pool must have a single thread."""
    upcoming = deque(pool.submit(next, items, None) for _ in range(count))
    while (item := upcoming.popleft().result()) is not None:
        upcoming.append(pool.submit(next, items, None))
        yield item
