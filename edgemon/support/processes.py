"""Work on several cores that threads cannot share, because it is mostly Python."""

import ctypes
import os
import pickle
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from itertools import chain, islice
from typing import BinaryIO, TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_State = TypeVar("_State")
_MOST_CORES = 4  # each thread or process costs memory
_PR_SET_PDEATHSIG = 1


def cores_to_use() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _MOST_CORES)


def end_with_parent(parent_id: int) -> None:
    """Has the kernel end this process with its parent, even if it hangs in a library or is stopped."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL, 0, 0, 0)
    if os.getppid() != parent_id:
        os._exit(1)


def map_on_cores(function: Callable[[_Item], _Result], items: Sequence[_Item], least_share: int) -> list[_Result]:
    """As `map`, but forked copies of this process each take a share of at least `least_share` items.

    This process takes the first share, and then that of any copy which has failed. So errors are those of `map`.
    """
    count = max(min(cores_to_use(), len(items) // least_share), 1) if sys.platform == "linux" else 1
    shares = [items[first::count] for first in range(count)]
    with ExitStack() as stack:
        replies = [None, *(_forked(function, share, stack) for share in shares[1:])]
        done = [_read(reply) or list(map(function, share)) for reply, share in zip(replies, shares, strict=True)]
    return [done[at % count][at // count] for at in range(len(items))]


def chain_on_cores(
    step: Callable[[_State, _Item], tuple[_State, _Result]],
    state: _State,
    items: Iterable[_Item],
    key: Callable[[_State], object] = lambda state: state,
) -> Generator[tuple[_Item, _Result], None, None]:
    """Each item with its result, where each `step` hands a state on to the next. It suits a state that seldom changes.

    Forked copies of this process work ahead, from the latest state that is known. This process takes a step again if
    its copy has failed, or began from a state with the wrong `key`. It alone draws the items, so they may come from a
    database, which `step` must not use. A process with several threads cannot fork safely, and takes all steps itself.
    """
    cores = cores_to_use() if sys.platform == "linux" and threading.active_count() == 1 else 1
    coming = iter(items)
    first = list(islice(coming, min(cores, 2)))
    coming, ahead = chain(iter(first), coming), cores if len(first) > 1 else 0
    del first
    begun: deque[tuple[_Item, _State, BinaryIO | None, ExitStack]] = deque()

    def begin(count: int) -> None:
        for item in islice(coming, count):
            stack = ExitStack()
            begun.append((item, state, _forked(partial(step, state), [item], stack) if ahead else None, stack))

    try:
        begin(ahead or 1)
        while begun:
            item, assumed, reply, stack = begun.popleft()
            with stack:
                done: list[tuple[_State, _Result]] | None = _read(reply) if key(assumed) == key(state) else None
            state, result = done[0] if done else step(state, item)
            begin(1)
            yield item, result
    finally:
        for *_, stack in begun:
            stack.close()


def _forked(function: Callable[[_Item], object], items: Sequence[_Item], stack: ExitStack) -> BinaryIO | None:
    """The pipe on which a new process will reply, or None if there can be none."""
    parent_id, (reading, writing) = os.getpid(), os.pipe()
    reply = stack.enter_context(os.fdopen(reading, "rb"))
    with os.fdopen(writing, "wb") as pipe:
        try:
            child_id = os.fork()
        except OSError:
            return None
        if child_id == 0:
            try:
                end_with_parent(parent_id)
                pickle.dump(list(map(function, items)), pipe)
                pipe.flush()
            finally:
                os._exit(0)
    stack.callback(os.waitpid, child_id, 0)
    stack.callback(os.kill, child_id, signal.SIGKILL)
    return reply


def _read(reply: BinaryIO | None) -> list[_Result] | None:
    with suppress(EOFError, pickle.UnpicklingError):
        return pickle.load(reply) if reply else None
    return None
