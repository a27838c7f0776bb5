"""Singular values of the spectral density matrix, as in frequency domain decomposition (Brincker et al., 2001).

They are drawn under the stabilization diagram, as a view of the resonances that does not depend on the models.
"""

from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from edgemon.support.arrays import ComplexArray, FloatArray, IntArray
from edgemon.support.fourier import rfft
from edgemon.support.samples import Samples

_LONGEST_WINDOW = 8192  # samples: a resolution of 0.005 Hz at 40 Hz
_FEWEST_WINDOWS = 16  # that must fit end to end; where fewer than twice as many fit, they overlap by half
_FEWEST_LINES, _MOST_LINES = 16, 400  # each line costs an eigenvalue problem
_MATRIX_BYTES = 64_000_000  # for the matrices of all lines, so a record with very many channels gets fewer lines
_VALUES_PER_STEP = 4_000_000  # bounds the memory of the transformed windows
_LOWEST_BIN = 2  # the bins below hold drift
_JOBS = 4  # among which the lines are shared out


class Spectrum(NamedTuple):
    frequency_hz: FloatArray  # (lines,)
    density: FloatArray  # (lines, singular values), largest first, in the samples' unit squared per Hz


def spectral_singular_values(samples: Samples, rate_hz: float, count: int, pool: Executor) -> Spectrum:
    """The `count` largest singular values of the one-sided spectral density matrix of (samples, channels).

    The matrix is Welch's estimate with a Hann window. Neighbouring bins are averaged into lines that widen with
    frequency, so that slow modes stay sharp at no extra cost.
    """
    length, channels = samples.shape
    window = min(_LONGEST_WINDOW, 2 ** int(np.log2(length / _FEWEST_WINDOWS)))
    starts = np.arange(0, length - window + 1, window if length >= 2 * _FEWEST_WINDOWS * window else window // 2)
    affordable_lines = _MATRIX_BYTES // (np.dtype(np.complex64).itemsize * channels**2)
    edges = _line_edges(window // 2, int(np.clip(affordable_lines, _FEWEST_LINES, _MOST_LINES)))
    taper = np.hanning(window + 1)[:-1, None].astype(np.float32)
    matrices = np.zeros((len(edges) - 1, channels, channels), np.complex64)
    lines_of_jobs = [range(job, len(matrices), _JOBS) for job in range(_JOBS)]

    def add(bins: ComplexArray, lines: range) -> None:
        for line in lines:
            rows = bins[edges[line] : edges[line + 1]].reshape(-1, channels)
            matrices[line] += rows.T @ rows.conj()

    for batch in np.array_split(starts, min(len(starts) * window * channels // _VALUES_PER_STEP + 1, len(starts))):
        bins = np.stack(list(pool.map(lambda at: rfft(samples[at : at + window] * taper, axis=0), batch)), axis=1)
        list(pool.map(add, [bins] * _JOBS, lines_of_jobs))
    values = np.array(list(pool.map(np.linalg.eigvalsh, matrices)))[:, ::-1][:, :count]
    scale = 2 / (rate_hz * np.sum(taper**2) * len(starts) * np.diff(edges))
    return Spectrum((edges[:-1] + edges[1:] - 1) / 2 * rate_hz / window, np.maximum(values, 0) * scale[:, None])


def _line_edges(bins: int, lines: int) -> IntArray:
    """The first bin of each line, and the end of the last, evenly spaced in the square root of frequency."""
    return np.unique(np.round(np.linspace(_LOWEST_BIN**0.5, bins**0.5, lines + 1) ** 2).astype(int))
