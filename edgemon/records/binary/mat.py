"""Reads MAT files up to version 7, which SciPy loads whole. Version 7.3 is read by `mat73`."""

import os
import struct
import warnings
import zlib
from functools import cache, reduce
from typing import Any, BinaryIO

import numpy as np
import scipy.io

from edgemon.errors import RecordError
from edgemon.records.binary.array_source import source_from_arrays
from edgemon.records.binary.arrays import array_in_memory
from edgemon.records.binary.file_slice import file_size
from edgemon.records.binary.matlab import LOGICAL, MAX_DEPTH, Skipped, Value, add_variables
from edgemon.records.binary.named_arrays import NamedArrays, is_metadata
from edgemon.records.limits import MAX_COLUMNS, check_unpacked
from edgemon.records.source import Channel, Context, Source

_HEADER_BYTES = 128
_COMPRESSED = 15


def read(file: BinaryIO, context: Context) -> Source:
    _check_variables(file)
    named = NamedArrays(context)
    add_variables(named, _variables(file))
    return source_from_arrays("mat", named.arrays(), context)


def _variables(file: BinaryIO) -> dict[str, Value]:
    """SciPy gives logical values as bytes. With MATLAB's types it tells them apart, but drops imaginary parts."""

    @cache
    def load(*, matlab_types: bool) -> dict[str, Any]:
        file.seek(0)
        with warnings.catch_warnings(action="ignore"):  # of variables that it cannot read, such as tables
            return scipy.io.loadmat(file, simplify_cells=True, mat_dtype=matlab_types)  # type: ignore[arg-type]

    def converted(value: Any, path: tuple[str | int, ...]) -> Value:
        if len(path) > MAX_DEPTH:
            return Skipped("nested too deeply")
        if members := _members(value):
            inner = {key: converted(each, (*path, key)) for key, each in members.items()}
            return list(inner.values()) if 0 in inner else {str(key): each for key, each in inner.items()}
        array = np.asarray(value)
        if is_metadata(array.shape, array.dtype):
            return array
        if array.dtype == np.uint8:
            twin = reduce(lambda outer, key: _members(outer)[key], path, load(matlab_types=True))
            if np.asarray(twin).dtype == bool:
                return LOGICAL
        return array_in_memory(array, Channel())

    return {name: converted(value, (name,)) for name, value in load(matlab_types=False).items() if name[:2] != "__"}


def _members(value: Any) -> dict[Any, Any]:
    """The fields of a struct by name, or the elements of a cell array or struct array by number."""
    if isinstance(value, scipy.io.matlab.mat_struct):
        return {name: each for name, each in vars(value).items() if name != "_fieldnames"}
    if isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        return dict(enumerate(list(np.ravel(value) if isinstance(value, np.ndarray) else value)[:MAX_COLUMNS]))
    return value if isinstance(value, dict) else {}


def _check_variables(file: BinaryIO) -> None:
    """Refuses a truncated or oversized file before SciPy loads it.

    Each variable states its size in a tag. A compressed one states its unpacked size in a second tag inside its data.
    """
    header = file.read(_HEADER_BYTES)
    if header[-2:] not in (b"IM", b"MI"):
        return  # version 4 is never compressed
    tag = struct.Struct("<II" if header[-2:] == b"IM" else ">II")
    unpacked = 0
    while len(data := file.read(tag.size + 1024)) >= tag.size:
        kind, size = tag.unpack_from(data)
        if file.seek(tag.size + size - len(data), os.SEEK_CUR) > file_size(file):
            raise RecordError("the MAT file is cut short, and a part of a variable cannot be loaded")
        if kind == _COMPRESSED:
            unpacked += tag.unpack(zlib.decompressobj().decompress(data[tag.size :], tag.size))[1]
            check_unpacked(unpacked, file_size(file))
