"""Moving a channel in time, by any fraction of a sample and by an amount that may grow through the record."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edgemon.support.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from edgemon.support.samples import Samples, empty_like, padded

_HOP = 128  # samples; the delay is renewed this often
_HOPS_PER_STEP = 128  # bounds the memory
_REACH = 32  # samples that a fractional shift draws on noticeably, to either side


class Lateness(NamedTuple):
    """How much later a channel shows an event than it should."""

    samples: float = 0.0  # at the middle of the record
    drift: float = 0.0  # samples gained in each sample

    def at(self, rows: IntArray, count: int) -> FloatArray:
        return self.samples + self.drift * (rows - count / 2)


def advanced(samples: Samples, lateness: Lateness) -> Samples:
    """The (samples, signals) with their lateness undone, and zero where that leaves no sample.

    It is exact up to half the rate.
    """
    if lateness == Lateness():
        return samples
    count, length = len(samples), _HOPS_PER_STEP * _HOP
    result = empty_like(samples, *samples.shape)
    for start in range(0, count, length):
        stop = min(start + length, count)
        centres = np.arange(start, stop + _HOP, _HOP)
        delays = lateness.at(centres, count)
        whole = np.round(delays).astype(int)
        # Twice the length that is kept, so that the ends of the circular shift fall outside of it.
        firsts = centres + whole - 2 * _HOP
        source = padded(samples, firsts.min(), firsts.max() + 4 * _HOP)
        turns = np.exp(2j * np.pi * np.outer(delays - whole, np.fft.rfftfreq(4 * _HOP)))
        moved = [_moved(sliding_window_view(series, 4 * _HOP)[firsts - firsts.min()], turns) for series in source.T]
        result[start:stop] = np.column_stack(moved)[: stop - start]
    return result


def _moved(blocks: FloatArray, turns: ComplexArray) -> FloatArray:
    moved = np.fft.irfft(np.fft.rfft(blocks) * turns)[:, _HOP:-_HOP] * np.hanning(2 * _HOP + 1)[:-1]
    return np.asarray((moved[:-1, _HOP:] + moved[1:, :_HOP]).ravel(), blocks.dtype)


def still_usable(usable: BoolArray, lateness: Lateness) -> BoolArray:
    """Mark the rows of an advanced series that come from usable ones."""
    rows = np.arange(len(usable))
    source = rows + np.round(lateness.at(rows, len(usable))).astype(int)
    kept = np.concatenate([[0], np.cumsum(usable)])
    first, last = (np.clip(source + reach, 0, len(usable)) for reach in (-_REACH, _REACH + 1))
    return np.asarray(kept[last] - kept[first] == 2 * _REACH + 1)
