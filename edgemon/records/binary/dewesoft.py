"""Reads Dewesoft's files through the maker's library, which dwdatareader wraps. Only evenly sampled channels count."""

import atexit
import importlib
import locale
import sys
from datetime import timedelta
from functools import cache, partial
from types import ModuleType
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from edgemon.errors import RecordError
from edgemon.records.binary.array_source import source_from_arrays
from edgemon.records.binary.arrays import Array
from edgemon.records.limits import check_columns
from edgemon.records.source import Channel, Context, Source
from edgemon.records.timing.rates import StatedRate
from edgemon.support.text import printable

_TIMES, _VALUES = 0, 1


def read(file: BinaryIO, context: Context) -> Source:
    library, own_locale = _library(), locale.setlocale(locale.LC_ALL)
    try:
        opened = context.stack.enter_context(library.DWFile(f"/dev/fd/{file.fileno()}", key=lambda each: each.name))
    except library.DWError as error:
        raise RecordError(f"not a valid Dewesoft file: {printable(error.message or error.status.name)}") from None
    finally:
        locale.setlocale(locale.LC_ALL, own_locale)  # the library sets "C", which would make ASCII the default encoding
    atexit.unregister(opened.close)
    check_columns(len(opened))
    arrays, timed_rates = [], set()
    for name, channel in opened.items():
        if why := _why_skipped(channel, library):
            context.remarks.other_columns[printable(name)] = why
            continue
        rows, rate = channel.number_of_samples, StatedRate.from_hz(channel.sample_rate)
        first_s, last_s = (float(_read(channel, _TIMES, row, row + 1)[0, 0]) for row in (0, rows - 1))
        start = opened.info.start_measure_time + timedelta(seconds=first_s)
        start = start.replace(microsecond=0) + timedelta(seconds=round(start.microsecond / 1e6, 4))
        described = Channel(name, channel.unit, rate=rate, samples=rows)
        arrays.append(Array([described], partial(_read, channel, _VALUES), np.dtype(float), start, cheap_to_peek=False))
        # Storing may have been paused, or set off by a trigger.
        if (last_s - first_s) * channel.sample_rate > rows and channel.sample_rate not in timed_rates:
            timed_rates.add(channel.sample_rate)
            times = Channel(f"time at {channel.sample_rate:g} Hz", "s", samples=rows)
            arrays.append(Array([times], partial(_read, channel, _TIMES), np.dtype(float)))
    return source_from_arrays("dewesoft", arrays, context)


def _why_skipped(channel: Any, library: Any) -> str | None:
    if type(channel) is not library.DWChannel or channel.array_size != 1:
        return "not real numbers"
    if channel.channel_type != library.DWChannelType.DW_CH_TYPE_SYNC:
        return "not evenly sampled"
    return None if channel.number_of_samples > 0 else "empty"


def _read(channel: Any, which: int, start: int, stop: int) -> NDArray[Any]:
    # The wrapper takes a time for the first row, and rounds it down.
    return np.asarray(channel.scaled(T1=(start + 0.5) / channel.sample_rate, count=stop - start)[which])[:, None]


@cache
def _library() -> Any:
    """The wrapper imports pandas, but only for functions that we do not call.

    It gets a placeholder, because pandas is large and, once it is installed, pyarrow loads it for every text file.
    """
    if "pandas" in sys.modules:
        return importlib.import_module("dwdatareader")
    sys.modules["pandas"] = placeholder = ModuleType("pandas")
    vars(placeholder).update(DataFrame=object, Series=object)
    try:
        return importlib.import_module("dwdatareader")
    finally:
        del sys.modules["pandas"]
