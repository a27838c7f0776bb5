"""The threads that the analysis of one record runs on."""

import os
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager

from edgemon.errors import SetbackError
from edgemon.support.blas import one_blas_thread

_MOST_DEFAULT_THREADS = 4  # each costs memory, and there are only a handful of lags to share out


@contextmanager
def thread_pool(threads: int | None) -> Iterator[Executor]:
    """A pool of so many threads, or by default one a core. Running out of memory in it raises `SetbackError`."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    pool = ThreadPoolExecutor(threads or min(cores, _MOST_DEFAULT_THREADS))
    try:
        with one_blas_thread():
            yield pool
    except MemoryError:
        raise SetbackError("out of memory; lower identification.threads, the lags or the orders") from None
    finally:
        pool.shutdown(cancel_futures=True)
