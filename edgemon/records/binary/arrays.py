"""`Array`, the form in which a binary reader describes a vector or a matrix in its file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from edgemon.records.limits import MAX_COLUMNS, check_columns
from edgemon.records.source import Channel
from edgemon.records.timing.rates import StatedRate

ReadRows: TypeAlias = Callable[[int, int], NDArray[Any]]


@dataclass(eq=False)
class Array:
    """One or more columns that share their timing, and can be read from any row."""

    channels: list[Channel]  # one for each column; `Channel.samples` must be set
    read: ReadRows  # `read(start, stop)` gives (rows, columns), for 0 <= start < stop <= `rows`
    dtype: np.dtype[Any]  # of what `read` gives; datetime64 makes the array a time column
    start: datetime | None = None  # of the first row; without a zone if the file states none
    chunk_rows: int = 1  # how many rows the file decodes together, however few are asked for
    cheap_to_peek: bool = True  # if not, its first rows are searched for times only if its name suggests them
    in_utc: bool = False  # whether its datetime64 values are in UTC
    rows_before: int | None = None  # in an excerpt, how many of its rows lie between its start and its first

    @property
    def rows(self) -> int:
        return max(channel.samples or 0 for channel in self.channels)

    def described(
        self,
        *,
        names: Sequence[str] = (),
        units: Sequence[str] = (),
        group: str = "",
        rate: StatedRate | None = None,
        start: datetime | None = None,
    ) -> "Array":
        """A copy with what the file states about the array. `names` and `units` have an entry for each column."""
        blank = [""] * len(self.channels)
        channels = [
            Channel(name, unit, group, rate, channel.samples, channel.quantity, channel.unscaled)
            for channel, name, unit in zip(self.channels, names or blank, units or blank, strict=True)
        ]
        return replace(self, channels=channels, start=start)


class MatrixShape(NamedTuple):
    rows: int
    columns: int
    transposed: bool  # whether time runs along the last axis


def matrix_shape(shape: tuple[int, ...]) -> MatrixShape | None:
    """Takes the longer axis for time. Returns None for an empty array, a single value, or more than two dimensions."""
    sizes = [size for size in shape if size != 1]
    if len(sizes) > 2 or not sizes or min(sizes) <= 0:
        return None
    rows, columns = max(sizes), min(sizes) if len(sizes) == 2 else 1
    if columns > MAX_COLUMNS:
        check_columns(columns)
    return MatrixShape(rows, columns, transposed=len(sizes) == 2 and sizes[1] > sizes[0])


def array_in_memory(values: NDArray[Any], channel: Channel, start: datetime | None = None) -> Array | None:
    """An array of loaded values, with `channel` for each column. Returns None unless it has a `matrix_shape`."""
    matrix = matrix_shape(values.shape)
    if matrix is None:
        return None
    rows, columns, transposed = matrix
    table = values.reshape(columns, rows).T if transposed else values.reshape(rows, columns)
    return Array([replace(channel, samples=rows)] * columns, lambda first, stop: table[first:stop], values.dtype, start)
