"""The keys of the config's `[input]` table that say how a file is read."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Annotated, Literal, Self, TypeAlias
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from edgemon.records.channels.units import quantity_of
from edgemon.records.limits import MAX_COLUMNS
from edgemon.records.timing.name_times import compile_pattern
from edgemon.support.validation import Rate, StrictModel

DateOrder: TypeAlias = Literal["day_first", "month_first", "year_first"]
_Name = Annotated[str, Field(min_length=1)]


class BinaryLayout(StrictModel):
    """The table `[input.binary]`, which describes a headerless binary file."""

    sample_type: Literal["int8", "int16", "int24", "int32", "uint8", "uint16", "uint32", "float32", "float64"]
    channels: Annotated[int, Field(ge=1, le=MAX_COLUMNS)]
    byte_order: Literal["little", "big"] = "little"
    header_bytes: Annotated[int, Field(ge=0)] = 0
    interleaved: bool = True


class ReadOptions(StrictModel):
    """`config.example.toml` explains each key."""

    sample_rate_hz: Rate | None = None
    window_minutes: Annotated[float, Field(ge=0.5, le=1440)] | None = None
    names_from_files: bool | None = None

    include: list[_Name] = Field(default_factory=list)
    exclude: list[_Name] = Field(default_factory=list)
    channel_names: list[_Name] = Field(default_factory=list)
    scale: dict[str, float] = Field(default_factory=dict)
    unit: dict[str, str] = Field(default_factory=dict)

    timezone: str = "UTC"
    name_pattern: str | None = None
    date_order: DateOrder | None = None
    time_column: str | None = None
    time_unit: Literal["s", "ms", "us", "ns", "min", "h", "d", "ticks"] | None = None

    encoding: str | None = None
    delimiter: Literal[",", ";", "\t", "|", " "] | None = None
    header_line: Annotated[int, Field(ge=0)] | None = None
    empty_rows: Literal["skip", "missing"] | None = None

    binary: BinaryLayout | None = None

    @property
    def zone(self) -> tzinfo:
        return _zone(self.timezone)

    @property
    def window_s(self) -> int | None:
        return round(60 * self.window_minutes) if self.window_minutes else None

    def reading_keys(self) -> dict[str, object]:
        """The keys of this class that were set explicitly. Those that a subclass adds are left out."""
        return self.model_dump(include=set(ReadOptions.model_fields), exclude_unset=True)

    def without_channels(self, patterns: Sequence[str]) -> Self:
        return self.model_copy(update={"exclude": [*self.exclude, *patterns]})

    def for_other_files(self) -> "ReadOptions":
        """Only the time zone and the date order, which also apply to the site's files of readings."""
        return ReadOptions(timezone=self.timezone, date_order=self.date_order)

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            _zone(name)
        except (KeyError, ValueError, OSError):
            raise ValueError('must be a zone such as "Europe/Rome", or an offset such as "+01:00"') from None
        return name

    @field_validator("name_pattern")
    @classmethod
    def _usable_pattern(cls, pattern: str | None) -> str | None:
        if pattern is not None:
            compile_pattern(pattern)
        return pattern

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            b"\xff\xfe\0\0".decode("utf-8" if name is None else name, "backslashreplace")
        except (LookupError, ValueError):
            raise ValueError('must be an encoding such as "cp1250" or "shift_jis"') from None
        return name

    @field_validator("scale", "unit", mode="before")
    @classmethod
    def _for_all_channels(cls, value: object) -> object:
        return {"*": value} if isinstance(value, str | int | float) else value

    @field_validator("scale")
    @classmethod
    def _no_zero(cls, scales: dict[str, float]) -> dict[str, float]:
        if 0 in scales.values():
            raise ValueError("a scale cannot be 0; use input.exclude to leave a channel out")
        return scales

    @field_validator("unit")
    @classmethod
    def _known_units(cls, units: dict[str, str]) -> dict[str, str]:
        for unit in units.values():
            if quantity_of(unit) is None:
                raise ValueError(f"'{unit}' is not a known unit; accelerations are in m/s2, mm/s2, gal, g, mg or ug")
        return units


def _zone(name: str) -> tzinfo:
    if name == "UTC":
        return UTC
    if re.fullmatch(r"[+-]\d\d:\d\d", name):
        return timezone(datetime.strptime(name, "%z").utcoffset() or timedelta())
    return ZoneInfo(name)
