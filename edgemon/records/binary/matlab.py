"""The tree of a MAT file's variables, as `mat` and `mat73` give it, and how it becomes named arrays."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from edgemon.records.binary.arrays import Array
from edgemon.records.binary.named_arrays import Location, NamedArrays

MAX_DEPTH = 12


class Skipped(NamedTuple):
    why: str


LOGICAL = Skipped("logical values, not real numbers")

# A struct, a cell array or struct array, samples, metadata, or what is none of these. None has too many dimensions.
Value: TypeAlias = "dict[str, Value] | list[Value] | Array | NDArray[Any] | Skipped | None"


def add_variables(named: NamedArrays, variables: dict[str, Value]) -> None:
    for name, value in variables.items():
        add_value(named, (name,), value)


def add_value(named: NamedArrays, location: Location, value: Value) -> None:
    """A struct or a cell array is added member by member. The elements of `acc` are called `acc1`, `acc2`, ..."""
    if isinstance(value, Skipped):
        named.skip(location, value.why)
    elif isinstance(value, dict):
        for name, field in value.items():
            add_value(named, (*location, name), field)
    elif isinstance(value, list) and all(map(_is_text, value)):
        named.add_metadata(
            location, ["".join(np.ravel(cell)) if isinstance(cell, np.ndarray) else "" for cell in value]
        )
    elif isinstance(value, list):
        for number, cell in enumerate(value, 1):
            element = (*location[:-1], f"{location[-1]}{number}")
            if isinstance(cell, dict):
                named.add_sensor(element)
            add_value(named, element, cell)
    elif isinstance(value, np.ndarray):
        named.add_metadata(location, value)
    else:
        named.add_array(location, value)


def _is_text(value: Value) -> bool:
    """An empty cell counts as an empty text."""
    return (value.dtype.kind == "U" or not value.size) if isinstance(value, np.ndarray) else value == {}
