"""When freed memory is looked for, and handed back to the system."""

import atexit
import ctypes
import gc
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_KEPT_BYTES, _LARGEST_REUSED_BYTES = 24_000_000, 8_000_000


def reuse_freed_memory() -> None:
    """For a process that only analyses: glibc keeps some freed memory, as a fresh page costs more than filling it."""
    with suppress(AttributeError):
        ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED_BYTES)


def release_freed_memory() -> None:
    """Calls `malloc_trim`, if the C library has it.

    glibc keeps the memory that each thread has freed, and that counts against the service's memory limit.
    """
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


def collect_garbage_rarely() -> None:
    """By default a tenth of a process's start goes to looking for garbage, and as much again on its way out."""
    gc.set_threshold(10_000)
    atexit.register(gc.freeze)
