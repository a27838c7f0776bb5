"""Polyphase resampling by a rational ratio, as in `scipy.signal.resample_poly`, but of a stream of blocks.

The filter's branches are the rows of one banded matrix, so that all channels are filtered by matrix products. A long
filter is faster by FFT, which gives the same result within the -90 dB of its stop band.
"""

import math
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from fractions import Fraction
from itertools import accumulate, chain
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from edgemon.conditioning.filters import PASS_BAND_EDGE, FilterKind, anti_alias_filter, half_length
from edgemon.conditioning.windows import window_extremes
from edgemon.support.arrays import BoolArray, FloatArray
from edgemon.support.executors import map_stream
from edgemon.support.fourier import fast_length
from edgemon.support.samples import padded

_MAX_UP_TIMES_DOWN = 2_000_000  # bounds the memory of the banded matrix
_OUTPUTS_PER_PRODUCT = 32  # at least; smaller products are slow, and larger ones multiply more zeros
_VALUES_PER_SEGMENT = 1_000_000  # that one job filters, unless the filter is longer
_SEGMENTS_AT_ONCE = 4
_PRODUCTS_PER_FFT = 120  # an FFT costs as much as so many multiplications a sample
_FILTERS_PER_FRAME = 5  # at least; the frames of the FFT overlap by the length of the filter
_MOST_VALUES_PER_FRAME = 3_000_000
_WIDEST_RANGE = 1e4  # of the values in a frame; the FFT spreads a rounding error of 1e-7 of the largest over all
_SPAN_ROWS = 32
_Pieces: TypeAlias = list[FloatArray]  # successive blocks of rows


def resampling_ratio(sample_rate_hz: float, analysis_rate_hz: float) -> Fraction:
    """The number of output samples per input sample, which is 1 unless the record is faster than the analysis rate.

    An awkward rate gets the nearest ratio of small integers. The output rate is then the input rate times this
    ratio, not the rate asked for, so no frequency shifts.
    """
    decimation = sample_rate_hz / analysis_rate_hz
    if decimation <= 1:
        return Fraction(1)
    largest_up = max(1, math.isqrt(int(_MAX_UP_TIMES_DOWN / decimation)))
    return 1 / Fraction(decimation).limit_denominator(largest_up)


def resample(blocks: Iterable[FloatArray], ratio: Fraction, kind: FilterKind, pool: Executor) -> Iterator[FloatArray]:
    """Filter and resample float32 blocks of (samples, channels). How the stream is cut into blocks changes nothing.

    Only outputs whose filter lies wholly inside the record are produced, so there are no edge transients: the first
    belongs to the time `half_length(kind)` output samples after the record's start.
    """
    stream = iter(blocks)
    if ratio == 1:
        yield from stream
    elif (first := next(stream, None)) is not None:
        resampler = _Resampler(ratio, kind, first.shape[1])
        segments = _segments(chain([first], stream), resampler.length, resampler.advance)
        yield from filter(len, map_stream(resampler.apply, segments, pool, _SEGMENTS_AT_ONCE))


def _segments(blocks: Iterable[FloatArray], length: int, advance: int) -> Iterator[_Pieces]:
    """Overlapping runs of so many rows, and at last the shorter rest. The job that takes one joins its pieces."""
    waiting: _Pieces = []
    for block in blocks:
        waiting.append(block)
        while (rows := sum(map(len, waiting))) >= length:
            yield _cut(waiting, 0, length)
            waiting = _cut(waiting, advance, rows)
    yield waiting


def _cut(pieces: _Pieces, start: int, stop: int) -> _Pieces:
    firsts = accumulate(map(len, pieces), initial=0)
    parts = (piece[max(start - first, 0) : max(stop - first, 0)] for piece, first in zip(pieces, firsts, strict=False))
    return list(filter(len, parts))


