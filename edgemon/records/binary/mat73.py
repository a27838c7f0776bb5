"""The variables of a MAT 7.3 file. It is HDF5, with each variable's MATLAB class in an attribute.

A struct is a group. A cell array is a dataset of references to its cells, and a struct array is a group with such a
dataset, but of no class, for each field.
"""

import itertools
import re
from typing import Any, BinaryIO

import h5py
import numpy as np

from edgemon.errors import RecordError
from edgemon.records.binary.hdf5_arrays import MAX_OBJECTS, dataset_value, load_filters, natural_order
from edgemon.records.binary.matlab import LOGICAL, MAX_DEPTH, Skipped, Value
from edgemon.records.limits import MAX_COLUMNS
from edgemon.records.source import Context

_NUMBERS = re.compile("|double|single|u?int(8|16|32|64)")


def matlab_variables(root: Any, file: BinaryIO, context: Context) -> dict[str, Value]:
    visits, containers = itertools.count(), set[Any]()

    def value_of(node: Any, depth: int) -> Value:
        if next(visits) > MAX_OBJECTS:
            raise RecordError(f"the file holds over {MAX_OBJECTS} objects, which is the limit")
        kind = _class_of(node)
        if depth > MAX_DEPTH:
            return Skipped("nested too deeply")
        if "MATLAB_empty" in node.attrs:
            return {}
        if isinstance(node, h5py.Group) or h5py.check_ref_dtype(node.dtype):
            if node.id in containers:  # references may run in circles
                return Skipped("a repeat")
            containers.add(node.id)
        if isinstance(node, h5py.Group) and kind in ("", "struct"):
            return struct(node, depth)
        if not isinstance(node, h5py.Dataset) or "MATLAB_object_decode" in node.attrs:
            return Skipped(f"of the MATLAB class {'sparse' if 'MATLAB_sparse' in node.attrs else kind}")
        if h5py.check_ref_dtype(node.dtype):
            cells = [value_of(cell, depth + 1) for cell in _referenced(node, root)]
            return cells[0] if len(cells) == 1 else cells
        if kind == "char":
            return np.array(_texts(node))
        if not _NUMBERS.fullmatch(kind):
            return LOGICAL if kind == "logical" else Skipped(f"of the MATLAB class {kind}")
        return dataset_value(node, file, context)

    def struct(group: Any, depth: int) -> Value:
        fields = _members(group)
        is_array = all(isinstance(each, h5py.Dataset) and h5py.check_ref_dtype(each.dtype) for each in fields.values())
        if not (fields and is_array) or any(map(_class_of, fields.values())):
            return {name: value_of(each, depth + 1) for name, each in fields.items()}
        elements = zip(*(_referenced(each, root) for each in fields.values()), strict=False)
        return [
            {name: value_of(each, depth + 2) for name, each in zip(fields, nodes, strict=True)} for nodes in elements
        ]

    return {name: value_of(node, 1) for name, node in _members(root).items()}


def _members(group: Any) -> dict[str, Any]:
    """Links are not followed, and MATLAB's own groups are skipped."""
    names = (name for name in sorted(group, key=natural_order) if not str(name).startswith("#"))
    return {str(name): group[name] for name in names if isinstance(group.get(name, getlink=True), h5py.HardLink)}


def _class_of(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", b"")
    return kind.decode(errors="replace") if isinstance(kind, bytes) else str(kind)


def _referenced(dataset: Any, root: Any) -> list[Any]:
    if not dataset.size or dataset.size > MAX_COLUMNS or dataset.external or dataset.is_virtual:
        return []
    return [root[reference] for reference in np.ravel(dataset[()])]


def _texts(dataset: Any) -> list[str]:
    """Decodes a char matrix, which has a column of UTF-16 codes for each text."""
    if dataset.dtype.kind != "u" or not 0 < dataset.size <= 100 * MAX_COLUMNS or dataset.external or dataset.is_virtual:
        return [""]
    load_filters(dataset)
    codes = np.atleast_1d(np.asarray(dataset[()], "<u2"))
    return [column.tobytes().decode("utf-16-le", "replace") for column in codes.reshape(len(codes), -1).T]
