"""Anti-alias filters, as symmetric impulse responses at the upsampled rate.

They are designed here because importing `scipy.signal` takes as long as filtering a full record.
"""

import math
from typing import Literal, TypeAlias

import numpy as np

from edgemon.arrays import FloatArray

FilterKind: TypeAlias = Literal["sharp", "chebyshev"]

# Share of the new Nyquist frequency. The stop band mirrors it, so nothing folds back below this edge.
PASS_BAND_EDGE = 0.95
_ATTENUATION_DB = 90.0

_CHEBYSHEV_ORDER = 8
_CHEBYSHEV_EDGE = 0.8
_CHEBYSHEV_RIPPLE_DB = 0.05
_CHEBYSHEV_TAIL = 128  # output samples in which its slowest pole decays by over 100 dB


def anti_alias_filter(up: int, down: int, kind: FilterKind) -> FloatArray:
    """An odd number of taps for resampling by `up / down`, with unit gain at 0 Hz."""
    taps = _kaiser_low_pass(down)
    if kind == "chebyshev":
        taps = np.pad(taps, _CHEBYSHEV_TAIL * down - len(taps) // 2)
        cycles_per_input_sample = np.fft.rfftfreq(len(taps)) * up
        gain = _zero_phase_chebyshev_gain(cycles_per_input_sample, edge=_CHEBYSHEV_EDGE * up / (2 * down))
        taps = np.fft.irfft(np.fft.rfft(taps) * gain, len(taps))
    return np.asarray(taps / taps.sum())


def _kaiser_low_pass(down: int) -> FloatArray:
    """Windowed sinc, with Kaiser's formulas for length and shape."""
    transition_radians = 2 * (1 - PASS_BAND_EDGE) * math.pi / down
    half_length = math.ceil((_ATTENUATION_DB - 7.95) / (2.285 * transition_radians) / 2)
    offsets = np.arange(-half_length, half_length + 1)
    return np.asarray(np.sinc(offsets / down) * np.kaiser(len(offsets), 0.1102 * (_ATTENUATION_DB - 8.7)))


def _zero_phase_chebyshev_gain(frequency: FloatArray, edge: float) -> FloatArray:
    """Gain of a digital Chebyshev I filter run forwards and backwards; frequencies in cycles a sample."""
    warped = np.tan(np.pi * np.minimum(frequency, 0.499999)) / math.tan(math.pi * edge)
    polynomial = np.polynomial.Chebyshev.basis(_CHEBYSHEV_ORDER)(warped)
    return np.asarray(1 / (1 + (10 ** (_CHEBYSHEV_RIPPLE_DB / 10) - 1) * polynomial**2))
