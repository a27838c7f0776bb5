"""The spectral matrices of a band at a coarse resolution, from which its directions are chosen."""

import math
from concurrent.futures import Executor
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edgemon.conditioning.signals import Signals, usable_windows
from edgemon.support.arrays import BoolArray, ComplexArray, FloatArray
from edgemon.support.samples import Samples, map_steps

_WINDOW = 64  # samples; a coarse spectrum shows whether a direction is flat, and has many averages
_LOWEST_BIN = 2  # the bins below hold drift
_VALUES_PER_STEP = 30_000  # in each bin; bounds the memory of the transformed windows
_JOBS = 2  # among which the windows are shared out; fixed, so that the sums do not depend on the number of threads
_QUIET_QUANTILE = 0.1  # of the windows' power, which is taken as that of the sensors' noise
# As shares of that power: the signal at which a window counts half, and the least assumed, so that every window counts.
_HALF_WEIGHT_SIGNAL = 0.2
_LEAST_SIGNAL = 0.03


class CoarseSpectra(NamedTuple):
    frequency_hz: FloatArray  # (bins,)
    matrices: ComplexArray  # (bins, channels, channels)
    averages: float  # the effective number of windows

    def between(self, lowest_hz: float, highest_hz: float) -> "CoarseSpectra":
        bins = (self.frequency_hz >= lowest_hz) & (self.frequency_hz <= highest_hz)
        return CoarseSpectra(self.frequency_hz[bins], self.matrices[bins], self.averages)


def coarse_spectra(band: Signals, pool: Executor) -> CoarseSpectra:
    """On a quiet night weak modes rise above the sensors' noise only under a vehicle, so loud windows count more."""
    power = _window_power(band.samples, band.usable)
    quiet = np.quantile(power[power > 0], _QUIET_QUANTILE)
    signal = np.maximum(power / quiet - 1, 0) + _LEAST_SIGNAL
    weights = (power > 0) * signal / (signal + _HALF_WEIGHT_SIGNAL)
    return _weighted_spectra(band, weights, _effective_count(weights), pool)


def levelled_spectra(band: Signals, pool: Executor) -> CoarseSpectra:
    """Loud windows count less. Among few, one of them would decide the spectra, and its chance peaks pass for modes."""
    power = _window_power(band.samples, band.usable)
    weights = (power > 0) / (power + np.median(power[power > 0]))
    # The noise may be steady, or follow the load.
    return _weighted_spectra(band, weights, min(_effective_count(weights), _effective_count(weights * power)), pool)


def _window_power(samples: Samples, usable: BoolArray) -> FloatArray:
    """The power of each half-overlapping window, and zero for one that is not wholly usable."""
    hop = _WINDOW // 2

    def in_halves(rows: slice) -> FloatArray:
        halves = samples[rows.start : rows.stop // hop * hop].reshape(-1, hop * samples.shape[1])
        return np.asarray(np.vecdot(halves, halves), float)

    power = np.concatenate(map_steps(in_halves, samples, multiple=hop))
    whole = usable_windows(usable, hop)
    return np.asarray((power[1:] + power[:-1]) * (whole | ~whole.any()))


def _effective_count(weights: FloatArray) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def _weighted_spectra(band: Signals, weights: FloatArray, averages: float, pool: Executor) -> CoarseSpectra:
    frequency_hz = np.arange(_LOWEST_BIN, _WINDOW // 2) * (band.rate_hz / _WINDOW)
    weights = np.asarray(weights / weights.mean(), band.samples.dtype)
    return CoarseSpectra(frequency_hz, _spectral_matrices(band.samples, weights, pool), averages)


def _spectral_matrices(samples: Samples, weights: FloatArray, pool: Executor) -> ComplexArray:
    """Welch's weighted estimate, as (bins, channels, channels). So short a DFT is fastest as a matrix product."""
    channels, hop = samples.shape[1], _WINDOW // 2
    angles = 2 * np.pi / _WINDOW * np.outer(np.arange(_LOWEST_BIN, hop), np.arange(_WINDOW))
    taper = np.hanning(_WINDOW + 1)[:-1] / math.sqrt(_WINDOW * len(weights))
    transform = np.concatenate([np.cos(angles) * taper, np.sin(angles) * taper]).astype(samples.dtype)
    step = _VALUES_PER_STEP // channels

    def accumulate(first: int, last: int) -> FloatArray:
        """CᵀS and (C + S)ᵀ(C + S), for the cosine and sine parts. They give CᵀC + SᵀS with a product less."""
        totals = np.zeros((2, len(angles), channels, channels), samples.dtype)
        for start in range(first, last, step):
            stop = min(start + step, last)
            windows = sliding_window_view(samples[hop * start : hop * (stop + 1)], _WINDOW, axis=0)[::hop]
            weighted = np.multiply(windows.transpose(2, 0, 1), np.sqrt(weights[start:stop, None]), order="C")
            parts = (transform @ weighted.reshape(_WINDOW, -1)).reshape(2, len(angles), -1, channels)
            for cosine, sine, mixed, summed in zip(*parts, *totals, strict=True):
                mixed += cosine.T @ sine
                cosine += sine
                summed += cosine.T @ cosine
        return totals

    edges = np.linspace(0, len(weights), _JOBS + 1).astype(int).tolist()
    mixed, summed = reduce(np.add, pool.map(accumulate, edges[:-1], edges[1:]))
    matrices = np.empty(mixed.shape, np.result_type(mixed, np.complex64))
    matrices.real, matrices.imag = summed - mixed - mixed.swapaxes(1, 2), mixed - mixed.swapaxes(1, 2)
    return matrices
