"""Collects the variables of an HDF5, MAT or NumPy file, and finds each array's rate, start, names and units among them.

These formats have no fixed place for such metadata. It is looked up under the usual names in `records.metadata`: first
in the array's own attributes, then in the groups around it, and last in groups that hold no array.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemon.errors import RecordError
from edgemon.records import metadata
from edgemon.records.binary.arrays import Array
from edgemon.records.channels.units import time_unit_s, units_in_names
from edgemon.records.limits import MAX_COLUMNS
from edgemon.records.source import Context
from edgemon.records.timing.dates import DateReader, from_seconds
from edgemon.records.timing.rates import RATE_TOLERANCE, StatedRate
from edgemon.records.timing.time_columns import is_time_name, moment_from_number
from edgemon.support.text import printable

Location = tuple[str, ...]  # a path in the file, such as ("deck", "acceleration")
_LONGEST_TEXT_BYTES = 4096
_COMPLEX_FIELDS = {"real", "imag"}, {"re", "im"}, {"r", "i"}


class _Entry(NamedTuple):
    key: str
    value: NDArray[Any]


def is_metadata(shape: tuple[int, ...], dtype: np.dtype[Any]) -> bool:
    """Whether a variable is a single value or a list of texts, and so describes the samples rather than holds them."""
    count = math.prod(shape)
    small = count <= (MAX_COLUMNS if dtype.kind in "SUO" else 1) and dtype.itemsize <= _LONGEST_TEXT_BYTES
    return small and dtype.kind in "SUOMfiu"


class NamedArrays:
    """A reader adds every array and every piece of metadata, and then takes the described `arrays`."""

    def __init__(self, context: Context) -> None:
        self._context, self._dates = context, DateReader(context)
        self._arrays: dict[Location, Array] = {}
        self._sensors: set[Location] = set()
        self._metadata: dict[Location, dict[str, NDArray[Any]]] = {}  # by the group or array that holds it, and key

    def add_metadata(self, location: Location, value: object) -> None:
        """Adds a small variable or an attribute. An attribute's location is that of its owner, followed by its name."""
        self._metadata.setdefault(location[:-1], {})[metadata.plain_key(location[-1])] = np.ravel(np.asarray(value))

    def add_array(self, location: Location, array: Array | None) -> None:
        """Adds an array, or each field of a structured one. None stands for a variable that has no `matrix_shape`."""
        if array is None:
            self.skip(location, "more than two dimensions")
        elif array.dtype.kind == "c" or {name.casefold() for name in array.dtype.names or ()} in _COMPLEX_FIELDS:
            self.skip(location, "complex values, not real numbers")
        elif array.dtype.kind not in "fiuM" and not array.dtype.names:
            self.skip(location, f"{array.dtype} values, not real numbers")
        elif array.dtype.names:
            for name, field in _fields(array):
                self.add_array((*location, name), field)
        else:
            self._arrays[location] = array

    def add_sensor(self, location: Location) -> None:
        """Marks a struct as one of several alike, which each describe a sensor and hold its samples."""
        self._sensors.add(location)

    def skip(self, location: Location, why: str) -> None:
        self._context.remarks.other_columns[printable("/".join(location))] = why

    def arrays(self) -> list[Array]:
        # Groups that hold no array, such as /meta, describe the whole file.
        holders = {location[:depth] for location in self._arrays for depth in range(len(location) + 1)}
        general = [holder for holder in self._metadata if holder not in holders]
        described = {location: self._described(location, array, general) for location, array in self._arrays.items()}
        for sensor in sorted(self._sensors & {location[:-1] for location in described}):
            self._name_after_sensor(sensor, described)
        return list(described.values())

    def _name_after_sensor(self, sensor: Location, described: dict[Location, Array]) -> None:
        """Its longest arrays are its samples. A single vector gets its name, and others get that as their group."""
        own = {location: array for location, array in described.items() if location[:-1] == sensor}
        longest = max(array.rows for array in own.values())
        for location in [location for location, array in own.items() if array.rows < longest / 2]:
            self.skip(location, f"{own.pop(location).rows} values, which describe the sensor")
            del described[location]
        own = {at: array for at, array in own.items() if not is_time_name(at[-1], "", self._context)}
        stated = self._texts([sensor], (), metadata.NAME_KEY, {1})
        listed = self._texts([sensor], (), metadata.NAMES_KEY, {1})
        label = (stated or listed or [""])[0] or sensor[-1]
        for location, array in own.items():
            if len(own) == len(array.channels) == 1:
                channels = [replace(array.channels[0], name=label, group="/".join(sensor))]
            else:
                stem = label if len(own) == 1 else f"{label}/{location[-1]}"
                channels = [
                    replace(each, name=each.name or f"{stem}/{number}", group=label if each.name else "")
                    for number, each in enumerate(array.channels, 1)
                ]
            described[location] = replace(array, channels=channels)

    def _described(self, location: Location, array: Array, general: list[Location]) -> Array:
        places = [location[:depth] for depth in range(len(location), -1, -1)] + general
        count = len(array.channels)
        names = self._texts(places, location, metadata.NAMES_KEY, {count}) if count > 1 else None
        group = "/".join(location if count > 1 else location[:-1])
        names = names or ([""] * count if count > 1 else ["".join(location[-1:])])
        units = self._texts(places, location, metadata.UNITS_KEY, {1, count})
        units = units * (count // len(units)) if units else units_in_names(names)
        rate, start = self._rate(places, location), self._start(places, location)
        return array.described(names=names, units=units, group=group, rate=rate, start=start)

    def _find(self, places: list[Location], location: Location, key: re.Pattern[str]) -> Iterator[_Entry]:
        """Yields the entries that match `key`, nearest first. For the array `deck`, `fs_deck` overrides `fs`."""
        own = metadata.plain_key("".join(location[-1:]))
        for place in places:
            entries = self._metadata.get(place, {})
            mine = [name for name in entries if own and own in (name[: len(own)], name[-len(own) :])]
            mine = [name for name in mine if key.fullmatch(name.removeprefix(own).removesuffix(own))]
            for name in mine or filter(key.fullmatch, entries):
                if len(entries[name]):
                    yield _Entry(name, entries[name])

    def _texts(
        self, places: list[Location], location: Location, key: re.Pattern[str], counts: set[int]
    ) -> list[str] | None:
        """The nearest list of texts whose length is among `counts`. It may be stored as one text with separators."""
        for _, value in self._find(places, location, key):
            if value.dtype.kind in "SUO":
                texts = [_text(each) for each in value]
                if len(texts) == 1 and len(listed := re.split("[,;\t\n]", texts[0])) in counts:
                    return listed
                if len(texts) in counts:
                    return texts
        return None

    def _rate(self, places: list[Location], location: Location) -> StatedRate | None:
        for place in places:
            unit_s = time_unit_s("".join(self._texts([place], (), metadata.INTERVAL_UNIT_KEY, {1}) or ()))
            rates = [
                StatedRate.from_interval(_number(value) * unit_s)
                for _, value in self._find([place], location, metadata.INTERVAL_KEY)
            ]
            for _, value in self._find([place], location, metadata.RATE_KEY):
                rates.insert(0, StatedRate.from_hz(_number(value)))
            if stated := list(filter(None, rates)):
                given_hz = self._context.options.sample_rate_hz
                if all(rate.allows(stated[0].hz, RATE_TOLERANCE) for rate in stated):
                    return stated[0]
                if agreed := next(
                    (rate for rate in stated if given_hz and rate.allows(given_hz, RATE_TOLERANCE)), None
                ):
                    return agreed
                both = " and ".join(f"{rate.hz:g} Hz" for rate in stated)
                raise RecordError(f"the file states both {both}; set input.sample_rate_hz to the right one")
        return None

    def _start(self, places: list[Location], location: Location) -> datetime | None:
        for name, value in self._find(places, location, metadata.START_KEY):
            if value.dtype.kind == "M":
                seconds = (value[0] - np.datetime64(0, "s")) / np.timedelta64(1, "s")
                moment = from_seconds(seconds) if 86_400 < seconds < 7e9 else None
            else:
                moment = self._dates.moment(_text(value[0])) or moment_from_number(_number(value))
            if moment:
                return moment.replace(tzinfo=UTC) if name.endswith("utc") else moment
        return None


def _fields(table: Array) -> Iterator[tuple[str, Array]]:
    """Yields an array for each field of a structured array. They share each piece that is read from the file."""
    latest: dict[tuple[int, int], NDArray[Any]] = {}

    def piece(start: int, stop: int) -> NDArray[Any]:
        if (start, stop) not in latest:
            latest.clear()
            latest[start, stop] = table.read(start, stop)[:, 0]
        return latest[start, stop]

    for name in table.dtype.names or ():
        dtype = table.dtype[name]
        channels = table.channels[:1] * math.prod(dtype.shape)

        def read(start: int, stop: int, name: str = name) -> NDArray[Any]:
            return piece(start, stop)[name].reshape(stop - start, -1)

        if channels:
            yield name, replace(table, channels=channels, read=read, dtype=dtype.base)


def _text(value: object) -> str:
    return (value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)).strip("\0 ")


def _number(value: NDArray[Any]) -> float:
    """The value as a number, also from text such as `125 Hz`. It is NaN if there is no single number."""
    if value.dtype.kind in "fiu":
        return float(value[0]) if np.all(value == value[0]) else math.nan
    match = re.fullmatch(r"(\d+\.?\d*(?:e[-+]?\d+)?)\s*(hz|s)?", _text(value[0]), re.IGNORECASE)
    return float(match[1]) if match else math.nan
