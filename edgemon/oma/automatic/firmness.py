"""Whether a mode is firm: a resonance that the record shows throughout, with a well-determined shape.

The modes of measured bridges stand far above their neighbouring frequencies in every part of a record. Strays are low,
broad humps of the load's own spectrum, or come from a single burst. The rule is edgemon's own.
"""

import numpy as np

from edgemon.oma.automatic.modal_signal import ModalSignal
from edgemon.oma.automatic.uncertainty import Uncertainty
from edgemon.support.fourier import fast_length

MIN_PROMINENCE = 3
_MAX_SHAPE_ERROR = 0.13  # the expected 1 - MAC; with more, a reference would not match its own mode
_BINS_PER_HALF_WIDTH = 2
_FEWEST_BLOCKS, _SHORTEST_BLOCK = 6, 16
_SEGMENTS = 9
_NEIGHBOURS = (2.5, 8)  # in half widths from the peak
_LOWEST_BIN = 2  # the bins below hold drift
_ROUNDING_PEAKS = 2  # the error of coarse rounding is not flat, but has peaks of about this height
_FLOOR_QUANTILE = 0.2  # of the spectrum: the sensors' noise


def is_firm(height: float, uncertainty: Uncertainty) -> bool:
    """`height` is the mode's `prominence`."""
    return height >= MIN_PROMINENCE and uncertainty.shape_error <= _MAX_SHAPE_ERROR


def prominence(signal: ModalSignal) -> float:
    """The median, over the record's segments, of the power at the pole over that at the neighbouring frequencies.

    A lone resonance gives about 15. Where the sensors' noise is known, both powers are counted above it, so that a weak
    mode gives as much as a strong one.
    """
    length = int(min(_BINS_PER_HALF_WIDTH * 2 * np.pi * signal.decay_samples, len(signal.series) / 4))
    length = 2 * fast_length(max(length, _SHORTEST_BLOCK) // 2)
    while len(power := signal.spectra(length)) < _FEWEST_BLOCKS and length >= 2 * _SHORTEST_BLOCK:
        length = length // 4 * 2
    centre = length / signal.period_samples
    away = np.abs(np.arange(power.shape[1]) - centre) / max(centre * signal.damping_ratio, 1)
    beside = (away >= _NEIGHBOURS[0]) & (away <= _NEIGHBOURS[1])
    beside[:_LOWEST_BIN] = False
    if not (len(power) and beside.any()):
        return 0.0
    segments = np.array([part.mean(axis=0) for part in np.array_split(power, min(_SEGMENTS, len(power)))])
    peak, around = segments[:, away <= 1].mean(axis=1), np.median(segments[:, beside], axis=1)
    if signal.band.background != "sensor noise":
        return float(np.median(peak / around)) / (1 if signal.band.background == "unknown" else _ROUNDING_PEAKS)
    noise = np.quantile(np.median(segments, axis=0)[_LOWEST_BIN:], _FLOOR_QUANTILE)
    scatter = around / np.sqrt(len(power) / len(segments) * np.sum(away <= 1))
    return float(np.median((peak - np.minimum(noise, around)) / np.maximum(around - noise, scatter)))
