"""Keeps BLAS to one thread. On matrices as small as ours, its threads mostly wait for each other."""

from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Also a decorator. It holds only for the libraries that are loaded by then."""
    with threadpool_limits(1, user_api="blas"):
        yield
