"""Whether one run of samples continues another.

The strongest principal components are predicted from their past by a least-squares vector autoregression. Where samples
are missing between the runs, the phases of the modes jump, and the prediction fails far worse than anywhere nearby.
"""

from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edgemon.support.arrays import FloatArray

SEAM_ROWS = 256  # to either side
_FEWEST_ROWS = 64
_MOST_COMPONENTS, _MOST_LAGS = 10, 16
_ROWS_PER_COEFFICIENT = 12
_JUDGED_ROWS = 4  # after the seam
_STANDS_OUT = 2.0  # times the largest score elsewhere, so that an impact is not taken for a break
_PREDICTABLE = 0.25  # of the variance, left after prediction; with more, a break may go unseen
_LARGEST_VALUE = 1e15


def judge_seam(before: FloatArray, after: FloatArray) -> Literal["smooth", "broken", "unknown"]:
    """`before` and `after` are (rows, channels), and meet at the seam."""
    before, after = before[-SEAM_ROWS:], after[:SEAM_ROWS]
    if min(len(before), len(after)) < _FEWEST_ROWS:
        return "unknown"
    components = _principal_components(np.concatenate([before, after], dtype=np.float64))
    if not (count := components.shape[1]):
        return "unknown"
    lags = int(np.clip(len(components) // _ROWS_PER_COEFFICIENT // count, 2, _MOST_LAGS))
    windows = sliding_window_view(components, lags + 1, axis=0)
    past, present = windows[:, :, :-1].reshape(len(windows), -1), windows[:, :, -1]
    seam = len(before) - lags  # the first error that belongs to a sample after the seam
    apart = np.ones(len(windows), bool)
    apart[seam - _JUDGED_ROWS : seam + lags] = False
    errors = present - past @ np.linalg.lstsq(past[apart], present[apart], rcond=1e-7)[0]
    unexplained, explained = (each[apart].T @ each[apart] / apart.sum() for each in (errors, present - errors))
    unexplained += 1e-12 * np.eye(count)
    # At a break the prediction is unrelated to the sample, which adds twice the explained covariance to the error's.
    # These weights make the score the logarithm of the likelihood ratio, scaled to a mean of 1 a row.
    weights = np.linalg.inv(unexplained) - np.linalg.inv(unexplained + 2 * explained)
    distances = np.sum(errors @ weights * errors, axis=1) / max(np.trace(weights @ unexplained), 1e-12)
    scores = np.convolve(distances, np.ones(_JUDGED_ROWS))[_JUDGED_ROWS - 1 :]
    if scores[seam] > _STANDS_OUT * max(scores[apart].max(), 2 * _JUDGED_ROWS):
        return "broken"
    return "smooth" if np.trace(unexplained) < _PREDICTABLE * components.var(axis=0).sum() else "unknown"


def _principal_components(samples: FloatArray) -> FloatArray:
    """Of the channels that have all their samples and vary, each at unit variance."""
    samples = samples[:, np.all(np.abs(samples) < _LARGEST_VALUE, axis=0)]
    samples = samples[:, np.ptp(samples, axis=0) > 0]
    samples = (samples - samples.mean(axis=0)) / samples.std(axis=0)
    if samples.shape[1] <= _MOST_COMPONENTS:
        return np.asarray(samples)
    return np.asarray(samples @ np.linalg.eigh(samples.T @ samples)[1][:, -_MOST_COMPONENTS:])
