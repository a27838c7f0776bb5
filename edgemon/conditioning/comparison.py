"""Faults that show only when the channels are compared: copies, and channels that hold nothing but noise.

The tests are edgemon's own, and their limits are empirical. Loudness alone is no fault: a channel that moves with
others, or that resonates on its own like a stay cable, is kept.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor

import numpy as np

from edgemon.conditioning.smoothing import moving_median
from edgemon.support.arrays import BoolArray, FloatArray
from edgemon.support.samples import Samples

_EXCERPTS, _EXCERPT_LENGTH = 64, 256  # only these stretches are compared, so the cost is the same for any duration
_DUPLICATE = 1e-7  # 1 - correlation²; two real sensors differ by more, if only in their noise
_FEWEST_CHANNELS = 4  # with fewer, there is no usual noise level to compare with
_LOWEST_BIN = 3  # the bins below hold drift
_NOISY = 4  # times the median noise floor, from which a channel is noisy
_FAINT, _FAINT_QUANTILE = 20, 0.25  # a channel so many times below this quantile of the floors is dead, not just quiet
_MIN_UNEXPLAINED = 0.8  # of a channel's variance, by all the others; with less, it moves with the structure
_MIN_PEAK = 3  # times the median power of the surrounding bins, from which a channel has a resonance
_SURROUNDING_BINS = 31  # several times a peak's width, so that the peak does not raise their median


def compare_channels(samples: Samples, names: Sequence[str], pool: Executor) -> dict[int, str]:
    """The reason by column, for each column of (samples, channels) to leave out."""
    spectra, correlation = pool.submit(_mean_power, samples), _correlation_of_changes(samples)
    reasons: dict[int, str] = {}
    for later, earlier in np.argwhere(np.tril(1 - correlation**2 < _DUPLICATE, -1)).tolist():
        reasons.setdefault(later, f"duplicate of {names[earlier]}")
    if len(names) - len(reasons) < _FEWEST_CHANNELS:
        return reasons

    power = spectra.result()[_LOWEST_BIN:]
    floor = np.sqrt(np.median(power, axis=0))
    for channel in np.flatnonzero(~has_resonance(power) & _is_unexplained(correlation)).tolist():
        if floor[channel] > _NOISY * np.median(floor) > 0:
            reasons.setdefault(channel, f"noisy: {floor[channel] / np.median(floor):.0f} times the others' noise")
        elif floor[channel] * _FAINT < np.quantile(floor, _FAINT_QUANTILE):
            reasons.setdefault(channel, "dead: only faint noise")
    return reasons


def moves_alone(samples: Samples) -> BoolArray:
    """Mark the columns of (samples, channels) that the others hardly explain."""
    return _is_unexplained(_correlation_of_changes(samples))


def _excerpts(samples: Samples) -> Iterator[FloatArray]:
    for start in sorted(set(np.linspace(0, len(samples) - _EXCERPT_LENGTH, _EXCERPTS).astype(int).tolist())):
        yield samples[start : start + _EXCERPT_LENGTH].astype(float)


def _mean_power(samples: Samples) -> FloatArray:
    taper = np.hanning(_EXCERPT_LENGTH)[:, None]
    spectra = (np.fft.rfft(excerpt * taper, axis=0) for excerpt in _excerpts(samples))
    return np.asarray(sum(each.real**2 + each.imag**2 for each in spectra) / _EXCERPTS)


def _is_unexplained(correlation: FloatArray) -> BoolArray:
    unexplained = 1 / np.diag(np.linalg.inv(correlation + _DUPLICATE * np.eye(len(correlation))))
    return np.asarray(unexplained > _MIN_UNEXPLAINED)


def _correlation_of_changes(samples: Samples) -> FloatArray:
    """The channels' correlation matrix, taken of the changes from sample to sample so that drift does not decide it."""
    products = np.asarray(sum(each.T @ each for each in (np.diff(excerpt, axis=0) for excerpt in _excerpts(samples))))
    level = np.maximum(np.sqrt(np.diag(products)), np.finfo(float).tiny)
    return np.asarray(products / level / level[:, None])


def has_resonance(power: FloatArray) -> BoolArray:
    """Mark the channels whose spectrum has a peak. `power` is (bins, channels)."""
    return np.asarray(np.any(power > _MIN_PEAK * moving_median(power, _SURROUNDING_BINS), axis=0))
