"""Statistics of the raw samples, window by window. They are taken first, because filtering would smear the faults."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, fields
from typing import TypeVar

import numpy as np

from edgemon.support.arrays import BoolArray, FloatArray
from edgemon.support.executors import map_stream
from edgemon.support.samples import Samples, Storage, as_series

_SHORTEST_WINDOW = 128  # samples
_WINDOWS_PER_SECOND = 4  # roughly, in a fast record, whose statistics would otherwise take much memory
_HELD_ROWS = 16  # equal rows that show a logger at a standstill; fewer could be a quiet moment
_STEP_ROWS = 4  # at the start of each window; over a record, these show the smallest change
_LARGEST_VALUE = 1e15  # its square must fit single precision; loggers mark a lost sample with 9.9e37
_MOST_CANCELLED = 30  # times the result of a subtraction, which then keeps five digits
_BLOCKS_AT_ONCE = 3
_FEWEST_IN_GROUP = 8  # channels; some of the work for a group does not shrink with it
_VALUES_PER_GROUP = 200_000  # of each statistic; bounds the memory of the tests on a long record
_EXTREMES_AT_ONCE = 16  # rows; numpy compares long rows much faster than short ones
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class WindowStatistics:
    """Each array is (windows, channels)."""

    highest: FloatArray
    lowest: FloatArray
    mean: FloatArray
    peak: FloatArray  # the largest departure from the window's mean
    energy: FloatArray  # the sum of squared departures
    missing: FloatArray  # the share of the samples that are missing
    step: FloatArray  # the smallest change that is not zero, which shows the logger's resolution; infinite if none


class RawWindows:
    """The statistics of a whole record. They are worked through in groups of channels, as they grow with its length."""

    def __init__(self, table: Samples, held: BoolArray, length: int, pool: Executor) -> None:
        """`table` is (windows, channels * statistics)."""
        self.held = held  # (windows,): all channels stood still for a moment, as when a logger pads a gap
        self.length = length  # in samples
        self._series, self._pool = as_series(table, pool=pool), pool

    def in_groups(self, function: Callable[[WindowStatistics, slice], _Result]) -> list[_Result]:
        """The results of a function that is given the statistics of some channels, and which channels those are."""
        kinds, size = len(fields(WindowStatistics)), max(_VALUES_PER_GROUP // len(self.held), _FEWEST_IN_GROUP)

        def on_group(first: int) -> _Result:
            series = self._series[first * kinds : (first + size) * kinds].reshape(-1, kinds, len(self.held))
            return function(WindowStatistics(*series.transpose(1, 2, 0)), slice(first, first + size))

        return list(self._pool.map(on_group, range(0, len(self._series) // kinds, size)))


class WindowRecorder:
    """Collects the statistics of a stream of blocks while it passes on to the filter."""

    def __init__(self, rate_hz: float, channels: int, storage: Storage) -> None:
        self.window_length = _SHORTEST_WINDOW * max(1, int(rate_hz / _WINDOWS_PER_SECOND / _SHORTEST_WINDOW))
        self.samples = 0  # read so far
        self._table = storage.empty(0, channels * len(fields(WindowStatistics)))
        self._held: list[BoolArray] = []

    def record(self, blocks: Iterable[FloatArray], pool: Executor) -> Iterator[FloatArray]:
        """Yield the same samples, with missing ones bridged in place. An incomplete last window is dropped."""

        def measure(block: FloatArray) -> tuple[FloatArray, FloatArray, BoolArray]:
            found = np.stack(list(vars(_bridge_and_measure(block, self.window_length)).values()), axis=2)
            return block, found.reshape(len(found), -1), _held_windows(block, self.window_length)

        for block, found, held in map_stream(measure, self._whole_windows(blocks), pool, _BLOCKS_AT_ONCE):
            self._table.append(found)
            self._held.append(held)
            yield block

    def _whole_windows(self, blocks: Iterable[FloatArray]) -> Iterator[FloatArray]:
        rest = None
        for block in blocks:
            self.samples += len(block)
            if rest is not None and len(rest):
                block = np.concatenate([rest, block])
            whole = len(block) // self.window_length * self.window_length
            rest = block[whole:]
            if whole:
                yield block[:whole]

    def finish(self, pool: Executor) -> RawWindows:
        """Hand over the statistics of all the windows that have passed."""
        table, self._table = self._table, self._table.another(0, 0)
        return RawWindows(table, np.concatenate(self._held), self.window_length, pool)


def window_extremes(windows: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The highest and the lowest value in (windows, 32 samples or a multiple of 128, channels)."""
    count, length, channels = windows.shape
    together = min(_EXTREMES_AT_ONCE, length // 8)
    wide, shape = windows.reshape(count, -1, together * channels), (count, together, channels)
    return wide.max(axis=1).reshape(shape).max(axis=1), wide.min(axis=1).reshape(shape).min(axis=1)


def _bridge_and_measure(block: FloatArray, length: int) -> WindowStatistics:
    """Replace missing samples by straight lines, in place, and take the statistics of windows of this `length`."""
    windows = block.reshape(-1, length, block.shape[1])
    highest, lowest = window_extremes(windows)
    missing = np.zeros_like(highest)
    complete = np.all((highest < _LARGEST_VALUE) & (lowest > -_LARGEST_VALUE), axis=0)
    for channel in np.flatnonzero(~complete):
        lost = ~(np.abs(block[:, channel]) < _LARGEST_VALUE)
        kept = np.flatnonzero(~lost)
        block[lost, channel] = np.interp(np.flatnonzero(lost), kept, block[kept, channel]) if len(kept) else 0
        missing[:, channel] = lost.reshape(-1, length).mean(axis=1)
        highest[:, channel], lowest[:, channel] = windows[..., channel].max(1), windows[..., channel].min(1)
    mean = np.full(length, 1 / length, block.dtype) @ windows
    return WindowStatistics(
        highest=highest,
        lowest=lowest,
        mean=mean,
        peak=np.maximum(highest - mean, mean - lowest),
        energy=_energy(windows, mean),
        missing=missing,
        step=np.where(missing > 0, np.inf, _smallest_change(windows[:, :_STEP_ROWS], highest - lowest)),
    )


def _energy(windows: FloatArray, mean: FloatArray) -> FloatArray:
    """The mean's share is subtracted afterwards, which saves a pass, except where that would cancel most digits."""
    of_mean = windows.shape[1] * mean**2
    energy = np.einsum("wsc,wsc->wc", windows, windows) - of_mean
    if len(channels := np.flatnonzero(np.any(of_mean > _MOST_CANCELLED * energy, axis=0))):
        departures = windows.take(channels, axis=2) - mean[:, None, channels]
        energy[:, channels] = np.einsum("wsc,wsc->wc", departures, departures)
    return np.asarray(energy)


def _smallest_change(rows: FloatArray, span: FloatArray) -> FloatArray:
    """`rows` is (windows, rows, channels). In a window that hardly moves they are equal, and its `span` is the step."""
    changes = np.concatenate([np.abs(np.diff(rows, axis=1)), span[:, None]], axis=1)
    return np.asarray(changes.min(axis=1, where=changes > 0, initial=np.inf))


def _held_windows(block: FloatArray, length: int) -> BoolArray:
    """Mark the windows with a run of rows in which no channel changes. Comparing a run's ends first rules out most."""
    runs = block.reshape(-1, _HELD_ROWS, block.shape[1])
    held = np.all(runs[:, 0] == runs[:, -1], axis=1)
    held[held] = np.all(runs[held] == runs[held, :1], axis=(1, 2))
    return np.asarray(held.reshape(len(block) // length, -1).any(axis=1))