class _Resampler:
    """Filters segments of `length` rows that begin `advance` rows apart, and a shorter last one."""

    def __init__(self, ratio: Fraction, kind: FilterKind, channels: int) -> None:
        up, down = ratio.numerator, ratio.denominator
        taps = anti_alias_filter(up, down, kind)
        self._ratio, self._delay, self._matrix = ratio, half_length(kind), _banded_matrix(ratio, taps)
        outputs, width = self._matrix.shape
        self._advance = int(outputs / ratio)
        self._reach = width - math.ceil((outputs - 1) / ratio)  # at least the inputs that one output needs
        self._frame = down * 2 ** math.ceil(math.log2(max(_FILTERS_PER_FRAME * self._reach, 2 * width) / down))
        stop_bin = math.ceil((2 - PASS_BAND_EDGE[kind]) * self._frame * ratio / 2)
        suits_fft = fast_length(up * down) == up * down and 2 * stop_bin < self._frame
        suits_fft &= self._frame * ratio % _SPAN_ROWS == 0
        self._gain = None
        if suits_fft and width * ratio > _PRODUCTS_PER_FFT and self._frame * channels <= _MOST_VALUES_PER_FRAME:
            centred = np.roll(np.pad(taps, (0, up * self._frame - len(taps))), -(len(taps) // 2))
            self._gain = (np.fft.rfft(centred)[:stop_bin].real * float(self._frame * ratio)).astype(np.float32)
        else:
            self._frame = width
        # A frame gives whole products, so that the next begins at the same phase of the filter.
        self._frame_outputs = self._count(self._frame) // outputs * outputs
        self._frame_advance = int(self._frame_outputs / ratio)
        self.advance = self._frame_advance * max(_VALUES_PER_SEGMENT // (channels * self._frame_advance), 1)
        self.length = self.advance + self._frame - self._frame_advance

    def apply(self, segment: _Pieces) -> FloatArray:
        rows, parts = sum(map(len, segment)), []
        count = int(self.advance * self._ratio) if rows == self.length else self._count(rows)
        if self._gain is not None:
            for start in range(0, rows - self._frame + 1, self._frame_advance):
                parts.append(self._by_fft(np.concatenate(_cut(segment, start, start + self._frame)).T, self._gain))
        if left := count - sum(map(len, parts)):
            parts.append(self._by_products(np.concatenate(_cut(segment, len(parts) * self._frame_advance, rows)), left))
        return np.concatenate(parts) if parts else np.empty((0, 0), np.float32)

    def _count(self, rows: int) -> int:
        return max(math.floor((rows - self._reach) * self._ratio) + 1, 0)

    def _by_products(self, samples: FloatArray, count: int) -> FloatArray:
        outputs, width = self._matrix.shape
        rows = padded(samples, 0, (count - 1) // outputs * self._advance + width)
        windows = sliding_window_view(rows, width, axis=0)[:: self._advance].swapaxes(1, 2)
        return (self._matrix @ windows).reshape(-1, samples.shape[1])[:count]

    def _by_fft(self, frame: FloatArray, gain: FloatArray) -> FloatArray:
        """`frame` is (channels, samples)."""
        outputs = int(self._frame * self._ratio)
        spectra = np.empty((len(frame), self._frame // 2 + 1), np.complex64)
        passed = np.fft.rfft(frame, norm="forward", out=spectra)[:, : len(gain)]
        passed.view(np.float32)[:] *= gain.repeat(2)
        # What the filter leaves above the new Nyquist frequency folds over.
        passed[:, outputs - len(gain) + 1 : outputs // 2 + 1] += passed[:, : (outputs - 1) // 2 : -1].conj()
        circular: NDArray[Any] = np.empty((outputs, len(frame)), np.float32)
        np.fft.irfft(passed[:, : outputs // 2 + 1], outputs, out=circular.T)
        result = circular[self._delay :][: self._frame_outputs]
        if (wide := _has_wide_range(frame.T, circular)).any():
            result[:, wide] = self._by_products(np.ascontiguousarray(frame[wide].T), len(result))
        return result


def _has_wide_range(raw: FloatArray, filtered: FloatArray) -> BoolArray:
    """Mark the channels in which a glitch or an offset is so large that its rounding would show in a quiet moment.

    A short glitch has all frequencies, and so passes the filter. A long one shows in a few of the raw rows.
    """
    highest, lowest = window_extremes(filtered.reshape(-1, _SPAN_ROWS, filtered.shape[1]))
    largest = np.abs(np.concatenate([highest, lowest, raw[:: _SPAN_ROWS + 1]])).max(axis=0)
    return np.asarray(largest > _WIDEST_RANGE * (highest - lowest).min(axis=0))


def _banded_matrix(ratio: Fraction, taps: FloatArray) -> FloatArray:
    """Row k holds the taps that make output k of a run of outputs from a window of inputs."""
    up, down = ratio.numerator, ratio.denominator
    outputs = up * math.ceil(_OUTPUTS_PER_PRODUCT / up)
    matrix = np.zeros((outputs, ((outputs - 1) * down + len(taps) - 1) // up + 2), np.float32)
    for output, row in enumerate(matrix):
        first_input = -(-output * down // up)
        branch = taps[first_input * up - output * down :: up]
        # Unequal sums would turn an offset, such as gravity, into tones.
        row[first_input : first_input + len(branch)] = branch / branch.sum()
    return matrix
