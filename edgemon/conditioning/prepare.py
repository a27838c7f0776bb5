"""One pass over a record's blocks: check, bridge, filter, resample; then cut, detrend and scale."""

import math
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

import numpy as np

from edgemon.arrays import BoolArray, FloatArray
from edgemon.conditioning.faults import Faults, find_faults
from edgemon.conditioning.filters import FilterKind, half_length
from edgemon.conditioning.levelling import window_mean
from edgemon.conditioning.peers import odd_channels
from edgemon.conditioning.resampling import resample_array, resampling_ratio
from edgemon.conditioning.signals import Signals
from edgemon.conditioning.survey import Survey
from edgemon.conditioning.trend import remove_drift, remove_line, remove_offset
from edgemon.errors import RecordError

_FEWEST_SAMPLES = 500
_KNOT_SPACING_S = 60  # takes what is slower than about 0.01 Hz
_CLOSEST_KNOTS = 256
_GAP_REACH = 8  # output samples that feel a bridged gap
_ROWS_PER_STEP = 4096


@dataclass(frozen=True)
class Prepared:
    signals: Signals  # of the channels that were kept, scaled by one common factor
    excluded: dict[int, str]  # reasons, by channel
    raw_samples: int
    notes: list[str]


def prepare(
    blocks: Iterable[FloatArray],
    names: Sequence[str],
    sample_rate_hz: float,
    analysis_rate_hz: float,
    kind: FilterKind,
    detrend: Literal["line", "spline"],
    pool: Executor,
) -> Prepared:
    ratio = resampling_ratio(sample_rate_hz, analysis_rate_hz)
    rate_hz = float(Fraction(sample_rate_hz) * ratio)
    survey = Survey(sample_rate_hz)
    samples = resample_array(_one_ahead(survey.passing(remove_offset(blocks)), pool), ratio, kind, pool)
    lead = 0 if ratio == 1 else half_length(kind)
    if len(samples) < _FEWEST_SAMPLES:
        needed_s = (_FEWEST_SAMPLES + 2 * lead) / rate_hz + survey.window / sample_rate_hz
        raise RecordError(
            f"too short to identify: {survey.samples / sample_rate_hz:.1f} s, and {math.ceil(needed_s)} s is the least"
        )

    faults = find_faults(survey.windows())
    excluded = dict(faults.reasons)
    kept = [channel for channel in range(len(names)) if channel not in excluded]
    if not kept:
        raise RecordError(f"no usable channel ({names[0]} is {excluded[0]}); check the logger and its sensors")
    samples = _keep_channels(samples, kept)
    usable = _usable(faults, len(samples), survey.window * float(ratio), lead)
    if usable.sum() < _FEWEST_SAMPLES:
        raise RecordError(f"gaps and glitches leave only {usable.sum() / rate_hz:.0f} s of signal; check the logger")

    _bridge(samples, usable)
    if detrend == "line":
        remove_line(samples)
    else:
        remove_drift(samples, max(round(_KNOT_SPACING_S * rate_hz), _CLOSEST_KNOTS))
    samples[~usable] = 0
    odd = odd_channels(samples, [names[channel] for channel in kept])
    excluded |= {kept[column]: reason for column, reason in odd.items()}
    samples = _keep_channels(samples, [column for column in range(len(kept)) if column not in odd])
    _scale_to_one(samples, usable)

    notes = []
    if not usable.all():
        notes.append(
            f"{np.sum(~usable) / rate_hz:.0f} s around gaps or glitches were cut out; if this recurs, check the logger"
        )
    return Prepared(Signals(samples, usable, rate_hz), dict(sorted(excluded.items())), survey.samples, notes)


def _one_ahead(blocks: Iterator[FloatArray], pool: Executor) -> Iterator[FloatArray]:
    """Read and check the next block while this one is being filtered."""
    upcoming = pool.submit(next, blocks, None)
    while (block := upcoming.result()) is not None:
        upcoming = pool.submit(next, blocks, None)
        yield block


def _keep_channels(samples: FloatArray, columns: list[int]) -> FloatArray:
    """Packs the columns to the front of the same memory, which is most of what a record takes."""
    if len(columns) == samples.shape[1]:
        return samples
    packed = samples.reshape(-1)[: len(samples) * len(columns)].reshape(len(samples), -1)
    for start in range(0, len(samples), _ROWS_PER_STEP):
        packed[start : start + _ROWS_PER_STEP] = samples[start : start + _ROWS_PER_STEP, columns]
    return packed


def _usable(faults: Faults, count: int, outputs_per_window: float, lead: int) -> BoolArray:
    """`lead` output samples are lost at each end to the filter, which spreads a wrong value as far."""
    window = np.minimum(np.arange(count + 2 * lead) / outputs_per_window, len(faults.gaps) - 1).astype(int)
    spoilt = window_mean(faults.gaps[window].astype(float), _GAP_REACH, _GAP_REACH)
    spoilt += window_mean(faults.corrupt[window].astype(float), lead + 1, lead + 1)
    return np.asarray(spoilt[lead : lead + count] == 0)


def _bridge(samples: FloatArray, usable: BoolArray) -> None:
    """Straight lines across what was cut, so that it does not bend the trend."""
    cut, kept = np.flatnonzero(~usable), np.flatnonzero(usable)
    if len(cut):
        borders = kept[np.unique(np.clip(np.searchsorted(kept, cut)[:, None] - [1, 0], 0, len(kept) - 1))]
        for channel in samples.T:
            channel[cut] = np.interp(cut, borders, channel[borders])


def _scale_to_one(samples: FloatArray, usable: BoolArray) -> None:
    """Whatever the unit, products of samples must fit single precision."""
    rows = np.flatnonzero(usable)
    level = math.sqrt(np.mean(samples[rows[:: len(rows) // _ROWS_PER_STEP + 1]].astype(np.float64) ** 2))
    if level == 0:
        raise RecordError("the record holds no vibration, only a trend")
    samples /= level
