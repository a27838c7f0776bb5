"""Work on several cores that threads cannot share, because it is mostly Python."""

import ctypes
import os
import pickle
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from typing import BinaryIO, TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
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
