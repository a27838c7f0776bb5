"""Real FFTs that keep single precision. They are numpy's, as loading `scipy.fft` takes a tenth of an analysis.

numpy transforms in single precision only if it also scales the result, and works on several series at once only if it
need not pad them. Each makes a factor of two in speed.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from edgemon.support.arrays import ComplexArray, FloatArray

_LONGEST_BY_PRODUCT = 256  # up to this length, a transform is faster as a matrix product


def rfft(values: FloatArray, length: int | None = None, axis: int = -1) -> ComplexArray:
    """As `numpy.fft.rfft`."""
    given = values.shape[axis]
    if length is not None and length > given:
        shape = list(values.shape)
        shape[axis] = length
        values, short = np.zeros(shape, values.dtype), values
        np.moveaxis(values, axis, 0)[:given] = np.moveaxis(short, axis, 0)
    spectrum = np.fft.rfft(values, length, axis, norm="forward")
    spectrum.ravel("K").view(spectrum.real.dtype)[:] *= length or given
    return spectrum


def irfft(spectrum: ComplexArray, length: int, axis: int = -1) -> FloatArray:
    return np.fft.irfft(spectrum, length, axis)


def transform_length(least: int) -> int:
    """The best length from this one on for `real_dft`."""
    return least if least <= _LONGEST_BY_PRODUCT else fast_length(least)


def real_dft(values: FloatArray, length: int) -> FloatArray:
    """`rfft` along the first axis, as (bins, 2, other axes) with the real and the imaginary part."""
    if length > _LONGEST_BY_PRODUCT:
        spectrum = rfft(values, length, axis=0)
        return np.stack([spectrum.real, spectrum.imag], axis=1)
    matrix = _dft_matrices(length, values.dtype)[0][:, : len(values)]
    return (matrix @ values.reshape(len(values), -1)).reshape(-1, 2, *values.shape[1:])


def inverse_real_dft(parts: FloatArray, length: int, rows: slice) -> FloatArray:
    """These rows of the array whose `real_dft` is given."""
    if length > _LONGEST_BY_PRODUCT:
        return irfft(parts[:, 0] + 1j * parts[:, 1], length, axis=0)[rows]
    matrix = _dft_matrices(length, parts.dtype)[1][rows]
    return (matrix @ parts.reshape(2 * len(parts), -1)).reshape(-1, *parts.shape[2:])


@lru_cache(maxsize=16)
def _dft_matrices(length: int, dtype: np.dtype[Any]) -> tuple[FloatArray, FloatArray]:
    bins = np.arange(length // 2 + 1)
    angles = 2 * np.pi / length * (np.outer(bins, np.arange(length)) % length)
    forward = np.stack([np.cos(angles), -np.sin(angles)], axis=1)
    inverse = forward * np.where(2 * bins % length, 2 / length, 1 / length)[:, None, None]
    return forward.reshape(-1, length).astype(dtype), np.ascontiguousarray(inverse.reshape(-1, length).T, dtype)


def fast_length(least: int) -> int:
    """The first length from this one on that has no prime factor above 5."""
    lengths = []
    for fives in _powers(5, least):
        for threes in _powers(3, -(-least // fives)):
            lengths.append(fives * threes * _powers(2, -(-least // (fives * threes)))[-1])
    return min(lengths)


def _powers(base: int, least: int) -> list[int]:
    """From 1 to the first that reaches `least`."""
    powers = [1]
    while powers[-1] < least:
        powers.append(base * powers[-1])
    return powers
