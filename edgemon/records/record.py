"""A record as the analysis takes it, whatever file it came from."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Literal

import numpy as np

from edgemon.errors import RecordError
from edgemon.records.channels.units import quantity_of
from edgemon.records.limits import MAX_CHANNELS
from edgemon.support.arrays import FloatArray
from edgemon.support.channel_names import channel_key

_VALUES_PER_BLOCK = 1_000_000
_NEVER = datetime.fromtimestamp(0, UTC)


@dataclass
class Remarks:
    """What was noticed while a file was read. It is complete only once the last block has been read."""

    guesses: list[str] = field(default_factory=list)  # what the file left open, and how it was settled
    warnings: list[str] = field(default_factory=list)  # for the log and the database
    other_columns: dict[str, str] = field(default_factory=dict)  # by name, why a column is not a channel
    settings: dict[str, object] = field(default_factory=dict)  # `[input]` keys learnt from this file, for `init`
    cut_short: str | None = None  # how a truncation showed, such as "its last line is incomplete"
    opening_hash: str | None = None  # of the first samples, to recognise another copy of the record
    gaps: int = 0
    lost_samples: int = 0  # in all gaps together
    is_ragged: bool = False  # the channels of an excerpt begin or end at different times, and were padded with NaN
    last_local_time: datetime | None = None  # of the last row, if the time column gives no zone

    def notes(self, sample_rate_hz: float | None) -> list[str]:
        """The warnings, with a line each for a truncation and for gaps."""
        notes = list(self.warnings)
        if self.cut_short:
            notes.append(f"cut short: the file is truncated ({self.cut_short}), and is used up to the cut")
        if self.gaps:
            length = f" ({self.lost_samples / sample_rate_hz:.3g} s)" if sample_rate_hz else ""
            notes.append(f"gaps in time: {self.gaps}, with {self.lost_samples} samples{length} missing")
        return notes


@dataclass(frozen=True)
class Record:
    format: str
    channels: tuple[str, ...]
    blocks: Iterator[FloatArray]  # (samples, channels), in one unit, with rows of NaN in gaps
    sample_rate_hz: float | None = None
    rate_source: Literal["file", "config"] | None = None
    start: datetime | None = None  # as the file states it; without a zone if it gives none
    modified: datetime = _NEVER
    units: tuple[str, ...] = ()  # of each channel in the file or the config; empty if unknown
    factors: tuple[float, ...] = ()  # each channel was multiplied by its factor, to convert it to the common unit
    why_not_analysable: str | None = None  # why these channels can be shown but not analysed
    remarks: Remarks = field(default_factory=Remarks)

    def __post_init__(self) -> None:
        if len(self.channels) > MAX_CHANNELS:
            raise RecordError(f"the record has {len(self.channels)} channels; the limit is {MAX_CHANNELS} channels")
        if not self.channels:
            raise RecordError("the record has no channel")
        repeated = [name for name, count in Counter(map(channel_key, self.channels)).items() if count > 1]
        if repeated:
            raise RecordError(f"more than one channel is named '{repeated[0]}'; names must differ")

    @property
    def unit(self) -> str | None:
        """The one unit of the blocks, if any channel states it."""
        return next(
            (unit for unit, factor in zip(self.units, self.factors, strict=False) if quantity_of(unit) and factor == 1),
            None,
        )

    def analysable_rate_hz(self) -> float:
        """The sample rate. Raises `RecordError` if it is unknown, or the channels are not fit for analysis."""
        if self.why_not_analysable:
            raise RecordError(self.why_not_analysable)
        if self.sample_rate_hz is None:
            raise RecordError(
                "the file does not state its sample rate; set input.sample_rate_hz in the config, or pass --rate"
            )
        return self.sample_rate_hz


def check_array(shape: tuple[int, ...], dtype: np.dtype[np.generic]) -> None:
    if dtype.kind not in "fiu":
        raise RecordError(f"the array holds {dtype} values, not real numbers")
    if len(shape) not in (1, 2) or min(shape) <= 0:
        raise RecordError(f"the array has shape {shape}; a record is (samples, channels)")


def rows_per_block(channels: int, share: float = 1.0) -> int:
    """A multiple of 256 rows with about a million values, which is few enough to stay in the processor's cache."""
    return 256 * max(1, int(_VALUES_PER_BLOCK * share) // channels // 256)


def in_blocks(samples: int, channels: int, read: Callable[[int, int], FloatArray]) -> Iterator[FloatArray]:
    """Calls `read(start, stop)` for one block of rows after another. Any type but float32 is converted to float64."""
    step = rows_per_block(channels)
    for start in range(0, samples, step):
        block = read(start, min(start + step, samples))
        yield block if block.dtype == np.float32 else block.astype(np.float64, copy=False)
