"""A table that is stored row after row, with a type for each field."""

import os
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, BinaryIO, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from edgemon.errors import RecordError
from edgemon.records.binary.arrays import Array
from edgemon.records.binary.file_slice import file_size
from edgemon.records.limits import MAX_LINE_BYTES, check_columns
from edgemon.records.source import Channel, Context
from edgemon.records.timing.rates import StatedRate
from edgemon.support.arrays import FloatArray
from edgemon.support.text import printable

# `read(start, stop)` gives the bytes of those rows, as (rows, bytes in a row).
ReadBytes: TypeAlias = Callable[[int, int], NDArray[np.uint8]]


class Field(NamedTuple):
    name: str
    unit: str
    dtype: np.dtype[Any]
    why_skipped: str | None = None
    decode: Callable[[NDArray[Any]], NDArray[Any]] | None = None


def row_bytes(fields: Sequence[Field]) -> int:
    check_columns(len(fields))
    if not 0 < (size := sum(each.dtype.itemsize for each in fields)) <= MAX_LINE_BYTES:
        raise ValueError(f"its header states rows of {size} bytes")
    return size


def rows_from(
    file: BinaryIO, offset: int, size: int, context: Context, trailer_bytes: int = 0
) -> tuple[int, ReadBytes]:
    """The number of rows of this size from `offset` to the file's end, and a function that reads them."""
    rows, rest = divmod(max(file_size(file) - offset, 0), size)
    if rest not in (0, trailer_bytes % size):
        context.remarks.cut_short = "its last row is incomplete"

    @lru_cache(maxsize=1)  # the times and the values are read in turn
    def read(start: int, stop: int) -> NDArray[np.uint8]:
        return read_bytes(file, offset + start * size, (stop - start) * size).reshape(-1, size)

    return rows, read


def read_bytes(file: BinaryIO, offset: int, count: int) -> NDArray[np.uint8]:
    if len(data := os.pread(file.fileno(), count, offset)) < count:
        raise RecordError("the file shrank while it was being read")
    return np.frombuffer(data, np.uint8)


def field_values(data: NDArray[np.uint8], fields: Sequence[Field], at: int) -> NDArray[Any]:
    """The values of one field in some rows."""
    first, field = sum(each.dtype.itemsize for each in fields[:at]), fields[at]
    return _column(data, first, field)


def values_array(
    fields: Sequence[Field], rows: int, read: ReadBytes, rate: StatedRate | None, context: Context
) -> list[Array]:
    """An array of the fields that are numbers, if there are any. The others are noted in the remarks."""
    offsets = np.cumsum([0, *(each.dtype.itemsize for each in fields)]).tolist()
    kept = [(offset, field) for offset, field in zip(offsets, fields, strict=False) if not field.why_skipped]
    context.remarks.other_columns |= {printable(each.name): each.why_skipped for each in fields if each.why_skipped}
    dtype = np.dtype("f4" if all(each.dtype.str[1:] == "f4" for _, each in kept) else "f8")

    def read_rows(start: int, stop: int) -> FloatArray:
        data, values = read(start, stop), np.empty((len(kept), stop - start), dtype)
        with np.errstate(invalid="ignore"):  # loggers write signalling NaN
            for column, (offset, field) in zip(values, kept, strict=True):
                column[:] = _column(data, offset, field)
        return values.T

    return [
        Array([Channel(each.name, each.unit, rate=rate, samples=rows) for _, each in kept], read_rows, dtype)
    ] * bool(kept)


def times_array(name: str, rows: int, seconds: Callable[[int, int], FloatArray]) -> Array:
    """An array of local times, from a function that gives those of some rows in seconds since 1970."""

    def read_rows(start: int, stop: int) -> NDArray[Any]:
        with np.errstate(invalid="ignore", over="ignore"):
            times = seconds(start, stop)
            is_time = (times > 0) & (times < 7e9)
            stamps = np.rint(np.where(is_time, times, 0) * 1e6).astype("M8[us]")
        return np.where(is_time, stamps, np.datetime64("NaT", "us"))[:, None]

    return Array([Channel(name, samples=rows)], read_rows, np.dtype("M8[us]"))


def _column(data: NDArray[np.uint8], offset: int, field: Field) -> NDArray[Any]:
    values = data[:, offset : offset + field.dtype.itemsize].view(field.dtype)[:, 0]
    return field.decode(values) if field.decode else values
