"""The outline of conditioning: one pass over a record's blocks, and then the steps on the resampled array."""

import math
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal, TypeAlias

import numpy as np

from edgemon.conditioning.clocks.align import Alignment, align_clocks, move_channels
from edgemon.conditioning.clocks.shapes import borne_out
from edgemon.conditioning.clocks.shift import Lateness
from edgemon.conditioning.comparison import compare_channels
from edgemon.conditioning.fast_peaks import RawSpectrum
from edgemon.conditioning.faults import find_faults, wrong_values
from edgemon.conditioning.filters import PASS_BAND_EDGE, FilterKind, half_length
from edgemon.conditioning.gaps import bridge_gaps, usable_samples
from edgemon.conditioning.levels import Levels, vibration_levels
from edgemon.conditioning.resampling import resample_array, resampling_ratio
from edgemon.conditioning.resolution import Resolution
from edgemon.conditioning.signals import ClockFault, Signals
from edgemon.conditioning.trend import TrendKind, lowest_clean_hz, remove_offset, remove_trend
from edgemon.conditioning.wander import slow_to_fast_power, wandering_channels
from edgemon.conditioning.windows import WindowRecorder, WindowStatistics
from edgemon.errors import RecordError
from edgemon.support.arrays import BoolArray, ComplexArray, FloatArray
from edgemon.support.read_ahead import read_ahead

# Whether to look for channels that are out of step, and whether the structure's modes are known to be real.
Clocks: TypeAlias = Literal["trusted", "unknown", "real modes"]

_FEWEST_SAMPLES = 500  # usable ones at the analysis rate; a record with fewer is refused as too short
_ROUNDING = 1e-6  # of a channel's raw values: about what single precision leaves of a pure trend
_ROWS_PER_STEP = 4096  # bounds the memory that moving the channels takes
_ROWS_FOR_LEVELS = 4096  # spread over the record; a channel's level needs no more


class UnusableError(RecordError):
    """The samples could be read, but are too few or too faulty."""

    def __init__(self, message: str, excluded: dict[int, str] | None = None) -> None:
        super().__init__(message)
        self.excluded = excluded or {}  # the reason by channel index, for the faulty channels found so far


@dataclass(frozen=True)
class ConditionedRecord:
    signals: Signals  # of the channels that were kept, scaled by one common factor
    channels: tuple[str, ...]  # the names of all channels, kept or not
    excluded: dict[int, str]  # the reason by channel index, for each channel that was left out
    raw_samples: int
    raw_rate_hz: float
    clock_faults: dict[str, ClockFault]  # by name, for each channel that was moved into step
    untimed_channels: list[str]  # where there are such faults, the channels whose clock could not be checked
    suspected_lateness: dict[int, Lateness]  # by column of the signals; see `aligned_by_shapes`
    cut_s: float  # around gaps and glitches
    coarse_channels: list[str]
    highest_hz: float  # that the anti-alias filter passes
    fast_peaks_hz: list[float]  # strong ones above that
    levels: Levels  # of all channels, kept or not

    @property
    def clock_offsets_s(self) -> dict[str, float]:
        return {name: round(fault.offset_s, 6) for name, fault in self.clock_faults.items()}

    @property
    def kept_channels(self) -> tuple[str, ...]:
        return tuple(name for index, name in enumerate(self.channels) if index not in self.excluded)

    def on_all_channels(self, shape: ComplexArray) -> ComplexArray:
        """Widen a shape on the kept channels to all channels, with NaN for those that were left out."""
        widened = np.full(len(self.channels), complex(np.nan, np.nan))
        widened[np.delete(np.arange(len(self.channels)), list(self.excluded))] = shape
        return widened


