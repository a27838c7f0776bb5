"""Whether a fitted resonance has the known shape, or is an unknown mode that passed the filter.

The filtered signal is cut down to the resonance and correlated with every channel. What then moves with it outside the
span of all known shapes belongs to another shape. This is edgemon's own rule, and its constants are empirical.
"""

import math

import numpy as np

from edgemon.oma.guided.resonance import Resonance
from edgemon.oma.guided.segments import Segments
from edgemon.oma.guided.spatial_filter import SpatialFilter
from edgemon.oma.shapes import unit_length
from edgemon.support.arrays import BoolArray, ComplexArray, FloatArray
from edgemon.support.samples import map_steps

_MIN_MAC = 0.7  # between the known shape and the one that is observed
_SEGMENTS_PER_RUN = 4  # the two halves take turns in runs of segments, so that they overlap little


def resonant_halves(segments: Segments, spectra: ComplexArray, bins: BoolArray, resonance: Resonance) -> FloatArray:
    """The part of a signal that belongs to the resonance, in two interleaved halves of the record, as (2, samples).

    `spectra` is the signal's (segments, bins), and `bins` marks those that the resonance was fitted to.
    """
    gain = np.zeros(len(bins))
    # The peak less its surroundings, so that noise drops out even where some channels have more of it.
    gain[bins] = resonance.share - np.average(resonance.share, weights=resonance.background)
    pieces = np.fft.irfft(spectra * gain, segments.length) * segments.window
    halves = np.zeros((2, segments.record_length), np.float32)
    for number, (start, piece) in enumerate(zip(segments.starts, pieces, strict=True)):
        halves[number // _SEGMENTS_PER_RUN % 2, start : start + segments.length] += piece
    return halves


def observed_shape(spatial: SpatialFilter, index: int, weights: FloatArray, halves: FloatArray) -> ComplexArray | None:
    """The known shape plus what moves with it outside all known shapes, or None if that part is too large.

    `halves` is from `resonant_halves`, for the signal that the channels give with these `weights`.
    """
    samples = spatial.signals.samples
    motion = np.sum(map_steps(lambda rows: halves[:, rows] @ samples[rows], samples), axis=0, dtype=float)
    amplitude = motion @ weights
    outside = (motion - motion @ spatial.span @ spatial.span.T) / np.maximum(amplitude, np.finfo(float).tiny)[:, None]
    # The noise of the two halves is independent, so it drops out of their product.
    outside_power = max(float(outside[0] @ outside[1]), 0.0)
    if amplitude.min() <= 0 or 1 / (1 + outside_power) < _MIN_MAC:
        return None
    return unit_length(spatial.shapes[index] + math.sqrt(outside_power) * unit_length(outside.mean(axis=0)) + 0j)
