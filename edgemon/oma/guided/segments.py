"""The segments of Welch's method: half-overlapping stretches of the record without gaps, under a Hann window."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edgemon.conditioning.signals import Signals
from edgemon.support.arrays import ComplexArray, FloatArray, IntArray
from edgemon.support.fourier import rfft

# These are empirical.
_BINS_PER_HALF_WIDTH = 4  # with coarser bins the window widens the peak, and so raises the fitted damping
_FEWEST_SEGMENTS = 12  # their scatter gives the noise of the spectrum
_SHORTEST_SEGMENT = 16  # samples


@dataclass(frozen=True)
class Segments:
    starts: IntArray  # the first row of each
    length: int
    rate_hz: float
    record_length: int

    @property
    def frequency_hz(self) -> FloatArray:
        """The frequency of each bin of `spectra`."""
        return np.fft.rfftfreq(self.length, 1 / self.rate_hz)

    @property
    def window(self) -> FloatArray:
        window = np.hanning(self.length + 1)[:-1]
        return np.asarray(window / np.linalg.norm(window), np.float32)

    def spectra(self, signal: FloatArray) -> ComplexArray:
        """The DFT of one signal, as (segments, bins). White noise gives its variance as the power of each bin."""
        return rfft(sliding_window_view(signal, self.length)[self.starts] * self.window)


def choose_segments(signals: Signals, half_width_hz: float) -> Segments | None:
    """Segments that resolve a resonance of this half width.

    If the record holds too few of those, their length is halved up to twice. The result is None if that fails too.
    """
    usable = signals.usable
    wanted = 2 ** math.ceil(math.log2(_BINS_PER_HALF_WIDTH * signals.rate_hz / half_width_hz))
    for length in (wanted, wanted // 2, wanted // 4):
        if _SHORTEST_SEGMENT <= length <= len(usable):
            starts = np.arange(0, len(usable) - length + 1, length // 2)
            usable_before = np.concatenate([[0], np.cumsum(usable)])
            starts = starts[usable_before[starts + length] - usable_before[starts] == length]
            if len(starts) >= _FEWEST_SEGMENTS:
                return Segments(starts, length, signals.rate_hz, len(usable))
    return None
