"""Band-limited interpolation onto other sampling instants, by a Kaiser-windowed sinc. It has no delay."""

import math
from functools import lru_cache

import numpy as np

from edgemon.support.arrays import FloatArray

_ZERO_CROSSINGS = 32  # to either side; the response is then flat to 92 % of the lower Nyquist frequency
_KAISER_BETA = 8.0  # about 80 dB
_PHASES = 1024  # positions are rounded to this many between two samples, so that the weights can be reused
_OUTPUTS_PER_PRODUCT = 128
_LARGEST_VALUE = 1e15  # loggers mark a lost sample with 9.9e37


def reach(step: float) -> int:
    """How many samples `interpolate` needs before the first position and after the last."""
    return math.ceil(_ZERO_CROSSINGS * max(step, 1)) + 2


def interpolate(samples: FloatArray, first: float, step: float, count: int) -> FloatArray:
    """The values of (rows, channels) at the rows `first + step * k`, or NaN where the nearest one is missing."""
    missing = ~(np.abs(samples) < _LARGEST_VALUE)
    values = samples.astype(np.float64)
    for channel in np.flatnonzero(missing.any(axis=0)):
        lost, kept = np.flatnonzero(missing[:, channel]), np.flatnonzero(~missing[:, channel])
        values[lost, channel] = np.interp(lost, kept, values[kept, channel]) if len(kept) else 0
    result = np.empty((count, samples.shape[1]))
    for done in range(0, count, _OUTPUTS_PER_PRODUCT):
        row, phase = divmod(round((first + done * step) * _PHASES), _PHASES)
        inputs = values[row - reach(step) + 1 :]
        weights = _weights(phase, step)[: count - done, : len(inputs)]
        result[done : done + len(weights)] = weights @ inputs[: weights.shape[1]]
    result[missing[np.rint(first + step * np.arange(count)).astype(int)]] = np.nan
    return result


@lru_cache(maxsize=64)
def _weights(phase: int, step: float) -> FloatArray:
    """(outputs, inputs), where the first output lies `reach(step) - 1 + phase / _PHASES` after the first input."""
    positions = reach(step) - 1 + phase / _PHASES + step * np.arange(_OUTPUTS_PER_PRODUCT)
    crossings = (np.arange(math.ceil(positions[-1]) + reach(step)) - positions[:, None]) / max(step, 1)
    weights = np.interp(np.abs(crossings), *_kernel(), right=0)
    # Unequal sums would turn an offset, such as gravity, into tones.
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


@lru_cache(maxsize=1)
def _kernel() -> tuple[FloatArray, FloatArray]:
    crossings = np.linspace(0, _ZERO_CROSSINGS, _ZERO_CROSSINGS * _PHASES + 1)
    return crossings, np.sinc(crossings) * np.i0(_KAISER_BETA * np.sqrt(1 - (crossings / _ZERO_CROSSINGS) ** 2))
