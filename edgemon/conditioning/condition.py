"""The outline of conditioning: one pass over a record's blocks, and then the steps on the resampled array."""

import math
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from edgemon.conditioning.clocks.align import Alignment, align_clocks, move_channels
from edgemon.conditioning.clocks.shapes import borne_out
from edgemon.conditioning.clocks.shift import Lateness
from edgemon.conditioning.comparison import compare_channels
from edgemon.conditioning.fast_peaks import RawSpectrum
from edgemon.conditioning.faults import Faults, Signs, find_faults
from edgemon.conditioning.filters import PASS_BAND_EDGE, FilterKind, half_length
from edgemon.conditioning.gaps import bridge_gaps, clear_gaps, usable_samples
from edgemon.conditioning.levels import Levels, vibration_levels
from edgemon.conditioning.resampling import resample, resampling_ratio
from edgemon.conditioning.resolution import Resolution
from edgemon.conditioning.signals import ClockFault, Signals
from edgemon.conditioning.trend import TrendKind, lowest_clean_hz, remove_offset, remove_trend
from edgemon.conditioning.wander import slow_to_fast_power, wandering_channels
from edgemon.conditioning.windows import RawWindows, WindowRecorder, WindowStatistics
from edgemon.errors import RecordError
from edgemon.support.arrays import BoolArray, ComplexArray, FloatArray
from edgemon.support.samples import Samples, Storage, chosen_columns, collect, map_steps, rows_at

# Whether to look for channels that are out of step, and whether the structure's modes are known to be real.
Clocks: TypeAlias = Literal["trusted", "unknown", "real modes"]

_FEWEST_SAMPLES = 500  # usable ones at the analysis rate; a record with fewer is refused as too short
_ROUNDING = 1e-6  # of a channel's raw values: about what single precision leaves of a pure trend
_LOWEST_EXPONENT = -64  # the largest raw value over so small a scale still fits single precision
_SCALE_RANGE = 30  # a level within this factor of 1 is not worth a pass over the record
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
    storage: Storage,
    clocks: Clocks = "unknown",
) -> ConditionedRecord:
    """Check, resample and detrend blocks of (samples, channels). Raises `UnusableError` if too little is left."""
    ratio = resampling_ratio(sample_rate_hz, analysis_rate_hz)
    rate_hz = float(Fraction(sample_rate_hz) * ratio)
    filter_reach = 0 if ratio == 1 else half_length(anti_alias_filter)
    recorder, raw_spectrum = WindowRecorder(sample_rate_hz, len(names), storage), RawSpectrum(sample_rate_hz)
    raw = raw_spectrum.record(recorder.record(remove_offset(blocks), pool))
    stream = resample(raw, ratio, anti_alias_filter, pool)
    channels = _KeptChannels(collect(stream, storage.empty(0, len(names))), names, pool)
    if len(channels.samples) < _FEWEST_SAMPLES:
        duration_s = recorder.samples / sample_rate_hz
        needed_s = (_FEWEST_SAMPLES + 2 * filter_reach) / rate_hz + recorder.window_length / sample_rate_hz
        raise UnusableError(f"too short to identify: {duration_s:.1f} s, and {math.ceil(needed_s)} s is the least")

    faults, levels, raw_size, too_coarse = _check_raw(recorder.finish(pool), sample_rate_hz)
    channels.leave_out(faults.reasons)
    usable = usable_samples(faults, len(channels.samples), recorder.window_length * float(ratio), filter_reach)
    if usable.sum() < _FEWEST_SAMPLES:
        message = f"gaps and glitches leave only {usable.sum() / rate_hz:.0f} s of signal; check the logger"
        raise UnusableError(message, channels.excluded)

    bridge_gaps(channels.samples, usable)
    slowness = dict(zip(channels.indices, slow_to_fast_power(channels.samples, usable, rate_hz), strict=True))
    # Whatever the unit, products of samples must fit single precision.
    scale = _nearest_power_of_two(np.nan_to_num(levels.rms[channels.indices]).max())
    remove_trend(channels.samples, rate_hz, detrend, pool, scale)
    clear_gaps(channels.samples, usable)
    rms = np.zeros(len(names))
    rms[channels.indices] = _spread_rms(channels.samples, usable)
    channels.leave_out(_pure_trends(rms[channels.indices], raw_size[channels.indices] / scale))
    channels.leave_out(wandering_channels(channels.samples, rate_hz, [slowness[index] for index in channels.indices]))
    channels.leave_out(compare_channels(channels.samples, [names[index] for index in channels.indices], pool))
    if not 1 / _SCALE_RANGE < (loudest := rms[channels.indices].max()) < _SCALE_RANGE:
        channels.divide(np.float32(loudest))

    kept, cut_s = [names[index] for index in channels.indices], float(np.sum(~usable) / rate_hz)
    alignment = Alignment({}, [], {})
    if clocks != "trusted":
        alignment = align_clocks(channels.samples, usable, rate_hz, pool, modes_are_real=clocks == "real modes")

    coarse = [names[index] for index in channels.indices if too_coarse[index]]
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
        levels=levels,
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

    def __init__(self, samples: Samples, names: Sequence[str], pool: Executor) -> None:
        self.samples = samples
        self.indices = list(range(len(names)))  # in the record, of each column of `samples`
        self.excluded: dict[int, str] = {}
        self._names, self._pool = names, pool

    def leave_out(self, reasons: dict[int, str]) -> None:
        """Drop the columns of `samples` that `reasons` is keyed by."""
        self.excluded |= {self.indices[column]: reason for column, reason in reasons.items()}
        columns = [column for column in range(len(self.indices)) if column not in reasons]
        if not columns:
            first = f"{self._names[0]} is {self.excluded[0]}"
            raise UnusableError(f"no usable channel ({first}); check the logger and its sensors", self.excluded)
        self.samples = chosen_columns(self.samples, columns, self._pool)
        self.indices = [self.indices[column] for column in columns]

    def divide(self, divisor: np.float32) -> None:
        def in_step(rows: slice) -> None:
            self.samples[rows] /= divisor

        map_steps(in_step, self.samples, self._pool)