def condition(
    blocks: Iterable[FloatArray],
    names: Sequence[str],
    *,
    sample_rate_hz: float,
    analysis_rate_hz: float,
    anti_alias_filter: FilterKind,
    detrend: TrendKind,
    pool: Executor,
    clocks: Clocks = "unknown",
) -> ConditionedRecord:
    """Check, resample and detrend blocks of (samples, channels). Raises `UnusableError` if too little is left."""
    ratio = resampling_ratio(sample_rate_hz, analysis_rate_hz)
    rate_hz = float(Fraction(sample_rate_hz) * ratio)
    filter_reach = 0 if ratio == 1 else half_length(anti_alias_filter)
    recorder, raw_spectrum = WindowRecorder(sample_rate_hz), RawSpectrum(sample_rate_hz)
    stream = read_ahead(raw_spectrum.record(recorder.record(remove_offset(blocks))), pool)
    channels = _KeptChannels(resample_array(stream, ratio, anti_alias_filter, pool), names)
    if len(channels.samples) < _FEWEST_SAMPLES:
        duration_s = recorder.samples / sample_rate_hz
        needed_s = (_FEWEST_SAMPLES + 2 * filter_reach) / rate_hz + recorder.window_length / sample_rate_hz
        raise UnusableError(f"too short to identify: {duration_s:.1f} s, and {math.ceil(needed_s)} s is the least")

    windows = recorder.statistics()
    resolution = Resolution.of(windows, recorder.window_length)
    faults = find_faults(windows, resolution)
    channels.leave_out(faults.reasons)
    usable = usable_samples(faults, len(channels.samples), recorder.window_length * float(ratio), filter_reach)
    if usable.sum() < _FEWEST_SAMPLES:
        message = f"gaps and glitches leave only {usable.sum() / rate_hz:.0f} s of signal; check the logger"
        raise UnusableError(message, channels.excluded)

    bridge_gaps(channels.samples, usable)
    slowness = dict(zip(channels.indices, slow_to_fast_power(channels.samples, usable, rate_hz), strict=True))
    remove_trend(channels.samples, rate_hz, detrend)
    channels.samples[~usable] = 0
    channels.leave_out(_pure_trends(channels, usable, windows))
    channels.leave_out(wandering_channels(channels.samples, rate_hz, [slowness[index] for index in channels.indices]))
    channels.leave_out(compare_channels(channels.samples, [names[index] for index in channels.indices]))
    # Whatever the unit, products of samples must fit single precision.
    channels.samples /= _levels(channels.samples, usable).max().astype(np.float32)

    kept, cut_s = [names[index] for index in channels.indices], float(np.sum(~usable) / rate_hz)
    alignment = Alignment({}, [], {})
    if clocks != "trusted":
        alignment = align_clocks(channels.samples, usable, rate_hz, modes_are_real=clocks == "real modes")

    coarse = [names[index] for index in channels.indices if resolution.too_coarse[index]]
    highest_hz = PASS_BAND_EDGE[anti_alias_filter] * rate_hz / 2
    return ConditionedRecord(
        signals=Signals(
            channels.samples,
            usable,
            rate_hz,
            lowest_hz=lowest_clean_hz(rate_hz, detrend),
            background="coarse rounding" if 2 * len(coarse) >= len(kept) else "unknown",
        ),
        channels=tuple(names),
        excluded=dict(sorted(channels.excluded.items())),
        raw_samples=recorder.samples,
        raw_rate_hz=sample_rate_hz,
        clock_faults={kept[column]: fault for column, fault in alignment.faults.items()},
        untimed_channels=[kept[column] for column in alignment.untimed],
        suspected_lateness=alignment.suspected,
        cut_s=cut_s,
        coarse_channels=coarse,
        highest_hz=highest_hz,
        fast_peaks_hz=raw_spectrum.strong_peaks_hz(highest_hz, channels.indices) if ratio < 1 else [],
        levels=vibration_levels(windows, wrong_values(windows, resolution), recorder.window_length, sample_rate_hz),
    )


def aligned_by_shapes(
    record: ConditionedRecord, frequency_hz: FloatArray, shapes: ComplexArray
) -> ConditionedRecord | None:
    """Move the suspected channels that the record's modes prove out of step, in place. None if there is no such one.

    `shapes` is (modes, kept channels).
    """
    signals, kept = record.signals, record.kept_channels
    proven = borne_out(record.suspected_lateness, frequency_hz / signals.rate_hz, shapes)
    faults = move_channels(signals.samples, signals.usable, signals.rate_hz, proven)
    by_name = {kept[column]: fault for column, fault in faults.items()}
    untimed = record.untimed_channels + [kept[column] for column in record.suspected_lateness if column not in proven]
    return replace(record, clock_faults=by_name, untimed_channels=untimed, suspected_lateness={}) if faults else None


class _KeptChannels:
    """The samples of the channels that are still in the analysis, and why the others are not."""

    def __init__(self, samples: FloatArray, names: Sequence[str]) -> None:
        self.samples = samples
        self.indices = list(range(len(names)))  # in the record, of each column of `samples`
        self.excluded: dict[int, str] = {}
        self._names = names

    def leave_out(self, reasons: dict[int, str]) -> None:
        """Drop the columns of `samples` that `reasons` is keyed by.

        The rest are packed within the same memory, because this array is most of what a record takes.
        """
        self.excluded |= {self.indices[column]: reason for column, reason in reasons.items()}
        columns = [column for column in range(len(self.indices)) if column not in reasons]
        if not columns:
            first = f"{self._names[0]} is {self.excluded[0]}"
            raise UnusableError(f"no usable channel ({first}); check the logger and its sensors", self.excluded)
        if reasons:
            count = len(self.samples)
            packed = self.samples.reshape(-1)[: count * len(columns)].reshape(count, -1)
            for start in range(0, count, _ROWS_PER_STEP):
                packed[start : start + _ROWS_PER_STEP] = self.samples[start : start + _ROWS_PER_STEP, columns]
            self.samples, self.indices = packed, [self.indices[column] for column in columns]


def _pure_trends(channels: _KeptChannels, usable: BoolArray, windows: WindowStatistics) -> dict[int, str]:
    """The reason by column, for each channel of which detrending left only rounding errors. Those pass for modes."""
    raw_size = np.median(np.maximum(np.abs(windows.highest), np.abs(windows.lowest)), axis=0)[channels.indices]
    columns = np.flatnonzero(_levels(channels.samples, usable) <= _ROUNDING * raw_size)
    return dict.fromkeys(columns.tolist(), "dead: only a trend, like a time column")


def _levels(samples: FloatArray, usable: BoolArray) -> FloatArray:
    """Each channel's root mean square, from usable rows spread over the record."""
    rows = np.flatnonzero(usable)
    spread = samples[rows[:: len(rows) // _ROWS_FOR_LEVELS + 1]].astype(np.float64)
    return np.asarray(np.sqrt(np.mean(spread**2, axis=0)))
