"""Recognising a record's modes although some channels are wrong, which the MAC cannot.

A pair's cost is the share of the channels on which the two shapes disagree, at the scale that suits most channels. That
scale is sought among those that single channels give, as in random sample consensus.

Only the cheapest pair of each reference and of each shape matters. The part of a cost that falls on a few channels is a
lower bound for it, which rules most other pairs out.
"""

from collections.abc import Sequence

import numpy as np

from edgemon.diagnosis.shapes.series import equal_rows
from edgemon.support.arrays import BoolArray, FloatArray, IntArray

_FARTHEST = 0.25  # in ln(frequency), for frost
_FREQUENCY_COST = 0.5  # for a difference of 1 in ln(frequency); it only decides between shapes that look alike
_DISAGREEMENT = 0.4  # of the shape's typical entry
_WORST_COST = 0.45  # most channels must agree
_SCALES = 8  # the largest entries that are tried
_MOST_WEIGHT = 3  # of one channel, in usual ones
_BOUNDING_CHANNELS = 16  # those with the largest entries


def paired_shapes(
    references: FloatArray, reference_hz: FloatArray, shapes: FloatArray, frequency_hz: FloatArray
) -> FloatArray:
    """For each of the (modes, channels) `references`, the record's shape at the reference's scale, or else NaN."""
    return np.asarray(paired_records(references, reference_hz, [shapes], [frequency_hz])[0])


def paired_records(
    references: FloatArray, reference_hz: FloatArray, shapes: Sequence[FloatArray], frequency_hz: Sequence[FloatArray]
) -> FloatArray:
    """`paired_shapes` of several records at once, as (records, modes, channels)."""
    size = len(shapes), *references.shape
    record_of = np.repeat(np.arange(len(shapes)), [len(each) for each in shapes])
    if not len(record_of):
        return np.full(size, np.nan, np.float32)
    every = np.concatenate(shapes, dtype=np.float32)
    offset = np.abs(np.log(np.concatenate(frequency_hz) / reference_hz[:, None]))
    # These are (references, shapes of all records).
    bound, cost, scale = np.full((3, *offset.shape), np.inf)
    by_channel = np.ascontiguousarray(every.T)
    comparisons = [
        _Comparison(references[row], row, by_channel, columns[offset[row, columns] <= _FARTHEST], has)
        for has, columns in equal_rows(np.isfinite(every))
        for row in range(len(references))
    ]
    for each in comparisons:
        bound[each.row, each.columns] = each.lower_bounds()
    is_open, bound = bound < _WORST_COST, bound + _FREQUENCY_COST * offset

    def work_out(wanted: BoolArray) -> None:
        for each in comparisons:
            if len(columns := each.columns[(wanted[each.row] & is_open[each.row])[each.columns]]):
                cost[each.row, columns], scale[each.row, columns] = each.costs_and_scales(columns)
                cost[each.row, columns] += _FREQUENCY_COST * offset[each.row, columns]
        is_open[wanted] = False

    def least_in_record() -> FloatArray:
        firsts = np.diff(record_of, prepend=-1) > 0
        return np.asarray(np.minimum.reduceat(cost, np.flatnonzero(firsts), axis=1)[:, np.cumsum(firsts) - 1])

    work_out(bound == bound.min(axis=0))
    # A pair counts if it may be the cheapest of its shape, or may be cheaper for its reference than one that is.
    work_out(bound <= cost.min(axis=0))
    is_first = (cost.argmin(axis=0) == np.arange(len(cost))[:, None]) & np.isfinite(cost)
    highest = np.full((len(cost), len(shapes)), -np.inf)
    rows, columns = np.nonzero(is_first)
    np.maximum.at(highest, (rows, record_of[columns]), cost[rows, columns])
    work_out(bound <= highest[:, record_of])

    rows, columns = (each[::-1] for each in np.nonzero(is_first & (cost == least_in_record())))  # of equals, the first
    chosen, scales = np.zeros(size[:2], int), np.full((*size[:2], 1), np.nan, np.float32)
    chosen[record_of[columns], rows], scales[record_of[columns], rows, 0] = columns, scale[rows, columns]
    paired = every.take(chosen, axis=0)
    return np.asarray(np.multiply(paired, scales, out=paired))


class _Comparison:
    """One reference, and some `columns` of the (channels, shapes) that all have the same channels."""

    def __init__(self, reference: FloatArray, row: int, shapes: FloatArray, columns: IntArray, has: BoolArray) -> None:
        self.row, self._shapes = row, shapes
        known = np.isfinite(reference) & has
        self.columns = columns if known.any() else columns[:0]
        self._channels = np.argsort(-np.abs(np.where(known, reference, np.nan)))[: known.sum()]
        given = reference[self._channels]
        typical = max(float(given @ given) / max(len(given), 1), 1e-20)
        weights = 1 + np.minimum(given**2 / typical, _MOST_WEIGHT)
        self._weights, self._tolerance = (weights / weights.sum()).astype(np.float32), _DISAGREEMENT * np.sqrt(typical)
        self._given = (given / self._tolerance).astype(np.float32)[:, None]

    def lower_bounds(self) -> FloatArray:
        if not len(self.columns):
            return np.empty(0)
        found = self._shapes[self._channels[:_BOUNDING_CHANNELS]].take(self.columns, axis=1)
        return np.asarray(self._costs(found)[0].min(axis=0) - 1e-6)  # less what rounding may add

    def costs_and_scales(self, columns: IntArray) -> tuple[FloatArray, FloatArray]:
        """A cost is infinite for what is no pair."""
        found = self._shapes.take(columns, axis=1)[self._channels]
        costs, scales = self._costs(found)
        best = scales[costs.argmin(axis=0), np.arange(len(columns))]
        agreeing = self._given * (np.abs(best * found - self._given) < 1)
        overlap, least = np.einsum("cs,cs->s", agreeing, found), costs.min(axis=0)
        scale = self._tolerance * (self._given[:, 0] @ agreeing) / np.where(overlap == 0, np.inf, overlap)
        return np.where((least < _WORST_COST) & (overlap != 0), least, np.inf), scale

    def _costs(self, found: FloatArray) -> tuple[FloatArray, FloatArray]:
        """On the first so many channels, for (channels, shapes); with the scales. Both are (scales, shapes)."""
        given, weights = self._given[: len(found)], self._weights[: len(found)]
        scales = given[:_SCALES] / np.where(found[:_SCALES] == 0, np.inf, found[:_SCALES])
        # These are large, so they are worked on in place. NumPy is quickest on arrays of the same shape.
        costs, misfit, ones = np.empty_like(scales), np.empty_like(found), np.ones_like(found)
        given = given * ones
        with np.errstate(over="ignore"):
            for cost, scale in zip(costs, scales, strict=True):
                np.subtract(np.multiply(found, scale, out=misfit), given, out=misfit)
                np.matmul(weights, np.minimum(np.square(misfit, out=misfit), ones, out=misfit), out=cost)
        return costs, scales
