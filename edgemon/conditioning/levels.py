"""Each channel's vibration level, from the statistics of the raw samples, so over all frequencies of the record."""

from typing import NamedTuple

import numpy as np

from edgemon.conditioning.trend import remove_drift
from edgemon.conditioning.windows import WindowStatistics
from edgemon.support.arrays import BoolArray, FloatArray

_KNOT_SPACING_S, _CLOSEST_KNOTS = 60, 8  # of the spline that takes the drift; the second is in windows
_BACKGROUND_QUANTILE = 0.1


class Levels(NamedTuple):
    """Each has a value for each channel, in the record's unit, about its slow drift."""

    rms: FloatArray
    peak: FloatArray  # the largest absolute value
    background: FloatArray  # the RMS of the quietest moments
    peak_s: FloatArray  # from the start of the record, to within a window


def vibration_levels(windows: WindowStatistics, wrong: BoolArray, window_length: int, rate_hz: float) -> Levels:
    """The (windows, channels) that hold `wrong` values are left out. A channel that has only such gets NaN."""
    window_s, positions = window_length / rate_hz, np.arange(len(wrong))
    means = windows.mean.astype(float)
    for column, skipped in zip(means.T, wrong.T, strict=True):
        if skipped.any():
            column[:] = 0 if skipped.all() else np.interp(positions, positions[~skipped], column[~skipped])
    slow = means.copy("K")  # the vibration that is slower than a window
    if len(slow) >= _CLOSEST_KNOTS:
        remove_drift(slow, max(round(_KNOT_SPACING_S / window_s), _CLOSEST_KNOTS))
    else:
        slow -= slow.mean(axis=0)

    powers = np.where(wrong, np.nan, windows.energy / window_length + slow**2)
    peaks = np.where(wrong, 0, np.maximum(windows.highest - means + slow, means - slow - windows.lowest))
    counts = np.sum(~wrong, axis=0)
    known = np.where(counts, 1, np.nan)
    quiet = np.take_along_axis(np.sort(powers, axis=0), (_BACKGROUND_QUANTILE * counts).astype(int)[None], axis=0)[0]
    return Levels(
        rms=np.sqrt(np.nansum(powers, axis=0) / np.maximum(counts, 1)) * known,
        peak=peaks.max(axis=0) * known,
        background=np.sqrt(quiet),
        peak_s=(peaks.argmax(axis=0) + 0.5) * window_s,
    )
