"""Weights that keep a few heavy vehicles from dominating the correlations of a whole record.

The load is estimated as the prediction error of a vector autoregression, and each sample is weighted by its inverse.
This is edgemon's own rule, and its constants are empirical.
"""

from concurrent.futures import Executor

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edgemon.conditioning.smoothing import moving_mean
from edgemon.support.arrays import BoolArray, FloatArray
from edgemon.support.executors import IN_TURN
from edgemon.support.samples import Samples, chosen_columns, empty_like, map_steps

# These keep the autoregression cheap, however large the record.
PREDICTED_CHANNELS = 8  # the first directions, which are the most resonant
_PREDICTOR_LAGS = 8
_FITTED_ROWS = 20_000
_ROWS_PER_STEP = 8192  # bounds the memory of the rows' histories
_RIDGE = 1e-9  # keeps the covariance positive definite if the signals can be predicted exactly
_VALUES_PER_AVERAGE = 128  # squared errors in each value of the power, so that a steady load looks flat

# Short lags matter most, but one blow at the longest would swamp them all, so the load there counts a little too.
_SHORT_LAG_SHARE, _ALL_LAGS_SHARE = 0.8, 0.2
# As shares of the reach: the span around a sample that counts as its short lags, and the fade-out before a gap.
_SHORT_LAGS_BEFORE, _SHORT_LAGS_AFTER = 1 / 8, 1 / 2
_RAMP = 1 / 4


def load_power(samples: Samples, usable: BoolArray, pool: Executor) -> FloatArray:
    """For each row of (samples, channels), the smoothed power of the prediction error, relative to its mean.

    That follows the load and not the response: it is flat under a steady load, however much a lightly damped mode
    swells and fades, and it does not follow a free decay.
    """
    leading = chosen_columns(samples, list(range(samples.shape[1]))[:PREDICTED_CHANNELS], pool)
    errors = prediction_errors(leading, usable, pool)
    power = mean_squares(errors)
    power[:_PREDICTOR_LAGS] = 1
    half = _VALUES_PER_AVERAGE // errors.shape[1] // 2
    return moving_mean(np.where(usable, power, 1), half, half)


def mean_squares(samples: Samples) -> FloatArray:
    """The mean square of each row."""
    mean = np.full(samples.shape[1], 1 / samples.shape[1], samples.dtype)
    return np.concatenate(map_steps(lambda rows: np.square(samples[rows]) @ mean, samples))


def prediction_errors(samples: Samples, usable: BoolArray, pool: Executor = IN_TURN) -> Samples:
    """The errors of a vector autoregression on (samples, channels), uncorrelated and of unit variance where usable."""
    channels, rows = samples.shape[1], np.flatnonzero(usable[_PREDICTOR_LAGS:])
    rows = rows[:: -(-len(rows) // _FITTED_ROWS)].copy()
    starts = range(0, len(samples) - _PREDICTOR_LAGS, _ROWS_PER_STEP)

    def histories(start: int) -> FloatArray:
        block = samples[start : start + _ROWS_PER_STEP + _PREDICTOR_LAGS]
        return sliding_window_view(block.ravel(), (_PREDICTOR_LAGS + 1) * channels)[::channels]

    covariance = np.zeros(((_PREDICTOR_LAGS + 1) * channels,) * 2)
    for start, chosen in zip(starts, np.split(rows, np.searchsorted(rows, starts[1:])), strict=True):
        fitted = histories(start)[chosen - start].astype(np.float64)
        covariance += fitted.T @ fitted / len(rows)
    covariance[np.diag_indices_from(covariance)] *= 1 + _RIDGE
    # The last rows of the inverse Cholesky factor give the normalised errors of predicting the newest sample.
    predictor = np.linalg.inv(np.linalg.cholesky(covariance))[-channels:].T.astype(samples.dtype)
    errors = empty_like(samples, *samples.shape)
    errors[:_PREDICTOR_LAGS] = np.zeros((1, channels), samples.dtype)

    def fill(start: int) -> None:
        first = _PREDICTOR_LAGS + start
        errors[first : first + _ROWS_PER_STEP] = np.ascontiguousarray(histories(start)) @ predictor

    list(pool.map(fill, starts))
    return errors


def levelling_weights(power: FloatArray, usable: BoolArray, reach: int) -> FloatArray:
    """A weight for each sample as the earlier of two that lie up to `reach` samples apart; their mean is 1.

    The noise of such a product grows with the load that follows, so the weight falls with it. It is zero where the
    later sample could be unusable or past the end, and it changes smoothly, so that strong modes do not leak.
    """
    ramp = max(int(_RAMP * reach), 2)
    at_short_lags = moving_mean(power, int(_SHORT_LAGS_BEFORE * reach), int(_SHORT_LAGS_AFTER * reach))
    coming = _SHORT_LAG_SHARE * at_short_lags + _ALL_LAGS_SHARE * moving_mean(power, 0, reach + ramp)
    # Below its usual level the power is mostly sensor noise, which deserves no extra weight.
    weights = 1 / (coming + np.median(coming[usable]))
    unusable = np.concatenate([[True], ~usable[1:-1], [True]]).astype(float)
    clear = moving_mean(unusable, ramp, reach + ramp) == 0
    weights *= moving_mean(moving_mean(clear.astype(float), ramp // 2, ramp // 2), ramp // 2, ramp // 2)
    return np.asarray(weights / max(weights.mean(), np.finfo(float).tiny), np.float32)


def chance_inflation(power: FloatArray, weights: FloatArray, reach: int) -> float:
    """The factor by which an uneven load and the weights raise the variance of a weighted correlation.

    Each of the two correlated signals may follow the load, or hold steady sensor noise. The worst pairing counts.
    """
    steady = np.ones(len(power))
    return max(
        float(np.mean(weights**2 * earlier * coming) / np.mean(weights * earlier) / np.mean(weights * later))
        for earlier in (power, steady)
        for later, coming in ((power, moving_mean(power, 0, reach)), (steady, steady))
    )
