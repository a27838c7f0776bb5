"""Reads the binary files of HBM's catman, versions 4.5 and 5: a header for each channel, then each one's values."""

import struct
from collections.abc import Callable
from functools import partial
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemon.records.binary.array_source import source_from_arrays
from edgemon.records.binary.arrays import Array
from edgemon.records.binary.contiguous import ContiguousLayout, contiguous_array
from edgemon.records.binary.file_slice import file_size
from edgemon.records.binary.header_fields import OLE_ORIGIN_S, HeaderFields, moment_at
from edgemon.records.channels.units import quantity_of
from edgemon.records.limits import check_columns
from edgemon.records.source import Context, Source
from edgemon.records.timing.rates import StatedRate
from edgemon.support.text import printable

_WITH_SENSOR_DATA = 5012  # from this version on, a channel's header ends in data about its sensor
_RESERVED_TEXTS = 32
_NUMERIC = 0
_EXPORT_FORMAT_AT = 140  # in the extended header, which begins with the start in days and the time step in ms
_DTYPES: dict[int, np.dtype[Any]] = {0: np.dtype("<f8"), 1: np.dtype("<f4"), 2: np.dtype("<u2")}
_RANGE = struct.Struct("<dd")  # the lowest and highest value, which come before values of two bytes
_STEPS = 32_767  # between those


class _Channel(NamedTuple):
    name: str
    unit: str
    samples: int
    is_numeric: bool
    value_bytes: int  # if it is not
    dtype: np.dtype[Any]
    start_days: float
    step_ms: float


def read(file: BinaryIO, context: Context) -> Source:
    fields = HeaderFields(file)
    version, offset = fields.numbers("HI")
    for _ in range(1 + _RESERVED_TEXTS):  # the first is a comment
        fields.counted()
    count, _ = fields.numbers("HI")
    check_columns(count)
    fields.take(4 * count + 4)  # where each channel's header lies, and a factor of reduction
    channels = [_read_channel(fields, version) for _ in range(count)]
    if file.tell() > offset:
        raise ValueError("its samples would begin within its header")
    arrays = []
    for channel in channels:
        if not (channel.is_numeric and channel.samples):
            context.remarks.other_columns[printable(channel.name)] = "text" if channel.samples else "empty"
            offset += channel.samples * channel.value_bytes
            continue
        array, offset = _array(file, channel, offset)
        # Times that were rounded to two bytes would seem to have gaps.
        if channel.dtype.kind == "u" and quantity_of(channel.unit) == "time" and channel.step_ms > 0:
            context.remarks.other_columns[printable(channel.name)] = "times"
        else:
            arrays.append(array)
    if offset > file_size(file):
        context.remarks.cut_short = f"it holds {file_size(file)} of the {offset} bytes that its header states"
    return source_from_arrays("catman", arrays, context)


def _read_channel(fields: HeaderFields, version: int) -> _Channel:
    _, samples = fields.numbers("HI")
    name, unit, _ = fields.text(), fields.text(), fields.counted()
    data_format, value_bytes, _ = fields.numbers("HHd")
    extended = fields.counted("I").ljust(_EXPORT_FORMAT_AT + 1, b"\0")
    *_, scaling_points = fields.numbers("BBB")
    fields.take(8 * scaling_points + 2)  # the values are stored as scaled; the two bytes are a type of thermocouple
    fields.counted()  # a formula
    if version >= _WITH_SENSOR_DATA:
        fields.counted("I")
    if (dtype := _DTYPES.get(extended[_EXPORT_FORMAT_AT])) is None:
        raise ValueError(f"a channel has the unknown precision {extended[_EXPORT_FORMAT_AT]}")
    start_days, step_ms = struct.unpack_from("<dd", extended)
    return _Channel(name, unit, samples, data_format == _NUMERIC, value_bytes, dtype, start_days, step_ms)


def _array(file: BinaryIO, channel: _Channel, offset: int) -> tuple[Array, int]:
    """The channel's array, and the offset at which its values end."""
    decode: Callable[[NDArray[Any]], NDArray[Any]] = np.asarray
    if channel.dtype.kind == "u":
        file.seek(min(offset, file_size(file)))
        decode = partial(_from_steps, *_RANGE.unpack(file.read(_RANGE.size).ljust(_RANGE.size, b"\0")))
        offset += _RANGE.size
    layout = ContiguousLayout(offset, channel.dtype, channel.samples, 1, interleaved=False)
    array = contiguous_array(file, layout, max(file_size(file) - offset, 0), decode)
    start_s = channel.start_days * 86_400 + OLE_ORIGIN_S
    start = moment_at(start_s) and moment_at(round(start_s, 3))
    rate = StatedRate.from_interval(channel.step_ms / 1000)
    array = array.described(names=[channel.name], units=[channel.unit], rate=rate, start=start)
    return array, offset + channel.samples * channel.dtype.itemsize


def _from_steps(lowest: float, highest: float, steps: NDArray[Any]) -> NDArray[Any]:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(lowest + steps * ((highest - lowest) / _STEPS))
