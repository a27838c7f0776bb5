"""The result of one record, and its JSON form: the output of `identify --json` and the worker's reply."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from datetime import datetime
from typing import Any

import numpy as np

from edgemon.oma.mode import Mode
from edgemon.support.times import format_utc


@dataclass(frozen=True)
class ExcludedChannel:
    name: str
    reason: str


@dataclass(frozen=True)
class VibrationLevel:
    """Of one channel, in the record's unit."""

    rms: float
    peak: float
    background: float  # the RMS of the quietest moments
    peak_s: float  # from the start of the record


@dataclass(frozen=True)
class Identification:
    """The modes of a record, by rising frequency, and how they were found."""

    modes: tuple[Mode, ...]
    channels: tuple[str, ...]
    excluded_channels: tuple[ExcludedChannel, ...]
    tones_hz: tuple[float, ...]
    samples: int
    sample_rate_hz: float
    analysis_rate_hz: float
    settings: Mapping[str, Any]  # the choices that the analysis ran with
    pole_counts: Mapping[str, int]  # "total", the number dropped at each stage, and "kept"
    timings_s: Mapping[str, float]
    notes: tuple[str, ...]  # what was reduced, bridged or cut out
    band_hz: tuple[float, float] | None = None  # that was searched
    forced_s: float = 0.0  # left out, because a periodic load drove the structure
    clock_offsets_s: Mapping[str, float] = field(default_factory=dict)  # by channel, if out of step; positive is late

    @property
    def duration_s(self) -> float:
        return self.samples / self.sample_rate_hz


@dataclass(frozen=True)
class RecordResult:
    """The identification of a file's record, with what else the file gave. The daemon stores one for each record."""

    identification: Identification
    format: str
    start: datetime
    start_source: str
    version: str
    cut_short: str | None = None  # the sign that the file is truncated
    opening_hash: str | None = None  # of the first samples, which stay the same as a file grows
    guided: Mapping[str, Mode] = field(default_factory=dict)  # by the name of the reference
    environment: Mapping[str, float] = field(default_factory=dict)  # means of slow channels
    levels: Mapping[str, VibrationLevel] = field(default_factory=dict)  # by name, of the sound channels
    unit: str | None = None  # of those, if it is known
    diagram: bytes | None = None  # a packed `Diagram`, which is no part of the JSON
    # These two are only for a record that was put together from pieces.
    files: Mapping[str, str | None] = field(default_factory=dict)  # by name, with the fault if one was not read in full
    channel_seconds: float | None = None  # the time that each channel had a file, summed

    def to_json(self) -> dict[str, Any]:
        found = self.identification
        return {
            "format": self.format,
            "start_utc": format_utc(self.start),
            "start_source": self.start_source,
            "duration_s": found.duration_s,
            "version": self.version,
            "cut_short": self.cut_short,
            "opening_hash": self.opening_hash,
            **{each.name: getattr(found, each.name) for each in fields(found)},
            "guided": {name: _mode_to_json(mode) for name, mode in self.guided.items()},
            "environment": self.environment,
            "vibration_levels": {name: asdict(level) for name, level in self.levels.items()},
            "unit": self.unit,
            "files": files_to_json(self.files),
            "channel_seconds": self.channel_seconds,
            "modes": [_mode_to_json(mode) for mode in found.modes],
            "excluded_channels": [asdict(channel) for channel in found.excluded_channels],
        }

    @staticmethod
    def from_json(data: Mapping[str, Any]) -> "RecordResult":
        values = {each.name: data[each.name] for each in fields(Identification)}
        values["modes"] = [_mode_from_json(mode) for mode in data["modes"]]
        values["excluded_channels"] = [ExcludedChannel(**channel) for channel in data["excluded_channels"]]
        values |= {name: tuple(value) for name, value in values.items() if isinstance(value, list)}
        start = datetime.fromisoformat(data["start_utc"])
        others = {
            name: data[name]
            for name in ("format", "start_source", "version", "cut_short", "opening_hash", "environment", "unit")
        }
        others["guided"] = {name: _mode_from_json(mode) for name, mode in data["guided"].items()}
        others["levels"] = {name: VibrationLevel(**level) for name, level in data["vibration_levels"].items()}
        others["files"] = {each["file"]: each["fault"] for each in data["files"]}
        return RecordResult(Identification(**values), start=start, channel_seconds=data["channel_seconds"], **others)


def files_to_json(files: Mapping[str, str | None]) -> list[dict[str, str | None]]:
    return [{"file": name, "fault": fault} for name, fault in files.items()]


def _mode_to_json(mode: Mode) -> dict[str, Any]:
    data: dict[str, Any] = asdict(mode) | {"mpc": mode.mpc}
    shape = data.pop("shape").tolist()
    data["shape_real"] = [None if math.isnan(entry.real) else entry.real for entry in shape]
    data["shape_imag"] = [None if math.isnan(entry.real) else entry.imag for entry in shape]
    return data


def _mode_from_json(data: Mapping[str, Any]) -> Mode:
    values = {key: value for key, value in data.items() if key != "mpc"}
    real, imaginary = (np.array(values.pop(part), float) for part in ("shape_real", "shape_imag"))
    return Mode(**values, shape=real + 1j * imaginary)
