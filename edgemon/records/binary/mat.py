"""MAT files up to version 7. SciPy loads them whole."""

import os
import struct
import warnings
import zlib
from typing import Any, BinaryIO

import numpy as np
import scipy.io

from edgemon.errors import RecordError
from edgemon.records.binary.arrays import in_memory, tabulate
from edgemon.records.binary.catalog import Catalog, Location, is_fact
from edgemon.records.binary.window import size_of
from edgemon.records.limits import MAX_COLUMNS, check_unpacked
from edgemon.records.source import Channel, Context, Source

_HEADER_BYTES = 128
_COMPRESSED = 15
_MAX_DEPTH = 8


def read(file: BinaryIO, context: Context) -> Source:
    _check_variables(file)
    file.seek(0)
    with warnings.catch_warnings(action="ignore"):  # of variables that it cannot read, such as tables
        variables = scipy.io.loadmat(file, simplify_cells=True)  # type: ignore[arg-type]
    catalog = Catalog(context)
    for name, value in variables.items():
        if not name.startswith("__"):
            _add(catalog, (name,), value)
    return tabulate("mat", catalog.arrays(), context)


def _add(catalog: Catalog, location: Location, value: Any) -> None:
    if len(location) > _MAX_DEPTH:
        return
    if isinstance(value, dict):
        for name, field in value.items():
            _add(catalog, (*location, name), field)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        cells = list(np.ravel(value) if isinstance(value, np.ndarray) else value)[:MAX_COLUMNS]
        if all(isinstance(cell, str) for cell in cells):
            catalog.add_fact(location, cells)
            return
        for number, cell in enumerate(cells, 1):
            _add(catalog, (*location[:-1], f"{location[-1]}{number}"), cell)
    elif is_fact((array := np.asarray(value)).shape, array.dtype):
        catalog.add_fact(location, array)
    elif not array.dtype.hasobject:
        catalog.add_array(location, in_memory(array, Channel()))


def _check_variables(file: BinaryIO) -> None:
    """Before anything is loaded: each variable states its size, a compressed one at the start of its content."""
    header = file.read(_HEADER_BYTES)
    if header[-2:] not in (b"IM", b"MI"):
        return  # version 4 is never compressed
    tag = struct.Struct("<II" if header[-2:] == b"IM" else ">II")
    unpacked = 0
    while len(data := file.read(tag.size + 1024)) >= tag.size:
        kind, size = tag.unpack_from(data)
        if file.seek(tag.size + size - len(data), os.SEEK_CUR) > size_of(file):
            raise RecordError("the MAT file is cut short, and a part of a variable cannot be loaded")
        if kind == _COMPRESSED:
            unpacked += tag.unpack(zlib.decompressobj().decompress(data[tag.size :], tag.size))[1]
            check_unpacked(unpacked, size_of(file))
