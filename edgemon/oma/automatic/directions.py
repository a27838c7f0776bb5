"""The combinations of channels, or directions, that carry resonances.

A hundred channels see a few dozen modes. The other combinations hold only noise, which costs time and hides weak modes.
The channels are whitened, and then ranked by a principal component analysis of how far their spectral matrix is from
flat. This is edgemon's own rule, and its constants are empirical. The limit of chance in it is the edge of the
Marchenko-Pastur law.
"""

import math
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from edgemon.conditioning.signals import Signals
from edgemon.oma.automatic.coarse_spectra import CoarseSpectra, coarse_spectra
from edgemon.oma.mode import Mode
from edgemon.oma.shapes import common_shape
from edgemon.support.arrays import ComplexArray, FloatArray
from edgemon.support.samples import as_series, map_steps, product

_ALWAYS_KEPT = 16  # with no more directions than this, none is dropped
_MOST_KEPT = 80  # bounds the size of the Toeplitz matrix
_RANK_TOLERANCE = 1e-6  # of the largest variance; whitening would blow up the rounding in a weaker combination
_MARGIN = 1.15  # directions kept for each significant one: a weak mode spreads into those just below chance


@dataclass(frozen=True)
class Directions:
    """The combinations of channels that are analysed, the most resonant first."""

    projection: FloatArray  # (channels, directions): `samples @ projection` gives their signals
    shapes: FloatArray  # (channels, directions): what each direction looks like on the channels
    error: FloatArray  # (directions,): the expected share of each that is only noise
    resonant: int  # how many of them are less flat than chance allows
    some_are_flat: bool  # of all combinations of the channels, kept or not; those hold only the sensors' noise
    are_for_part: bool = False  # they were chosen for their peaks in a narrow part of the band

    @property
    def count(self) -> int:
        return len(self.error)

    def leading(self, count: int) -> "Directions":
        parts = self.projection[:, :count], self.shapes[:, :count], self.error[:count]
        return Directions(*parts, min(self.resonant, count), self.some_are_flat, self.are_for_part)


def resonant_directions(spectra: CoarseSpectra, lowest_hz: float = 0, highest_hz: float = math.inf) -> Directions:
    """The directions whose spectrum is less flat than chance allows between two frequencies, or all if they are few."""
    # Whitening makes the mean over frequency the identity, so a direction with a flat spectrum is 1 in every bin.
    mean = spectra.matrices.real.mean(axis=0, dtype=float)
    level = np.sqrt(np.maximum(np.diag(mean), np.finfo(np.float32).tiny))
    variances, axes = np.linalg.eigh(mean / np.outer(level, level))
    kept = variances > _RANK_TOLERANCE * variances[-1]
    whitening = axes[:, kept] / np.sqrt(variances[kept]) / level[:, None]
    rank = whitening.shape[1]

    # The mean square of the departure from that.
    matrices = spectra.between(lowest_hz, highest_hz).matrices
    energy, flat, bins = np.zeros((rank, rank)), matrices.real.mean(axis=0, dtype=float), len(matrices)
    for spectrum in matrices:
        # The real part is symmetric and the other antisymmetric, so their sum holds both.
        both = whitening.T @ (spectrum.real - flat + spectrum.imag) @ whitening
        energy += (both @ both.T + both.T @ both) / (2 * bins)
    energies, rotation = np.linalg.eigh(energy)

    # The energies are divided by what noise gives on average.
    error = _spike_error(energies[::-1] / (rank / spectra.averages), ratio=1 / bins)
    resonant = min(math.ceil(_MARGIN * np.sum(error < 1)), _MOST_KEPT, rank)
    count = rank if rank <= _ALWAYS_KEPT else resonant
    projection = whitening @ rotation[:, ::-1][:, :count]
    return Directions(
        projection, mean @ projection, error[:count] * (1 - count / max(rank, 1)), resonant, resonant < rank
    )


def whitened_again(projected: Signals, directions: Directions, pool: Executor) -> tuple[Signals, Directions]:
    """The same directions, scaled to the samples that are still usable once a loud stretch has been left out."""
    mean = coarse_spectra(projected, pool).matrices.real.mean(axis=0, dtype=float)
    factor = np.linalg.cholesky(mean + _RANK_TOLERANCE * np.eye(len(mean)))
    whitening = np.linalg.inv(factor).T
    signals = replace(projected, samples=product(projected.samples, whitening, pool))
    return signals, replace(directions, projection=directions.projection @ whitening, shapes=directions.shapes @ factor)


def completed_shape(mode: Mode, projected: Signals, directions: Directions, used: int) -> ComplexArray:
    """The shape of a mode that was identified on only the first `used` directions, with its share of the others.

    That share is their regression on the mode's own motion, over the frequencies of its resonance.
    """
    samples, usable = projected.samples, projected.usable
    away = np.fft.rfftfreq(len(samples), mode.frequency_hz / projected.rate_hz) - 1
    weights = 1 / (1 + (away / max(mode.damping_ratio, away[1] - away[0])) ** 2) ** 2
    known = np.pad(mode.shape @ directions.projection[:, :used], (0, directions.count - used))
    parts = as_series(samples, np.stack([known.real, known.imag]) / np.vdot(known, known).real)
    motion = np.fft.rfft(parts[:1][0] * usable) - 1j * np.fft.rfft(parts[1:][0] * usable)
    # By Parseval's theorem the sum over frequencies is one over time, so the other directions need no transform.
    resonant = np.fft.fft(weights * motion.conj(), len(samples)) * usable
    rest = np.sum(map_steps(lambda rows: resonant[rows] @ samples[rows][:, used:], samples), axis=0)
    rest /= weights @ np.abs(motion) ** 2
    # Noise makes the regression complex, so it is allowed no more phase than the rest of the shape has.
    rest = rest.real + 1j * rest.imag * np.linalg.norm(mode.shape.imag) / np.linalg.norm(mode.shape.real)
    return common_shape((mode.shape + directions.shapes[:, used:] @ rest)[None])


def _spike_error(eigenvalues: FloatArray, ratio: float) -> FloatArray:
    """1 - cos² between a sample eigenvector and the true one, in the spiked covariance model (Paul, 2007).

    It is 1 for an eigenvalue that does not exceed (1 + √ratio)², the edge of the Marchenko-Pastur law.
    """
    excess = np.maximum(eigenvalues - 1 - ratio, 2 * math.sqrt(ratio))
    spike = (excess + np.sqrt(np.maximum(excess**2 - 4 * ratio, 0))) / 2
    error = 1 - (1 - ratio / spike**2) / (1 + ratio / spike)
    return np.where(eigenvalues > (1 + math.sqrt(ratio)) ** 2, error, 1)
