"""Whether one run of samples continues another.

Each channel is predicted from its own past by a least-squares autoregression. Where samples are missing between the
runs, the phases of the modes jump, and the prediction fails far worse than anywhere nearby.
"""

from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edgemon.support.arrays import BoolArray, FloatArray

SEAM_ROWS = 256  # to either side
_ORDER = 12
_FEWEST_ROWS = 4 * _ORDER
_MOST_CHANNELS = 16
_JUDGED_ROWS = 4  # after the seam
_STANDS_OUT = 2.0  # times the largest error elsewhere, so that an impact nearby is not taken for a break
_PREDICTABLE = 0.1  # of the variance, left after prediction; with more, a break would go unseen


def judge_seam(before: FloatArray, after: FloatArray) -> Literal["smooth", "broken", "unknown"]:
    """`before` and `after` are (rows, channels), and meet at the seam."""
    before, after = before[-SEAM_ROWS:], after[:SEAM_ROWS]
    if min(len(before), len(after)) < _FEWEST_ROWS:
        return "unknown"
    samples = np.concatenate([before, after], dtype=np.float64).T
    samples = samples[np.all(np.abs(samples) < 1e15, axis=1)]
    samples = samples[np.ptp(samples, axis=1) > 0]
    if not len(samples):
        return "unknown"
    samples = samples[:: -(-len(samples) // _MOST_CHANNELS)]
    seam = len(before) - _ORDER  # the first error that belongs to a sample after the seam
    apart = np.abs(np.arange(samples.shape[1] - _ORDER) - seam - _ORDER / 2) > _ORDER / 2 + _JUDGED_ROWS
    squares = np.array([_prediction_errors(channel, apart) ** 2 for channel in samples])
    unexplained = squares[:, apart].mean(axis=1) + 1e-12
    scores = np.convolve((squares / unexplained[:, None]).mean(axis=0), np.ones(_JUDGED_ROWS))[_JUDGED_ROWS - 1 :]
    if scores[seam] > _STANDS_OUT * max(scores[apart].max(), _JUDGED_ROWS):
        return "broken"
    return "smooth" if np.median(unexplained) < _PREDICTABLE else "unknown"


def _prediction_errors(channel: FloatArray, fitted: BoolArray) -> FloatArray:
    """In standard deviations of the channel, for each sample but the first few. Only the marked ones are fitted."""
    windows = sliding_window_view((channel - channel.mean()) / channel.std(), _ORDER + 1)
    past, present = windows[:, :-1], windows[:, -1]
    return np.asarray(present - past @ np.linalg.lstsq(past[fitted], present[fitted], rcond=1e-7)[0])
