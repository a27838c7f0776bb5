"""Polyphase resampling by a rational ratio, as in `scipy.signal.resample_poly`, but of a stream of blocks.

The filter's branches are the rows of one banded matrix, so that all channels are filtered by matrix products. Cut
into columns, that matrix is a convolution of blocks of samples, which takes fewer products after a short DFT.
"""

import math
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from fractions import Fraction
from itertools import accumulate, chain
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edgemon.conditioning.filters import FilterKind, anti_alias_filter
from edgemon.conditioning.windows import window_extremes
from edgemon.support.arrays import BoolArray, FloatArray
from edgemon.support.executors import map_stream
from edgemon.support.fourier import inverse_real_dft, real_dft
from edgemon.support.samples import padded

_MAX_UP_TIMES_DOWN = 2_000_000  # bounds the memory of the banded matrix
_OUTPUTS_PER_BLOCK = 24  # at least; smaller products are slow, and larger ones multiply more zeros
_FILTERS_PER_FRAME = 4  # the frames of the DFT overlap by the length of the filter
_FEWEST_BLOCKS_FOR_DFT = 6  # in the filter; with fewer, the DFT saves nothing
_VALUES_PER_SEGMENT = 1_000_000  # that one job filters, unless the filter is longer
_SEGMENTS_AT_ONCE = 4
_MOST_VALUES_PER_FRAME = 3_000_000
_COLUMNS_PER_PRODUCT = 100  # with fewer channels, several frames stand side by side
_WIDEST_RANGE = 1e4  # of the values in a frame; the DFT spreads a rounding error of 1e-7 of the largest over all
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


def _joined(pieces: _Pieces, start: int, stop: int) -> FloatArray:
    parts = _cut(pieces, start, stop)
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


class _Resampler:
    """Filters segments of `length` rows that begin `advance` rows apart, and a shorter last one.

    A segment holds overlapping frames, and a frame whole blocks, at each of which the filter has the same phase.
    """

    def __init__(self, ratio: Fraction, kind: FilterKind, channels: int) -> None:
        self._ratio, self._matrix = ratio, _banded_matrix(ratio, kind)
        outputs, width = self._matrix.shape
        self._block = int(outputs / ratio)
        self._reach = width - math.ceil((outputs - 1) / ratio)  # at least the inputs that one output needs
        filter_blocks = blocks = math.ceil(width / self._block)
        self._response = None
        if blocks >= _FEWEST_BLOCKS_FOR_DFT and _FILTERS_PER_FRAME * width * channels <= _MOST_VALUES_PER_FRAME:
            blocks *= _FILTERS_PER_FRAME
            self._response = _block_response(self._matrix, self._block, blocks)
        self._frame, self._frame_advance = blocks * self._block, (blocks - filter_blocks + 1) * self._block
        self.advance = self._frame_advance * max(_VALUES_PER_SEGMENT // (channels * self._frame_advance), 1)
        self.length = self.advance + self._frame - self._frame_advance

    def apply(self, segment: _Pieces) -> FloatArray:
        rows, parts = sum(map(len, segment)), []
        count = int(self.advance * self._ratio) if rows == self.length else self._count(rows)
        if self._response is not None and segment:
            starts = range(0, rows - self._frame + 1, self._frame_advance)
            together = math.ceil(_COLUMNS_PER_PRODUCT / segment[0].shape[1])
            for some in (starts[first : first + together] for first in range(0, len(starts), together)):
                parts.append(self._by_dft(_joined(segment, some[0], some[-1] + self._frame), self._response))
        if left := count - (done := sum(map(len, parts))):
            parts.append(self._by_products(_joined(segment, int(done / self._ratio), rows), left))
        return np.concatenate(parts) if parts else np.empty((0, 0), np.float32)

    def _count(self, rows: int) -> int:
        return max(math.floor((rows - self._reach) * self._ratio) + 1, 0)

    def _by_products(self, samples: FloatArray, count: int) -> FloatArray:
        outputs, width = self._matrix.shape
        rows = padded(samples, 0, (count - 1) // outputs * self._block + width)
        windows = sliding_window_view(rows, width, axis=0)[:: self._block].swapaxes(1, 2)
        return (self._matrix @ windows).reshape(-1, samples.shape[1])[:count]

    def _by_dft(self, samples: FloatArray, response: FloatArray) -> FloatArray:
        """`samples` holds whole frames."""
        frames = sliding_window_view(samples, self._frame, axis=0)[:: self._frame_advance]
        series = frames.transpose(2, 0, 1).reshape(self._frame, -1)
        blocks, columns = self._frame // self._block, series.shape[1]
        spectra = real_dft(series.reshape(blocks, -1), blocks).reshape(len(response), -1, columns)
        passed = (response @ spectra).reshape(len(response), 2, -1)
        result = inverse_real_dft(passed, blocks, slice(self._frame_advance // self._block)).reshape(-1, columns)
        if (wide := _has_wide_range(series, spectra[1], result)).any():
            result[:, wide] = self._by_products(series.compress(wide, axis=1), len(result))
        return result.reshape(len(result), len(frames), -1).swapaxes(0, 1).reshape(-1, samples.shape[1])


def _has_wide_range(raw: FloatArray, one_bin: FloatArray, filtered: FloatArray) -> BoolArray:
    """Mark the columns in which a glitch or an offset is so large that its rounding would show in a quiet moment.

    A short glitch shows in every bin of the DFT, and a long one or an offset in a few of the raw rows.
    """
    spans = filtered[: len(filtered) // _SPAN_ROWS * _SPAN_ROWS].reshape(-1, _SPAN_ROWS, filtered.shape[1])
    highest, lowest = window_extremes(spans)
    largest = np.abs(np.concatenate([one_bin, raw[:: _SPAN_ROWS + 1]])).max(axis=0)
    return np.asarray(largest > _WIDEST_RANGE * (highest - lowest).min(axis=0))


def _block_response(matrix: FloatArray, block: int, blocks: int) -> FloatArray:
    """For each bin of a DFT over so many blocks, the matrix that filters the real and imaginary parts."""
    by_block = np.pad(matrix, ((0, 0), (0, -matrix.shape[1] % block))).reshape(len(matrix), -1, block).swapaxes(0, 1)
    real, imaginary = real_dft(by_block.astype(np.float64), blocks).astype(np.float32).swapaxes(0, 1)
    return np.block([[real, imaginary], [-imaginary, real]])


def _banded_matrix(ratio: Fraction, kind: FilterKind) -> FloatArray:
    """Row k holds the taps that make output k of a block of outputs from a window of inputs."""
    up, down = ratio.numerator, ratio.denominator
    taps = anti_alias_filter(up, down, kind)
    outputs = up * math.ceil(_OUTPUTS_PER_BLOCK / up)
    matrix = np.zeros((outputs, ((outputs - 1) * down + len(taps) - 1) // up + 2), np.float32)
    for output, row in enumerate(matrix):
        first_input = -(-output * down // up)
        branch = taps[first_input * up - output * down :: up]
        # Unequal sums would turn an offset, such as gravity, into tones.
        row[first_input : first_input + len(branch)] = branch / branch.sum()
    return matrix
