"""When freed memory is looked for, and handed back to the system."""

import atexit
import ctypes
import gc
import os
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_KEPT_BYTES, _LARGEST_REUSED_BYTES = 100_000_000, 32_000_000  # glibc allows little more for the second


def prepare_for_analysis() -> None:
    """For a process that only analyses, before it loads numpy.

    OpenBLAS is spared starting threads that `one_blas_thread` would leave spinning.
    """
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    _reuse_freed_memory()


def prepare_for_history() -> None:
    """For a process that goes through years of results, once its modules are loaded.

    The search for garbage would go through the modules again and again, and so copy them into every forked process.
    """
    gc.freeze()
    _reuse_freed_memory()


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


def _reuse_freed_memory() -> None:
    """A fresh page costs more than filling it, so glibc is told to keep what is freed, for all threads."""
    options = {_M_TRIM_THRESHOLD: _KEPT_BYTES, _M_MMAP_THRESHOLD: _LARGEST_REUSED_BYTES, _M_ARENA_MAX: 1}
    with suppress(AttributeError):
        for option, value in options.items():
            ctypes.CDLL(None).mallopt(option, value)
