"""Reads Gantner Instruments' Universal Data Bin File, versions 1.00 to 1.07.

A header lists the variables. It is padded with asterisks, and followed by rows that each begin with a time.
"""

import math
import os
from typing import BinaryIO, NamedTuple

import numpy as np

from edgemon.errors import RecordError
from edgemon.records.binary.array_source import source_from_arrays
from edgemon.records.binary.arrays import Array
from edgemon.records.binary.header_fields import OLE_ORIGIN_S, HeaderFields, moment_at
from edgemon.records.binary.rows import Field, field_values, row_bytes, rows_from, times_array, values_array
from edgemon.records.limits import check_columns
from edgemon.records.source import Context, Source
from edgemon.records.timing.rates import StatedRate
from edgemon.support.arrays import FloatArray

# By the number of the data type.
_NUMBERS = {2: "i1", 3: "u1", 4: "i2", 5: "u2", 6: "i4", 7: "u4", 8: "f4", 12: "f8", 13: "i8", 14: "u8"}
_FLAGS = {0: "V0", 1: "u1", 9: "u1", 10: "u2", 11: "u4", 15: "u8"}
_UINT32 = 7
_VENDOR = b"UniversalDataBinFile"
_INPUTS = 0, 2  # the directions "input" and "input and output"
_CHECKSUM_BYTES = 4
_LEAST_PADDING, _ALIGNMENT = 8, 16
_TRIED_ROWS = 16


class _Header(NamedTuple):
    time: Field | None
    origin_s: float  # of the rows' times, since 1970
    tick_s: float
    rate: StatedRate | None
    variables: list[Field]
    inputs: list[Field]  # among those
    data_offset: int
    trailer_bytes: int


def read(file: BinaryIO, context: Context) -> Source:
    header = _read_header(file)
    # By the specification, rows hold only the inputs. If the times then make no sense, the outputs are there too.
    layouts = [header.inputs] + [header.variables] * (header.inputs != header.variables and header.time is not None)
    was_cut_short = context.remarks.cut_short
    for variables in layouts:
        context.remarks.cut_short = was_cut_short
        arrays = _arrays(file, header, variables, context)
        if len(layouts) == 1 or _advances(arrays[-1]):
            return source_from_arrays("udbf", arrays, context)
    raise RecordError("the rows of the UDBF file do not fit the variables in its header")


def _arrays(file: BinaryIO, header: _Header, variables: list[Field], context: Context) -> list[Array]:
    """The values, and then the times if there are any."""
    fields = [*filter(None, [header.time]), *variables]
    rows, read_rows = rows_from(file, header.data_offset, row_bytes(fields), context, header.trailer_bytes)
    arrays = values_array(fields, rows, read_rows, header.rate, context)
    if header.time is None:
        for array in arrays:
            array.start = moment_at(round(header.origin_s, 3))
        return arrays

    def seconds(start: int, stop: int) -> FloatArray:
        ticks = field_values(read_rows(start, stop), fields, 0).astype(float)
        return np.asarray(ticks * header.tick_s + header.origin_s)

    return [*arrays, times_array("time", rows, seconds)]


def _advances(times: Array) -> bool:
    steps = np.diff(times.read(0, min(times.rows, _TRIED_ROWS))[:, 0]) if times.rows else np.array([], "m8[s]")
    return bool(np.all((steps >= np.timedelta64(0, "s")) & (steps < np.timedelta64(1, "h"))))


def _read_header(file: BinaryIO) -> _Header:
    fields = HeaderFields(file)
    fields.byte_order = ">" if fields.take(1) != b"\0" else "<"
    [version] = fields.numbers("H")
    if not 100 <= version <= 107:
        raise RecordError(f"not a valid UDBF file of versions 1.00 to 1.07: it states version {version / 100:.2f}")
    if version >= 106 or os.pread(file.fileno(), len(_VENDOR), 5) == _VENDOR:  # earlier ones may lack this name
        fields.counted()
    has_checksum = version >= 101 and fields.take(1) != b"\0"
    fields.counted()  # about the module
    [day_factor] = fields.numbers("d")
    [time_type] = fields.numbers("H") if version >= 107 else [_UINT32]
    tick_s, start, rate_hz, count = fields.numbers("dddH")
    check_columns(count)
    described = [_variable(fields) for _ in range(count)]
    is_timed = tick_s > 0 and time_type != 0
    if is_timed and time_type not in _NUMBERS:
        raise ValueError(f"its times have the unknown data type {time_type}")
    time = Field("time", "", np.dtype(fields.byte_order + _NUMBERS[time_type]), "times") if is_timed else None
    origin_s = start * day_factor * 86_400 + OLE_ORIGIN_S
    return _Header(
        time=time,
        # Days in double precision are good to a microsecond.
        origin_s=round(origin_s, 5) if math.isfinite(origin_s) else 0.0,
        tick_s=tick_s,
        rate=StatedRate.from_hz(rate_hz),
        variables=[field for field, _ in described],
        inputs=[field for field, is_input in described if is_input],
        data_offset=-(-(file.tell() + _LEAST_PADDING) // _ALIGNMENT) * _ALIGNMENT,
        trailer_bytes=_CHECKSUM_BYTES * has_checksum,
    )


def _variable(fields: HeaderFields) -> tuple[Field, bool]:
    """The next variable, and whether it is an input."""
    name = fields.text()
    direction, data_type, *_ = fields.numbers("HHHH")
    unit = fields.text()
    fields.counted()  # about the variable
    if data_type not in _NUMBERS | _FLAGS:
        raise ValueError(f"a variable has the unknown data type {data_type}")
    dtype = np.dtype(fields.byte_order + (_NUMBERS | _FLAGS)[data_type])
    return Field(name, unit, dtype, "flags" if data_type in _FLAGS else None), direction in _INPUTS
