"""Reads NumPy `.npy` files. NumPy parses only the header, so nothing is ever unpickled."""

import io
import math
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemon.errors import RecordError
from edgemon.records.binary.array_source import source_from_arrays
from edgemon.records.binary.arrays import Array, matrix_shape
from edgemon.records.binary.contiguous import ContiguousLayout, contiguous_array
from edgemon.records.binary.file_slice import file_size
from edgemon.records.binary.named_arrays import NamedArrays
from edgemon.records.record import check_array
from edgemon.records.source import Context, Source

_LONGEST_HEADER = 1_000_000


class NpyHeader(NamedTuple):
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype[Any]

    @property
    def data_bytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


def read(file: BinaryIO, context: Context) -> Source:
    header = read_header(file)
    if not header.dtype.names or header.dtype.hasobject:
        check_array(header.shape, header.dtype)
    expected, present = header.data_bytes, file_size(file) - file.tell()
    if present > expected:
        raise RecordError(f"the file holds {present} bytes of data but its header states {expected}")
    if present < expected:
        context.remarks.cut_short = f"it holds {present} of the {expected} bytes that its header states"
    named = NamedArrays(context)
    if array := stored_array(file, file.tell(), header, present):
        named.add_array((), array)
    return source_from_arrays("npy", named.arrays(), context)


def read_header(file: Any) -> NpyHeader:
    if np.lib.format.read_magic(file) == (1, 0):
        return NpyHeader(*np.lib.format.read_array_header_1_0(file))
    # NumPy would set aside as much memory as the header says that it has.
    stated = file.read(4)
    header = io.BytesIO(stated + file.read(min(int.from_bytes(stated, "little"), _LONGEST_HEADER)))
    return NpyHeader(*np.lib.format.read_array_header_2_0(header))


def stored_array(file: BinaryIO, offset: int, header: NpyHeader, present_bytes: int) -> Array | None:
    matrix = matrix_shape(header.shape)
    if matrix is None:
        return None
    interleaved = matrix.columns == 1 or matrix.transposed == header.fortran_order
    layout = ContiguousLayout(offset, header.dtype, matrix.rows, matrix.columns, interleaved)
    return contiguous_array(file, layout, present_bytes)


def small_value(data: bytes, header: NpyHeader) -> NDArray[Any]:
    return np.frombuffer(data, header.dtype) if header.dtype.itemsize else np.array([""])
