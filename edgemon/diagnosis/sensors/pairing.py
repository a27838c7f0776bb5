"""Recognising a record's modes although some channels are wrong, which the MAC cannot.

A pair's cost is the share of the channels on which the two shapes disagree, at the scale that suits most channels. That
scale is sought among those that single channels give, as in random sample consensus.
"""

import numpy as np

from edgemon.support.arrays import FloatArray

_FARTHEST = 0.25  # in ln(frequency), for frost
_FREQUENCY_COST = 0.5  # for a difference of 1 in ln(frequency); it only decides between shapes that look alike
_DISAGREEMENT = 0.4  # of the shape's typical entry
_WORST_COST = 0.45  # most channels must agree
_SCALES = 8  # the largest entries that are tried
_MOST_WEIGHT = 3  # of one channel, in usual ones


def paired_shapes(
    references: FloatArray, reference_hz: FloatArray, shapes: FloatArray, frequency_hz: FloatArray
) -> FloatArray:
    """For each of the (modes, channels) `references`, the record's shape at the reference's scale, or else NaN."""
    paired = np.full(references.shape, np.nan, np.float32)
    offset = np.abs(np.log(frequency_hz / reference_hz[:, None]))
    rows, columns = np.nonzero(offset <= _FARTHEST)
    if not len(rows):
        return paired
    known = np.isfinite(references[rows]) & np.isfinite(shapes[columns])
    given, found = np.where(known, references[rows], 0), np.where(known, shapes[columns], 0)
    typical = np.maximum(
        np.sum(given**2, axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1), 1e-20
    )
    weights = known * (1 + np.minimum(given**2 / typical, _MOST_WEIGHT))
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-20)

    largest = np.argsort(-np.abs(given), axis=1)[:, :_SCALES]
    entries = np.take_along_axis(found, largest, axis=1)
    scales = np.take_along_axis(given, largest, axis=1) / np.where(entries == 0, np.inf, entries)
    tolerance = _DISAGREEMENT * np.sqrt(typical)
    misfit = (scales / tolerance)[:, :, None] * found[:, None]  # large, so it is worked on in place
    misfit -= (given / tolerance)[:, None]
    np.minimum(np.square(misfit, out=misfit), 1, out=misfit)
    costs = (misfit @ weights[:, :, None])[:, :, 0]
    best = np.argmin(costs, axis=1)
    agreeing = misfit[np.arange(len(rows)), best] < 1
    overlap = np.sum(given * found * agreeing, axis=1)

    cost = np.full(offset.shape, np.inf)
    is_pair = (costs.min(axis=1) < _WORST_COST) & (overlap != 0)
    cost[rows, columns] = np.where(is_pair, costs.min(axis=1) + _FREQUENCY_COST * offset[rows, columns], np.inf)
    mutual = is_pair & (cost.argmin(axis=1)[rows] == columns) & (cost.argmin(axis=0)[columns] == rows)
    scale = np.sum(given**2 * agreeing, axis=1)[mutual] / overlap[mutual]
    paired[rows[mutual]] = shapes[columns[mutual]] * scale[:, None]
    return paired
