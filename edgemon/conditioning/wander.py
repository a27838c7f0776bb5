"""Channels that hold only a slow sine or a wander, as an open input or a failed sensor gives.

Drift alone is no fault. A channel is kept if the others drift like it, if it moves with them, or if it resonates.
"""

from collections.abc import Sequence

import numpy as np

from edgemon.conditioning.comparison import moves_alone
from edgemon.conditioning.signals import usable_blocks
from edgemon.conditioning.smoothing import moving_median
from edgemon.support.arrays import BoolArray, FloatArray
from edgemon.support.samples import Samples, column_of, excerpts_of

_BLOCK_S, _SHORTEST_BLOCK = 5, 16  # the means of such blocks hold what is slower than about 0.1 Hz
_FEWEST_BLOCKS, _MOST_BLOCKS = 8, 128
_MOSTLY_SLOW = 10  # times as much power in the means as within the blocks
_UNLIKE_THE_OTHERS = 100  # times the median channel's ratio
_FEWEST_CHANNELS = 3  # with fewer, no channel is the odd one
_LOWEST_MODE_HZ = 0.04  # the longest spans have their first mode at about 0.05 Hz
_LINE_WIDTH = 0.02  # relative to the frequency; about that of a resonance
_SURROUNDING_LINES = 21
_LONGEST_TRANSFORM = 2**19  # samples; bounds the memory
_MIN_PEAK = 3  # times the median of the surrounding lines


def slow_to_fast_power(samples: Samples, usable: BoolArray, rate_hz: float) -> FloatArray:
    """For each column of (samples, channels) that still has its trend, the slow power over the fast."""
    length = max(round(_BLOCK_S * rate_hz), _SHORTEST_BLOCK)
    whole = np.flatnonzero(usable_blocks(usable, length))
    if len(whole) < _FEWEST_BLOCKS:
        return np.zeros(samples.shape[1])
    blocks = excerpts_of(samples, length * whole[:: len(whole) // _MOST_BLOCKS + 1], length)
    means, ramp = blocks.mean(axis=1, keepdims=True), np.linspace(-1, 1, length, dtype=blocks.dtype)
    blocks -= means
    for block in blocks:
        block -= np.outer(ramp, ramp @ block / (ramp @ ramp))
    fast = np.einsum("bsc,bsc->c", blocks, blocks, dtype=float) / (len(blocks) * length)
    return np.asarray(means[:, 0].var(axis=0, dtype=float) / np.maximum(fast, 1e-100))


def wandering_channels(samples: Samples, rate_hz: float, slow_to_fast: Sequence[float]) -> dict[int, str]:
    """The reason by column, for each column of the detrended (samples, channels) to leave out."""
    ratios = np.array(slow_to_fast)
    slow = ratios > max(_MOSTLY_SLOW, _UNLIKE_THE_OTHERS * float(np.median(ratios)))
    if len(ratios) < _FEWEST_CHANNELS or not slow.any():
        return {}
    return {
        column: "dead: only a slow sine or a wander"
        for column in np.flatnonzero(slow & moves_alone(samples)).tolist()
        if not _has_modes(column_of(samples, column), rate_hz)
    }


def _has_modes(series: FloatArray, rate_hz: float) -> bool:
    # Changes from sample to sample show the modes that a large wander would outweigh.
    return _resonates(series, rate_hz) or _resonates(np.diff(series), rate_hz)


def _resonates(series: FloatArray, rate_hz: float) -> bool:
    """Whether peaks hold most of the power at the frequencies that a mode can have."""
    length = min(len(series), _LONGEST_TRANSFORM)
    starts = np.linspace(0, len(series) - length, -(-len(series) // length)).astype(int)
    power = np.sum([np.abs(np.fft.rfft(series[at : at + length] * np.hanning(length))) ** 2 for at in starts], axis=0)
    lowest = max(min(_LOWEST_MODE_HZ / rate_hz * length, len(power) / _SURROUNDING_LINES), 2)
    edges = np.unique(np.exp(np.arange(np.log(lowest), np.log(len(power)), _LINE_WIDTH)).astype(int))
    widths = np.diff(edges, append=len(power))
    density = np.add.reduceat(power, edges) / widths
    surroundings = moving_median(density, _SURROUNDING_LINES)
    return bool(2 * np.maximum(density - _MIN_PEAK * surroundings, 0) @ widths > density @ widths)
