"""How nearly real a delay makes the coherency C of two sets of channels, and whether that could be chance."""

from dataclasses import dataclass

import numpy as np

from edgemon.support.arrays import ComplexArray, FloatArray

OVERSAMPLING = 8  # trial delays to each half of a sample
LOWEST_BIN = 2  # the bins below hold drift
HIGHEST_SHARE = 0.95  # of the bins; beyond, the anti-alias filter folds frequencies over
SMALLEST_OFFSET = 0.08  # samples; it turns the highest frequency by 14°
MAX_CHANCE = 0.003  # of a fit that proves a delay; each group of channels is a trial
_BANDS_PER_OCTAVE = 4
_MODES_IF_REAL = 14  # a delay must then remove a little over half of the squared phases
_LEAST_RESIDUAL = 1e-3


@dataclass(frozen=True)
class Coherency:
    """Sums over the pairs of channels, for each bin of a real FFT."""

    squared: ComplexArray  # of C², whose phase is 4π f d if the second set is d late
    strength: FloatArray  # of |C|², less what chance gives
    noise: float = 0.0  # the standard deviation of the total strength, for unrelated channels

    @property
    def window(self) -> int:
        return 2 * (len(self.strength) - 1)

    def realness(self) -> tuple[FloatArray, FloatArray]:
        """Trial delays in samples, and for each the share Σ Re(C²) / Σ |C|² that is left once it is undone."""
        length = OVERSAMPLING * self.window
        sums = np.fft.irfft(self.squared.conj(), length) * length / 2
        return np.fft.fftfreq(length) * self.window / 2, sums / max(self.strength.sum(), 1e-6)

    def count_modes(self, peaks: FloatArray | None = None) -> float:
        """The effective number of resonances at which the channels move together.

        Each bin belongs to the nearest of the `peaks`, in cycles a sample. Without them, each narrow band is one.
        """
        bins = np.arange(len(self.strength))
        if peaks is None:
            owners = (_BANDS_PER_OCTAVE * np.log2(np.maximum(bins, 1))).astype(int)
        else:
            owners = np.searchsorted((peaks[1:] + peaks[:-1]) / 2, bins / self.window)
        weights = np.maximum(np.bincount(owners, self.strength), 0)
        return float(weights.sum() ** 2 / max(weights @ weights, np.finfo(np.float32).tiny))


def chance_of_fit(before: float, after: float, modes: float, *, modes_are_real: bool) -> float:
    """How likely the phases of so many truly complex modes are to let a delay raise the realness so far.

    As in an F-test, one parameter leaves at most the share r of n squared phases with a chance of r^((n - 1) / 2).
    Where the modes are known to be real, even a few of them leave no doubt.
    """
    left = max(1 - after, _LEAST_RESIDUAL) / max(1 - before, _LEAST_RESIDUAL)
    return float(min(left, 1) ** (max(modes - 1, _MODES_IF_REAL * modes_are_real, 0) / 2))


def in_band(bins: int) -> FloatArray:
    """1 for each bin that is used, and 0 for the others."""
    numbers = np.arange(bins)
    return np.asarray((numbers >= LOWEST_BIN) & (numbers <= HIGHEST_SHARE * bins), np.float32)


def whitened(spectra: ComplexArray) -> ComplexArray:
    """Scale (windows, bins, channels) in place, to a mean power of 1 in each used bin and no window much louder."""
    tiny = np.finfo(np.float32).tiny
    power = np.abs(spectra)
    power *= power
    relative = np.einsum("wbc,bc->w", power, 1 / np.maximum(power.mean(axis=0), tiny))
    weights = 1 / np.maximum(relative, max(np.median(relative), tiny))
    level = np.maximum(np.tensordot(weights, power, 1) / len(power), tiny)
    factors = (in_band(len(level))[:, None] / np.sqrt(level)).astype(spectra.dtype)
    for spectrum, weight in zip(spectra, np.sqrt(weights), strict=True):
        spectrum *= weight * factors
    return spectra
