"""Ways of handing work to a pool of threads."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from typing import Any, TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class _InTurn(Executor):
    def submit(self, function: Callable[..., _Result], /, *arguments: Any, **options: Any) -> Future[_Result]:
        future: Future[_Result] = Future()
        future.set_result(function(*arguments, **options))
        return future

    def map(self, fn: Callable[..., _Result], *iterables: Iterable[Any], **_: Any) -> Iterator[_Result]:
        return map(fn, *iterables)


# Does the work on the caller's thread. A job in a pool must use it: waiting for the same pool could last for ever.
IN_TURN: Executor = _InTurn()


def map_stream(
    function: Callable[[_Item], _Result], items: Iterable[_Item], pool: Executor, most_waiting: int
) -> Iterator[_Result]:
    """As `pool.map`, but an item is taken from the stream only when fewer than so many wait to be returned."""
    waiting: deque[Future[_Result]] = deque()
    for item in items:
        waiting.append(pool.submit(function, item))
        if len(waiting) >= most_waiting:
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()


def read_ahead(items: Iterator[_Item], pool: Executor, count: int = 1) -> Iterator[_Item]:
    """Makes the next items of a stream while this one is in use. A `count` above 1 needs a pool of one thread."""
    upcoming = deque(pool.submit(next, items, None) for _ in range(count))
    while (item := upcoming.popleft().result()) is not None:
        upcoming.append(pool.submit(next, items, None))
        yield item
