"""Arrays of (rows, columns) that may be too long for memory, and the ways in which the numerics work through them.

A step's rows depend only on the array's shape, so results depend neither on where it is kept nor on the threads.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np

from edgemon.support.arrays import FloatArray, IntArray
from edgemon.support.executors import IN_TURN

_VALUES_PER_STEP = 500_000  # few enough to stay in the processor's cache
_Result = TypeVar("_Result")


class StoredArray(ABC):
    """An array in single precision that is read and written by runs of rows. What is read may or may not be a copy."""

    shape: tuple[int, int]
    dtype: np.dtype[Any] = np.dtype(np.float32)

    def __len__(self) -> int:
        return self.shape[0]

    @abstractmethod
    def __getitem__(self, rows: slice) -> FloatArray: ...

    @abstractmethod
    def __setitem__(self, where: slice | tuple[slice, slice], values: FloatArray) -> None: ...

    @abstractmethod
    def append(self, rows: FloatArray) -> None: ...

    @abstractmethod
    def another(self, rows: int, columns: int) -> "StoredArray":
        """A new array that is kept as this one is. Its values are yet to be written."""


Samples: TypeAlias = FloatArray | StoredArray


class Storage(Protocol):
    def empty(self, rows: int, columns: int) -> StoredArray: ...


def collect(blocks: Iterable[FloatArray], like: Samples) -> Samples:
    """One array of a stream of blocks. It has the columns of `like`, and is kept as that is."""
    if not isinstance(like, StoredArray):
        return np.concatenate([like[:0], *blocks])
    result = like.another(0, like.shape[1])
    for block in blocks:
        result.append(block)
    return result


def empty_like(samples: Samples, rows: int, columns: int) -> Samples:
    if isinstance(samples, StoredArray):
        return samples.another(rows, columns)
    return np.empty((rows, columns), samples.dtype)


def steps(samples: Samples, multiple: int = 1) -> list[slice]:
    """Successive runs of rows that cover the array. Each but the last has a multiple of so many."""
    count, length = len(samples), multiple * max(_VALUES_PER_STEP // (multiple * max(samples.shape[1], 1)), 1)
    return [slice(start, min(start + length, count)) for start in range(0, count, length)]


def map_steps(
    function: Callable[[slice], _Result], samples: Samples, pool: Executor = IN_TURN, multiple: int = 1
) -> list[_Result]:
    return list(pool.map(function, steps(samples, multiple)))


def mapped(
    function: Callable[[FloatArray], FloatArray], samples: Samples, columns: int, pool: Executor = IN_TURN
) -> Samples:
    """The array of so many columns that a function makes, row by row."""
    result = empty_like(samples, len(samples), columns)

    def fill(rows: slice) -> None:
        result[rows] = function(samples[rows])

    map_steps(fill, samples, pool)
    return result


def product(samples: Samples, matrix: FloatArray, pool: Executor = IN_TURN) -> Samples:
    """`samples @ matrix`, in the precision of the samples."""
    weights = matrix.astype(samples.dtype)
    return mapped(lambda block: block @ weights, samples, matrix.shape[1], pool)


def chosen_columns(samples: Samples, columns: list[int], pool: Executor = IN_TURN) -> Samples:
    """The array itself, if these are all its columns in order."""
    if columns == list(range(samples.shape[1])):
        return samples
    return mapped(lambda block: block.take(columns, axis=1), samples, len(columns), pool)


def side_by_side(parts: Sequence[Samples]) -> Samples:
    result = empty_like(parts[0], len(parts[0]), sum(part.shape[1] for part in parts))
    for rows in steps(result):
        result[rows] = np.hstack([part[rows] for part in parts])
    return result


def as_series(samples: Samples, weights: FloatArray | None = None, pool: Executor = IN_TURN) -> Samples:
    """`weights @ samples.T`, or `samples.T`: an array from which a whole series can be read at once."""
    matrix = None if weights is None else weights.astype(samples.dtype)
    result = empty_like(samples, samples.shape[1] if matrix is None else len(matrix), len(samples))

    def fill(rows: slice) -> None:
        result[:, rows] = samples[rows].T if matrix is None else matrix @ samples[rows].T

    map_steps(fill, samples, pool)
    return result


def column_of(samples: Samples, column: int) -> FloatArray:
    return np.concatenate(map_steps(lambda rows: samples[rows][:, column].copy(), samples))


def rows_at(samples: Samples, rows: IntArray) -> FloatArray:
    """`samples[rows]`, for rising rows."""
    result = np.empty((len(rows), samples.shape[1]), samples.dtype)
    for step in steps(samples):
        first, last = np.searchsorted(rows, [step.start, step.stop])
        if first < last:
            result[first:last] = samples[rows[first] : rows[last - 1] + 1][rows[first:last] - rows[first]]
    return result


def padded(samples: Samples, start: int, stop: int) -> FloatArray:
    """These rows, with zeros for those that lie before the first or after the last."""
    first, last = (min(max(row, 0), len(samples)) for row in (start, stop))
    if (first, last) == (start, stop):
        return samples[start:stop]
    result = np.zeros((stop - start, samples.shape[1]), samples.dtype)
    result[first - start : last - start] = samples[first:last]
    return result


def excerpts_of(samples: Samples, starts: IntArray, length: int) -> FloatArray:
    """A copy of the runs of rows that begin at `starts`, as (excerpts, length, columns), padded as by `padded`."""
    result = np.empty((len(starts), length, samples.shape[1]), samples.dtype)
    for excerpt, start in zip(result, starts.tolist(), strict=True):
        excerpt[:] = padded(samples, start, start + length)
    return result
