"""The means of a record's thermometers and other slow channels."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from edgemon.errors import RecordError
from edgemon.records.channels.patterns import matches
from edgemon.records.channels.units import in_celsius, quantity_of, without_unit
from edgemon.records.excerpts import Excerpt
from edgemon.records.opening import open_record
from edgemon.records.options import ReadOptions
from edgemon.records.record import Record, Remarks

if TYPE_CHECKING:
    from edgemon.records.windows.part import Part
    from edgemon.records.windows.pieces import Request

# A value of this magnitude or more is a logger's code for a missing reading.
_MISSING_TEMPERATURE, _MISSING_VALUE = 999, 1e30


def slow_channel_means(
    path: Path, options: ReadOptions, remarks: Remarks, patterns: Sequence[str], excerpt: Excerpt | None = None
) -> dict[str, float]:
    """Reads the file again for the means of its temperatures, its humidities and the columns that `patterns` match.

    `remarks`, from the first reading, lists the columns that were left out. A record has one sample rate, so the file
    is opened once for each rate among them.
    """
    wanted = [
        name
        for name, why in remarks.other_columns.items()
        if why.startswith(("temperature", "humidity")) or matches(patterns, [name, name.rpartition("/")[2]])
    ]
    means: dict[str, float] = {}
    while wanted:
        only_wanted = {"include": wanted, "exclude": [], "sample_rate_hz": None, "time_column": ""}
        read: list[str] = []
        # An unreadable thermometer must not fail the record.
        opening = open_record(path, options.model_copy(update=only_wanted), excerpt=excerpt, for_slow_channels=True)
        with suppress(RecordError), opening as record:
            read = [name for name in wanted if name in record.channels or name.rpartition("/")[2] in record.channels]
            means |= _channel_means(record)
        wanted = [name for name in wanted if name not in read] if read else []
    return means


def joined_slow_means(
    request: "Request", parts: Sequence["Part"], options: ReadOptions, patterns: Sequence[str]
) -> dict[str, float]:
    """The means over the files of a window, each weighted by the time that it has in it."""
    found: dict[str, list[tuple[float, float]]] = {}
    for part in parts:
        if weight_s := part.whole.span.overlap_s(request.span):
            path, excerpt = request.folder / part.whole.path, part.whole.excerpt
            for name, mean in slow_channel_means(path, options, part.remarks, patterns, excerpt).items():
                found.setdefault(name, []).append((mean, weight_s))
    return {name: sum(mean * s for mean, s in each) / sum(s for _, s in each) for name, each in found.items()}


def _channel_means(record: Record) -> dict[str, float]:
    """Each channel's mean in its own unit, except that temperatures are converted to °C."""
    is_temperature = np.array([quantity_of(unit) == "temperature" for unit in record.units])
    total, count = np.zeros((2, len(record.channels)))
    for block in record.blocks:
        valid = np.abs(block) < np.where(is_temperature, _MISSING_TEMPERATURE, _MISSING_VALUE)
        total, count = total + np.where(valid, block, 0).sum(axis=0, dtype=float), count + valid.sum(axis=0)
    means = {}
    for at in np.flatnonzero(count):
        name, mean = without_unit(record.channels[at]), float(total[at] / count[at] / record.factors[at])
        means[f"{name} [°C]" if is_temperature[at] else name] = in_celsius(mean, record.units[at])
    return means
