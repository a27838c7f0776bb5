"""How one record is read, and the health of its channels."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from edgemon.analysis.notes import conditioning_notes
from edgemon.analysis.pipeline import condition_record
from edgemon.analysis.results import files_to_json
from edgemon.analysis.settings import Settings
from edgemon.analysis.threads import thread_pool
from edgemon.conditioning.condition import UnusableError
from edgemon.errors import RecordError
from edgemon.records.opening import open_record
from edgemon.records.options import ReadOptions
from edgemon.records.record import Record
from edgemon.records.timing.start import record_start
from edgemon.records.windows.joining import Joined, join
from edgemon.records.windows.pieces import Request
from edgemon.support.arrays import FloatArray
from edgemon.support.scratch import Scratch
from edgemon.support.times import format_utc

_TYPICAL_RATE_HZ = 125.0  # only sizes the windows of the channel checks, where the rate is unknown
_LARGEST_VALUE = 1e30  # a larger one is a missing sample, which loggers mark with 9.9e37
_MOST_ROWS_AT_FULL_RATE = 1_000_000  # bounds the memory of checking a record without resampling it
_OK, _NOT_JUDGED = "ok", "not judged"
_Opening: TypeAlias = Callable[[], AbstractContextManager[Record]]


@dataclass(frozen=True)
class ChannelHealth:
    name: str
    unit: str | None
    health: str  # "ok", "not judged", or the reason to leave it out
    mean: float | None
    standard_deviation: float | None
    missing_share: float


@dataclass(frozen=True)
class Inspection:
    """What `edgemon inspect` shows of a file."""

    record: Record
    channels: list[ChannelHealth]
    samples: int  # in the file; gaps are not counted
    duration_s: float | None
    start_utc: str | None
    start_source: str | None
    conditioning_notes: list[str]
    problem: str | None  # why it cannot be identified
    clock_offsets_s: dict[str, float]
    files: dict[str, str | None] = field(default_factory=dict)  # as `RecordResult.files`

    @property
    def notes(self) -> list[str]:
        return self.record.remarks.notes(self.record.sample_rate_hz) + self.conditioning_notes

    def to_json(self) -> dict[str, Any]:
        record = self.record
        faulty = [each for each in self.channels if each.health not in (_OK, _NOT_JUDGED)]
        return {
            "format": record.format,
            "channels": record.channels,
            "units": [each.unit for each in self.channels],
            "samples": self.samples,
            "sample_rate_hz": record.sample_rate_hz,
            "rate_source": record.rate_source,
            "duration_s": self.duration_s,
            "start_utc": self.start_utc,
            "start_source": self.start_source,
            "cut_short": record.remarks.cut_short,
            "gaps": record.remarks.gaps,
            "lost_samples": record.remarks.lost_samples,
            "guesses": record.remarks.guesses,
            "notes": self.notes,
            "problem": self.problem,
            "files": files_to_json(self.files),
            "clock_offsets_s": self.clock_offsets_s,
            "other_columns": [{"name": name, "reason": why} for name, why in record.remarks.other_columns.items()],
            "excluded_channels": [{"name": each.name, "reason": each.health} for each in faulty],
            "channel_health": [asdict(each) for each in self.channels],
        }


@dataclass(frozen=True)
class _ChannelCheck:
    """The outcome of conditioning a record."""

    excluded: dict[int, str]  # the reason by channel index
    problem: str | None = None  # why conditioning stopped before it had judged every channel
    notes: list[str] = field(default_factory=list)
    clock_offsets_s: dict[str, float] = field(default_factory=dict)

    def health(self, channel: int) -> str:
        return self.excluded.get(channel, _NOT_JUDGED if self.problem else _OK)


def inspect_file(path: Path, options: ReadOptions, settings: Settings) -> Inspection:
    """Read a file and check its channels, without identifying modes. Raises `RecordError` only if it cannot be read."""
    inspection = _read(partial(open_record, path, options), settings)
    record, duration_s = inspection.record, inspection.duration_s
    start, start_source = record_start(record, path, duration_s or 0, options)
    # A modification time is the record's end, so it gives the start only with the duration.
    if duration_s is None and start_source == "modified":
        return inspection
    return replace(inspection, start_utc=format_utc(start), start_source=start_source)


def inspect_pieces(request: Request, options: ReadOptions, settings: Settings) -> Inspection:
    """As `inspect_file`, for a record that is put together from pieces of files."""
    readings: list[Joined] = []

    @contextmanager
    def open_joined() -> Iterator[Record]:
        with join(request, options, settings.analysis_rate_hz) as joined:
            readings.append(joined)
            yield joined.record

    inspection, first = _read(open_joined, settings), readings[0]
    return replace(inspection, start_utc=format_utc(first.start), start_source=first.start_source, files=first.files)


def _read(opening: _Opening, settings: Settings) -> Inspection:
    """All but the start."""
    with opening() as record, thread_pool(settings.threads) as pool:
        moments = _Moments(len(record.channels))
        check = _check_channels(replace(record, blocks=moments.record(record.blocks)), settings, pool)
        # A record that is too short once it is resampled may still show its faults at its own rate.
        check_again = check.problem and not check.excluded and moments.rows < _MOST_ROWS_AT_FULL_RATE
        best_check = _check_at_full_rate(opening, settings, pool) if check_again else check
    duration_s = moments.rows / record.sample_rate_hz if record.sample_rate_hz else None
    return Inspection(
        record=record,
        channels=_channel_health(record, best_check, moments),
        samples=moments.rows - record.remarks.lost_samples,
        duration_s=duration_s,
        start_utc=None,
        start_source=None,
        conditioning_notes=check.notes if duration_s else [],
        problem=_why_not_analysable(record) or check.problem,
        clock_offsets_s=check.clock_offsets_s if duration_s else {},
    )


def _check_channels(record: Record, settings: Settings, pool: Executor) -> _ChannelCheck:
    try:
        conditioned = condition_record(record, record.sample_rate_hz or _TYPICAL_RATE_HZ, settings, pool, Scratch())
    except UnusableError as error:
        return _ChannelCheck(error.excluded, problem=str(error))
    return _ChannelCheck(
        conditioned.excluded, notes=conditioning_notes(conditioned), clock_offsets_s=conditioned.clock_offsets_s
    )


def _check_at_full_rate(opening: _Opening, settings: Settings, pool: Executor) -> _ChannelCheck:
    with opening() as record:
        unresampled = settings.model_copy(update={"analysis_rate_hz": record.sample_rate_hz or _TYPICAL_RATE_HZ})
        return _check_channels(record, unresampled, pool)


def _why_not_analysable(record: Record) -> str | None:
    try:
        record.analysable_rate_hz()
    except RecordError as error:
        return str(error)
    return None


class _Moments:
    """Each channel's mean and standard deviation, gathered from a stream of blocks while it passes."""

    def __init__(self, channels: int) -> None:
        self.rows = 0
        self._count, self._sum, self._squares = np.zeros((3, channels))
        self._offset = np.full(channels, np.nan)  # the first valid sample, so that gravity does not swamp the squares

    def record(self, blocks: Iterator[FloatArray]) -> Iterator[FloatArray]:
        for block in blocks:
            valid = np.abs(block) < _LARGEST_VALUE
            first = block[valid.argmax(axis=0), np.arange(block.shape[1])]
            self._offset = np.where(np.isnan(self._offset) & valid.any(axis=0), first, self._offset)
            departures = np.subtract(block, self._offset, out=np.zeros(block.shape), where=valid)
            self.rows += len(block)
            self._count += valid.sum(axis=0)
            self._sum += departures.sum(axis=0)
            self._squares += np.einsum("rc,rc->c", departures, departures)
            yield block

    def has_samples(self, channel: int) -> bool:
        return bool(self._count[channel])

    def mean(self, channel: int) -> float:
        return float(self._sum[channel] / self._count[channel] + self._offset[channel])

    def standard_deviation(self, channel: int) -> float:
        count = self._count[channel]
        return float(np.sqrt(max(self._squares[channel] / count - (self._sum[channel] / count) ** 2, 0)))

    def missing_share(self, channel: int) -> float:
        return 1 - float(self._count[channel]) / self.rows if self.has_samples(channel) else 1.0


def _channel_health(record: Record, check: _ChannelCheck, moments: _Moments) -> list[ChannelHealth]:
    """The mean and the standard deviation are divided by the reader's factor, which puts them in the file's unit."""
    return [
        ChannelHealth(
            name=name,
            unit=unit or None,
            health=check.health(index),
            mean=moments.mean(index) / factor if moments.has_samples(index) else None,
            standard_deviation=moments.standard_deviation(index) / factor if moments.has_samples(index) else None,
            missing_share=moments.missing_share(index),
        )
        for index, (name, unit, factor) in enumerate(zip(record.channels, record.units, record.factors, strict=True))
    ]
