"""Splitting a record into frequency bands, by edgemon's own rule.

No one set of lags suits both a 0.1 Hz and a 15 Hz mode. So the record is decimated by four, again and again, and each
mode is identified in the band where a few dozen lags cover enough of its periods.
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from fractions import Fraction

import numpy as np

from edgemon.conditioning.filters import PASS_BAND_EDGE, FilterKind, half_length
from edgemon.conditioning.resampling import resample
from edgemon.conditioning.signals import Signals
from edgemon.conditioning.smoothing import moving_mean
from edgemon.support.samples import Samples, collect, steps

_DECIMATION = 4
_FILTER: FilterKind = "gentle"  # it is short, so a slow band loses few of its few samples at the record's ends
_FEWEST_SAMPLES = 400  # a band with fewer usable ones is not tried
_LOWEST_RATE_HZ = 0.25  # a slower band would end below 0.1 Hz
_GAP_SHARE = 0.1  # of the samples around a decimated one; with less of them in a gap, it is still usable


def decimated_samples(signals: Signals, pool: Executor) -> list[Samples]:
    """The samples at a quarter of their rate, at a sixteenth, and so on while enough of them remain."""
    levels, fewest = [signals.samples], _DECIMATION * (_FEWEST_SAMPLES + 2 * half_length(_FILTER))
    while signals.rate_hz / _DECIMATION ** len(levels) >= _LOWEST_RATE_HZ and len(faster := levels[-1]) >= fewest:
        blocks = (faster[rows] for rows in steps(faster))
        levels.append(collect(resample(blocks, Fraction(1, _DECIMATION), _FILTER, pool), like=faster))
    return levels[1:]


def slower_bands(signals: Signals, decimated: Sequence[Samples]) -> list[Signals]:
    """The bands of those `decimated_samples` of which enough are usable; slowest first."""
    bands: list[Signals] = []
    band, lost = signals, half_length(_FILTER)
    for samples in decimated:
        gap_share = moving_mean((~band.usable).astype(np.float32), 2 * _DECIMATION, 2 * _DECIMATION)
        usable = gap_share[_DECIMATION * lost :: _DECIMATION][: len(samples)] < _GAP_SHARE
        if usable.sum() < _FEWEST_SAMPLES:
            break
        rate_hz = band.rate_hz / _DECIMATION
        band = replace(band, samples=samples, usable=usable, rate_hz=rate_hz, start_s=band.start_s + lost / rate_hz)
        bands.insert(0, band)
    return bands


def band_edge_hz(band: Signals) -> float:
    """The highest frequency that the filter of a decimated band passes unchanged."""
    return PASS_BAND_EDGE[_FILTER] * band.rate_hz / 2
