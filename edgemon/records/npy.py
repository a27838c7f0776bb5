"""NumPy `.npy` files. The longer axis is time. Read piece by piece: a memory map would count as resident memory."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from tokenize import TokenError
from typing import BinaryIO

import numpy as np

from edgemon.arrays import FloatArray
from edgemon.errors import RecordError
from edgemon.records.record import MAX_CHANNELS, Record, check_array, in_blocks, numbered_channels


@contextmanager
def read(file: BinaryIO) -> Iterator[Record]:
    try:
        first_version = np.lib.format.read_magic(file) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0
        shape, fortran_order, dtype = read_header(file)
    except (ValueError, TypeError, SyntaxError, TokenError) as error:
        raise RecordError(f"not a valid .npy file: {error}") from None
    check_array(shape, dtype)
    channels, samples = sorted((*shape, 1)[:2])
    if not 0 < channels <= MAX_CHANNELS:
        raise RecordError(f"the array has shape {shape}; a record has 1 to {MAX_CHANNELS} channels")
    data_start = file.tell()
    expected, present = samples * channels * dtype.itemsize, file.seek(0, os.SEEK_END) - data_start
    if present < expected:
        raise RecordError(f"the file is cut short: it holds {present} of the {expected} bytes that its header states")
    if present > expected:
        raise RecordError(f"the file holds {present} bytes of data but its header states {expected}")

    def values(first: int, count: int) -> FloatArray:
        file.seek(data_start + first * dtype.itemsize)
        data = file.read(count * dtype.itemsize)
        if len(data) < count * dtype.itemsize:
            raise RecordError("the file shrank while it was being read")
        return np.frombuffer(data, dtype)

    def read_rows(start: int, stop: int) -> FloatArray:
        if (shape[0] == samples) != fortran_order:
            return values(start * channels, (stop - start) * channels).reshape(-1, channels)
        return np.stack([values(channel * samples + start, stop - start) for channel in range(channels)], axis=1)

    yield Record("npy", numbered_channels(channels), in_blocks(samples, channels, read_rows))
