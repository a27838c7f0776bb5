"""Reads HDF5 files, and MAT 7.3 files, which are HDF5.

h5py is given an open file, not a path. It then takes no lock, so it neither waits for the logger nor blocks it.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, BinaryIO

import h5py

from edgemon.errors import RecordError
from edgemon.records.binary.array_source import source_from_arrays
from edgemon.records.binary.file_slice import FileSlice, file_size
from edgemon.records.binary.hdf5_arrays import MAX_OBJECTS, dataset_value, natural_order
from edgemon.records.binary.mat73 import matlab_variables
from edgemon.records.binary.matlab import add_value, add_variables
from edgemon.records.binary.named_arrays import Location, NamedArrays
from edgemon.records.limits import check_size
from edgemon.records.source import Context, Source


def read(file: BinaryIO, context: Context) -> Source:
    from_matlab = file.read(6) == b"MATLAB"
    root = context.stack.enter_context(_open(file, context))
    named, nodes = NamedArrays(context), list(_nodes(root))
    for location, node in nodes:
        for name in node.attrs:
            with suppress(OSError, TypeError):  # of a type that NumPy lacks
                named.add_metadata((*location, str(name)), node.attrs[name])
    if any("MATLAB_class" in node.attrs for location, node in nodes if len(location) == 1):
        add_variables(named, matlab_variables(root, file, context))
    else:
        for location, node in nodes:
            if isinstance(node, h5py.Dataset):
                add_value(named, location, dataset_value(node, file, context))
    return source_from_arrays("mat73" if from_matlab else "hdf5", named.arrays(), context)


def _open(file: BinaryIO, context: Context) -> Any:
    """Opens the file. h5py refuses a truncated one, so that is padded with zeros to the size that it states."""
    size = file_size(file)
    # The chunk cache is off: each dataset would have its own, and nothing is read twice.
    try:
        return h5py.File(FileSlice(file, 0, size), "r", rdcc_nbytes=0)
    except OSError as error:
        stated = re.search(r"truncated file.*base_addr = (\d+).*stored_eof = (\d+)", str(error))
        if not stated:
            raise
    whole = int(stated[1]) + int(stated[2])
    check_size(whole)
    context.remarks.cut_short = f"it holds {size} of its {stated[2]} bytes"
    return h5py.File(FileSlice(file, 0, whole), "r", rdcc_nbytes=0)


def _nodes(root: Any) -> Iterator[tuple[Location, Any]]:
    """Yields every group and dataset. Links are not followed, and MATLAB's own groups are skipped."""
    names: list[str] = []
    if root.visit(lambda name: names.append(name) or len(names) > MAX_OBJECTS or None):  # type: ignore[func-returns-value]
        raise RecordError(f"the file holds over {MAX_OBJECTS} objects, which is the limit")
    yield (), root
    for name in sorted(names, key=natural_order):
        if not str(name).startswith("#"):
            yield tuple(str(name).split("/")), root[name]
