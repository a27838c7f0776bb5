"""What Campbell Scientific's binary tables share: a header of quoted text, and the types of their fields.

The formats are described in appendix B of the LoggerNet manual.
"""

import csv
import re
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from edgemon.errors import RecordError
from edgemon.records.binary.header_fields import decoded
from edgemon.records.binary.rows import Field
from edgemon.records.limits import MAX_LINE_BYTES, check_columns
from edgemon.support.text import printable

ORIGIN_S = 631_152_000  # times count from the start of 1990
_NUMBERS = {
    **dict.fromkeys(("IEEE4", "IEEE4L"), "<f4"),
    **dict.fromkeys(("IEEE8", "IEEE8L"), "<f8"),
    **{"IEEE4B": ">f4", "IEEE8B": ">f8", "FP2": ">u2"},
    **{"SHORT": "<i2", "USHORT": "<u2", "LONG": "<i4", "ULONG": "<u4"},
    **{"INT1": "i1", "UINT1": "u1", "INT2": ">i2", "UINT2": ">u2", "INT4": ">i4", "UINT4": ">u4"},
}
# The size of each other type, and what it holds.
_OTHERS = {
    **{name: (size, "flags") for name, size in {"BOOL": 1, "BOOL8": 1, "BOOL2": 2, "BOOL4": 4}.items()},
    **dict.fromkeys(("SECNANO", "NSEC"), (8, "times")),
    "FP4": (4, "of the type FP4, which cannot be read"),
}
_LARGEST_FP2 = 7999  # larger mantissas are the codes for NAN and INF


def header_lines(file: BinaryIO, count: int) -> list[list[str]]:
    """The cells of the header's lines. The file is left at the first byte after them."""
    lines = [file.readline(MAX_LINE_BYTES) for _ in range(count)]
    if not lines[0].startswith(b'"TOB'):
        raise ValueError("it does not begin with its type")
    if not all(line.endswith(b"\n") for line in lines):
        raise RecordError("the file is cut short within its header")
    return [[cell.strip() for cell in next(csv.reader([decoded(line).strip()]), [])] for line in lines]


def table_fields(names: list[str], units: list[str], types: list[str]) -> list[Field]:
    check_columns(len(types))
    if len(names) != len(types):
        raise ValueError(f"its header has {len(names)} names for {len(types)} fields")
    return [_field(*each) for each in zip(names, [*units, *[""] * len(names)], types, strict=False)]


def _field(name: str, unit: str, stated_type: str) -> Field:
    kind = stated_type.upper()
    if kind in _NUMBERS:
        return Field(name, unit, np.dtype(_NUMBERS[kind]), decode=_from_fp2 if kind == "FP2" else None)
    if text := re.fullmatch(r"ASCII\((\d{1,5})\)", kind, re.ASCII):
        return Field(name, unit, np.dtype(f"V{int(text[1])}"), "text")
    if kind not in _OTHERS:
        raise RecordError(f"the field {printable(name[:40])} has the unknown type '{printable(stated_type[:20])}'")
    size, what = _OTHERS[kind]
    return Field(name, unit, np.dtype(f"V{size}"), what)


def _from_fp2(codes: NDArray[Any]) -> NDArray[Any]:
    """A sign bit, two bits for the number of decimals, and thirteen for the digits."""
    digits = codes & 0x1FFF
    values = np.where(codes >> 15, -1.0, 1.0) * digits / 10.0 ** (codes >> 13 & 3)
    return np.where(digits > _LARGEST_FP2, np.nan, values)
