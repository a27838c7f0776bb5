"""NumPy `.npy` files. Only the header is parsed by NumPy, so nothing is ever unpickled."""

import math
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from edgemon.errors import RecordError
from edgemon.records.binary.arrays import Array, as_matrix, tabulate
from edgemon.records.binary.catalog import Catalog
from edgemon.records.binary.raw import RawLayout, raw_array
from edgemon.records.binary.window import size_of
from edgemon.records.record import check_array
from edgemon.records.source import Context, Source


def read(file: BinaryIO, context: Context) -> Source:
    shape, fortran_order, dtype = read_header(file)
    if not dtype.names or dtype.hasobject:
        check_array(shape, dtype)
    expected, present = math.prod(shape) * dtype.itemsize, size_of(file) - file.tell()
    if present > expected:
        raise RecordError(f"the file holds {present} bytes of data but its header states {expected}")
    if present < expected:
        context.remarks.cut_short = f"it holds {present} of the {expected} bytes that its header states"
    catalog = Catalog(context)
    if array := stored_array(file, file.tell(), (shape, fortran_order, dtype), present):
        catalog.add_array((), array)
    return tabulate("npy", catalog.arrays(), context)


def read_header(file: Any) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    first_version = np.lib.format.read_magic(file) == (1, 0)
    header: tuple[tuple[int, ...], bool, np.dtype[Any]] = (
        np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0
    )(file)
    return header


def stored_array(
    file: BinaryIO, offset: int, header: tuple[tuple[int, ...], bool, np.dtype[Any]], present_bytes: int
) -> Array | None:
    shape, fortran_order, dtype = header
    matrix = as_matrix(shape)
    if matrix is None:
        return None
    rows, columns, transposed = matrix
    layout = RawLayout(offset, dtype, rows, columns, columns == 1 or transposed == fortran_order)
    return raw_array(file, layout, present_bytes)


def small_value(data: bytes, header: tuple[tuple[int, ...], bool, np.dtype[Any]]) -> NDArray[Any]:
    return np.frombuffer(data, header[2]) if header[2].itemsize else np.array([""])
