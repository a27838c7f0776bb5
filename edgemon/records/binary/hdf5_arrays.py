"""An HDF5 dataset as an `Array`."""

import importlib
import re
from contextlib import suppress
from typing import Any, BinaryIO

import h5py
import numpy as np
from numpy.typing import NDArray

from edgemon.errors import RecordError
from edgemon.records.binary.arrays import Array, matrix_shape
from edgemon.records.binary.contiguous import ContiguousLayout, contiguous_array
from edgemon.records.binary.file_slice import file_size
from edgemon.records.binary.matlab import Skipped, Value
from edgemon.records.binary.named_arrays import is_metadata
from edgemon.records.limits import MAX_COLUMNS
from edgemon.records.source import Channel, Context
from edgemon.support.extras import missing_extra
from edgemon.support.text import printable

MAX_OBJECTS = 10 * MAX_COLUMNS
_MAX_CHUNK_BYTES = 1_000_000_000


def natural_order(name: object) -> str:
    """Sorts ch2 before ch10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), str(name))


def load_filters(dataset: Any) -> None:
    """Loads the further compression filters, such as Blosc and Zstandard, but only if the dataset has one."""
    settings = dataset.id.get_create_plist()
    for code, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            title = printable(re.split("[;:]", name.decode(errors="replace"))[0][:40]) or f"filter {code}"
            if hint := missing_extra(f"HDF5 files packed with {title}", "hdf5-filters", hdf5plugin="hdf5plugin"):
                raise RecordError(hint)
            importlib.import_module("hdf5plugin")
            if not h5py.h5z.filter_avail(code):
                raise RecordError(f"the file is packed with {title}, which cannot be read; pack it with gzip")


def dataset_value(dataset: Any, file: BinaryIO, context: Context) -> Value:
    if dataset.external or dataset.is_virtual:
        return Skipped("stored in another file")
    if not dataset.size:
        return {}
    load_filters(dataset)
    return np.asarray(dataset[()]) if is_metadata(dataset.shape, dataset.dtype) else _array(dataset, file, context)


def _array(dataset: Any, file: BinaryIO, context: Context) -> Array | None:
    matrix = matrix_shape(dataset.shape)
    if matrix is None:
        return None
    rows, columns, transposed = matrix
    if context.remarks.cut_short and not dataset.chunks and (offset := dataset.id.get_offset()):
        layout = ContiguousLayout(offset, dataset.dtype, rows, columns, interleaved=not transposed)
        return contiguous_array(file, layout, max(file_size(file) - offset, 0))
    axis = dataset.shape.index(rows)
    if dataset.chunks and np.prod(dataset.chunks, dtype=float) * dataset.dtype.itemsize > _MAX_CHUNK_BYTES:
        raise RecordError(f"a chunk of {printable(dataset.name)} is over {_MAX_CHUNK_BYTES / 1e9:g} GB, the limit")

    def piece(start: int, stop: int) -> NDArray[Any]:
        values = dataset[(*[slice(None)] * axis, slice(start, stop))]
        return np.asarray(values.reshape(columns, -1).T if transposed else values.reshape(-1, columns))

    def read_rows(start: int, stop: int) -> NDArray[Any]:
        try:
            return piece(start, stop)
        except OSError:
            if not context.remarks.cut_short:
                raise
        # Chunks beyond the cut cannot be decoded; like unwritten ones, they count as zeros.
        values = np.zeros((stop - start, columns), dataset.dtype)
        with suppress(OSError):
            for first in range(start, stop, step := dataset.chunks[axis] if dataset.chunks else stop - start):
                values[first - start : first - start + step] = piece(first, min(first + step, stop))
        return values

    chunk_rows = dataset.chunks[axis] if dataset.chunks else 1
    return Array([Channel(samples=rows)] * columns, read_rows, dataset.dtype, chunk_rows=chunk_rows)