class _RawFindings(NamedTuple):
    faults: Faults
    levels: Levels
    size: FloatArray  # by channel: its typical largest value
    too_coarse: BoolArray  # by channel


def _check_raw(windows: RawWindows, rate_hz: float) -> _RawFindings:
    def check(group: WindowStatistics, _: slice) -> tuple[Signs, Levels, FloatArray, BoolArray]:
        resolution = Resolution.of(group, windows.length)
        signs, size = Signs.of(group, resolution), np.median(np.maximum(group.highest, -group.lowest), axis=0)
        return signs, vibration_levels(group, signs.wrong, windows.length, rate_hz), size, resolution.too_coarse

    signs, levels, size, too_coarse = zip(*windows.in_groups(check), strict=True)
    return _RawFindings(
        faults=find_faults(windows, Signs(*map(np.hstack, zip(*signs, strict=True)))),
        levels=Levels(*map(np.hstack, zip(*levels, strict=True))),
        size=np.hstack(size),
        too_coarse=np.hstack(too_coarse),
    )


def _nearest_power_of_two(level: float) -> float:
    """Dividing by it rounds nothing."""
    return math.ldexp(1, max(math.frexp(level)[1], _LOWEST_EXPONENT))


def _pure_trends(rms: FloatArray, raw_size: FloatArray) -> dict[int, str]:
    """The reason by column, for each channel of which detrending left only rounding errors. Those pass for modes."""
    return dict.fromkeys(np.flatnonzero(rms <= _ROUNDING * raw_size).tolist(), "dead: only a trend, like a time column")


def _spread_rms(samples: Samples, usable: BoolArray) -> FloatArray:
    """Each channel's root mean square, from usable rows spread over the record."""
    rows = np.flatnonzero(usable)
    spread = rows_at(samples, rows[:: len(rows) // _ROWS_FOR_LEVELS + 1]).astype(np.float64)
    return np.asarray(np.sqrt(np.mean(spread**2, axis=0)))
