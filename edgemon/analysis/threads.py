"""The threads that the analysis of one record runs on."""

from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager

from edgemon.errors import SetbackError
from edgemon.support.blas import one_blas_thread
from edgemon.support.processes import cores_to_use


@contextmanager
def thread_pool(threads: int | None) -> Iterator[Executor]:
    """A pool of so many threads, or by default one a core. Running out of memory in it raises `SetbackError`."""
    pool = ThreadPoolExecutor(threads or cores_to_use())
    try:
        with one_blas_thread():
            yield pool
    except MemoryError:
        raise SetbackError("out of memory; lower identification.threads, the lags or the orders") from None
    finally:
        pool.shutdown(cancel_futures=True)
