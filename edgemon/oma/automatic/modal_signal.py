"""The motion of one pole through the record, which the tests for forced response and for firmness look at."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edgemon.conditioning.signals import Signals, usable_windows
from edgemon.oma.shapes import rotate_to_real
from edgemon.support.arrays import BoolArray, ComplexArray, FloatArray
from edgemon.support.fourier import rfft
from edgemon.support.samples import as_series

LEAST_MODE_DAMPING = 2e-4  # no structure has less; a machine that runs only part of the time does


class Pole(NamedTuple):
    frequency_hz: float
    damping_ratio: float
    shape: ComplexArray  # on the band's directions


class Envelope(NamedTuple):
    """The complex amplitude in half-overlapping blocks."""

    amplitude: ComplexArray  # (blocks,), in a frame that turns with the pole's frequency
    usable: BoolArray  # (blocks,)
    hop: int  # samples from one block to the next

    @property
    def power(self) -> FloatArray:
        return np.abs(self.amplitude) ** 2


@dataclass(frozen=True)
class ModalSignal:
    """A band's signals, projected on the shape of a pole."""

    series: FloatArray  # (samples,)
    band: Signals
    frequency_hz: float
    damping_ratio: float

    @property
    def decay_samples(self) -> float:
        """The time in which a free vibration falls to 1/e of its amplitude."""
        return self.period_samples / (2 * np.pi * self.damping_ratio)

    @property
    def period_samples(self) -> float:
        return self.band.rate_hz / self.frequency_hz

    def envelope(self, block_samples: float) -> Envelope:
        """Complex demodulation, under a Hann window of about this length."""
        hop = int(np.clip(block_samples / 2, 1, len(self.series) // 2))
        turn = -2j * np.pi / self.period_samples
        carrier = np.hanning(2 * hop + 1)[:-1] * np.exp(turn * np.arange(2 * hop))
        count = len(self.series) // hop
        weights = np.stack([carrier.real, carrier.imag]).reshape(4, hop).astype(self.series.dtype)
        parts = self.series[: count * hop].reshape(count, hop) @ weights.T
        amplitude = parts[:-1, 0] + parts[1:, 1] + 1j * (parts[:-1, 2] + parts[1:, 3])
        amplitude = amplitude * _powers(turn * hop, count - 1)
        return Envelope(amplitude, usable_windows(self.band.usable, hop), hop)

    def spectra(self, block_samples: int) -> FloatArray:
        """The periodograms of the usable half-overlapping blocks of this even length, as (blocks, bins)."""
        hop = block_samples // 2
        blocks = sliding_window_view(self.series, block_samples)[::hop][usable_windows(self.band.usable, hop)]
        spectra = rfft(blocks * np.hanning(block_samples + 1)[:-1].astype(blocks.dtype))
        return np.asarray(spectra.real**2 + spectra.imag**2)


def _powers(exponent: complex, count: int) -> ComplexArray:
    """`exp(exponent * arange(count))`, from two short tables, as a product is much faster than an exponential."""
    steps = np.arange(math.isqrt(count) + 1)
    return np.outer(np.exp(exponent * len(steps) * steps), np.exp(exponent * steps)).ravel()[:count]


def modal_signals(band: Signals, poles: Sequence[Pole], pool: Executor) -> Callable[[int], ModalSignal]:
    """A function that gives the band's (samples, directions), projected on the real part of the shape of `poles[i]`."""
    weights = rotate_to_real(np.array([pole.shape for pole in poles]).reshape(len(poles), band.samples.shape[1])).real
    series = as_series(band.samples, weights, pool)

    def signal(index: int) -> ModalSignal:
        frequency_hz, damping_ratio, _ = poles[index]
        return ModalSignal(
            series[index : index + 1][0], band, frequency_hz, max(abs(damping_ratio), LEAST_MODE_DAMPING)
        )

    return signal
