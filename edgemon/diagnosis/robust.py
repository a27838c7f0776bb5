"""Statistics that resist outliers: the median absolute deviation (MAD), and Huber's regression."""

import math

import numpy as np

from edgemon.support.arrays import FloatArray

ROWS_PER_TERM = 4  # with fewer, a fit follows the noise
_FEWEST_ROWS = 6  # even for a constant
_ENOUGH_ROWS = 30  # however many terms there are; the ridge then holds the fit
_MAD_TO_DEVIATION = 1.4826  # for normally distributed values
_HUBER_LIMIT = 2.0  # standard deviations, beyond which a mistracked value pulls no harder
_RIDGE = 1e-3  # keeps nearly collinear terms, such as neighbouring thermal lags, from large opposite coefficients
_ITERATIONS = 4


def robust_deviation(values: FloatArray) -> FloatArray:
    """The standard deviation of each column, estimated from its MAD. NaN is skipped, and an empty column gives 0."""
    columns = (column[np.isfinite(column)] for column in values.T)
    return np.array(
        [_MAD_TO_DEVIATION * np.median(np.abs(each - np.median(each))) if len(each) else 0 for each in columns]
    )


def sorted_quantile(ordered: FloatArray, share: float) -> FloatArray:
    """A quantile along the second axis, which is sorted and so has any NaN last. It is NaN where all values are."""
    if np.isfinite(ordered[:, [0, -1]]).all():
        place = np.float64(share * (ordered.shape[1] - 1))
        below, above = ordered[:, math.floor(place)], ordered[:, math.ceil(place)]
        return np.asarray(below + place % 1 * (above - below))
    places = share * np.maximum(np.isfinite(ordered).sum(axis=1, keepdims=True) - 1, 0)
    below, above = (np.take_along_axis(ordered, step(places).astype(int), axis=1) for step in (np.floor, np.ceil))
    return np.asarray((below + places % 1 * (above - below))[:, 0])


def median_of(values: FloatArray) -> FloatArray:
    """Along the first axis, skipping NaN. It is NaN where all values are."""
    ordered = values.reshape(len(values), -1).T.copy()
    ordered.sort()
    return sorted_quantile(ordered, 0.5).reshape(values.shape[1:])


def huber_fit(terms: FloatArray, values: FloatArray, weights: FloatArray | None = None) -> FloatArray:
    """The coefficients of `values ≈ terms @ coefficients`, by iteratively reweighted least squares.

    `terms` is (rows, terms). All but a constant term get a slight ridge penalty. Rows whose value is NaN are skipped,
    and with too few rows all coefficients are NaN. `weights` are the rows' inverse variances, up to a factor.
    """
    known = np.isfinite(values)
    terms, values = terms[known], values[known]
    if len(values) < max(_FEWEST_ROWS, min(ROWS_PER_TERM * terms.shape[1], _ENOUGH_ROWS)):
        return np.full(terms.shape[1], np.nan)
    ridge = np.diag(
        _RIDGE * terms.var(axis=0) * np.sqrt(len(values)) + 1e-12 * (np.ptp(terms, axis=0) == 0) * len(values)
    )
    given = weights = np.ones(len(values)) if weights is None else weights[known]
    for _ in range(_ITERATIONS):
        weighted = terms.T * weights
        coefficients = np.linalg.lstsq(weighted @ terms + ridge, weighted @ values, rcond=None)[0]
        misfit = np.abs(values - terms @ coefficients) * np.sqrt(given)
        weights = given / np.maximum(misfit / (_HUBER_LIMIT * _MAD_TO_DEVIATION * np.median(misfit) + 1e-12), 1)
    return np.asarray(coefficients)
