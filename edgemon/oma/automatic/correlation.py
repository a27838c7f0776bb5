"""The correlations of one band, levelled against the load and kept segment by segment for the uncertainty.

It also gives the largest canonical correlation that noise alone reaches. For a Toeplitz matrix of n rows and N samples
that is 2 √(n / N), the largest singular value of a random matrix, and a little more under an uneven load.
"""

import math
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from edgemon.conditioning.signals import Signals
from edgemon.oma.automatic.levelling import chance_inflation, levelling_weights, load_power
from edgemon.oma.automatic.weighting import WeightedToeplitz, whitening_matrix
from edgemon.oma.ssi.correlation import correlations, lagged_products
from edgemon.oma.ssi.toeplitz import BlockToeplitz
from edgemon.support.arrays import FloatArray
from edgemon.support.samples import Samples

_MAX_CHANCE = 0.7  # a correlation cannot exceed 1, so with chance beyond this no mode could stand out
_FEWEST_SEGMENTS, _MOST_SEGMENTS = 8, 40  # the scatter of few says little, and each costs a copy of the correlations
_SEGMENT_IN_LONGEST_LAGS = 4  # the shortest length, so that neighbouring segments are nearly independent


@dataclass(frozen=True)
class BandCorrelations:
    segments: FloatArray  # (segments, lags, signals, signals); they sum to the correlations
    matrices: dict[int, WeightedToeplitz]  # by block rows
    chance: dict[int, float]  # by block rows: the largest canonical correlation that noise gives


def correlate_band(band: Signals, block_rows: tuple[int, ...], pool: Executor) -> BandCorrelations | None:
    """The correlations for each of the rising `block_rows`, or None if too few samples are usable to see a mode."""
    count, signals = band.samples.shape
    longest = block_rows[-1]
    reach = 2 * longest  # the samples that past and future span together
    power = load_power(band.samples, band.usable, pool)
    weights = levelling_weights(power, band.usable, reach)
    if not weights.any():
        return None
    inflation = chance_inflation(power, weights, reach)
    chance = {rows: 2 * math.sqrt(rows * signals * inflation / count) for rows in block_rows}
    if chance[block_rows[0]] > _MAX_CHANCE:
        return None
    whitening = pool.submit(whitening_matrix, correlations(band.samples, longest, pool, np.sqrt(weights)), longest)
    segment_count = int(np.clip(count // (_SEGMENT_IN_LONGEST_LAGS * reach), _FEWEST_SEGMENTS, _MOST_SEGMENTS))
    segments = segment_correlations(band.samples, weights, reach - 1, segment_count, pool)
    total = segments.sum(axis=0)
    matrices = {rows: WeightedToeplitz(BlockToeplitz(total, rows), whitening.result()) for rows in block_rows}
    return BandCorrelations(segments, matrices, chance)


def segment_correlations(
    samples: Samples, weights: FloatArray, max_lag: int, segments: int, pool: Executor
) -> FloatArray:
    """Each segment's share of the mean of `weights[t] * outer(samples[t + k], samples[t])`, for k up to `max_lag`.

    The result is (segments, lags, signals, signals), and the segments hold equal weight. Only the earlier sample is
    weighted, so the correlations decay exactly as they do without weights.
    """
    total = np.cumsum(weights, dtype=np.float64)
    edges = [0, *np.searchsorted(total, total[-1] * np.arange(1, segments) / segments), len(samples)]
    result = np.empty((segments, max_lag + 1, samples.shape[1], samples.shape[1]), samples.dtype)

    def fill(index: int) -> None:
        products = lagged_products(samples, edges[index], edges[index + 1], max_lag, later=None, earlier=weights)
        result[index] = products / len(samples)

    list(pool.map(fill, range(segments)))
    return result
