"""Output correlations for all lags at once, block by block in the frequency domain."""

from concurrent.futures import Executor

import numpy as np

from edgemon.support.arrays import FloatArray
from edgemon.support.fourier import inverse_real_dft, real_dft, transform_length
from edgemon.support.samples import Samples

_VALUES_PER_BATCH = 400_000  # bounds the memory of the transformed blocks
_FEWEST_BLOCKS_PER_BATCH = 48  # however many channels there are, so that the matrix products stay efficient
_JOBS = 4  # fixed, so that the order of summation does not depend on the number of threads


def correlations(samples: Samples, max_lag: int, pool: Executor, scale: FloatArray | None = None) -> FloatArray:
    """The biased estimate of the correlations of (samples, channels), as (max_lag + 1, channels, channels).

    `result[k]` is the sum of `outer(samples[t + k], samples[t])`, divided by the record's whole length. That keeps the
    sequence positive definite, and adds one over the record's duration to each decay rate. If `scale` is given, each
    row of samples is first multiplied by its entry.
    """
    edges = np.linspace(0, len(samples), _JOBS + 1).astype(int)
    parts = pool.map(
        lambda start, stop: lagged_products(samples, start, stop, max_lag, later=scale, earlier=scale),
        edges[:-1],
        edges[1:],
    )
    return np.asarray(sum(parts) / np.float32(len(samples)))


def lagged_products(
    samples: Samples, start: int, stop: int, max_lag: int, *, later: FloatArray | None, earlier: FloatArray | None
) -> FloatArray:
    """For each lag k, the sum over t from `start` to `stop` of `outer(samples[t + k], samples[t])`.

    `later[t + k]` and `earlier[t]` weight the two samples, where they are given.

    The samples are cut into blocks no shorter than the longest lag. Each block is correlated with itself and its
    successor in the frequency domain, which is exact, and the sum over blocks is one matrix product a frequency.
    """
    channels = samples.shape[1]
    block = -(-transform_length(2 * max_lag) // 2)
    batch = block * max(_FEWEST_BLOCKS_PER_BATCH, _VALUES_PER_BATCH // (block * channels))
    products = np.zeros((block + 1, 2 * channels, 2 * channels), samples.dtype)

    def transform(series: FloatArray, first: int, blocks: int, scale: FloatArray | None) -> FloatArray:
        """Of (channels, samples), as (bins, the channels' real and then imaginary parts, blocks)."""
        series = series if scale is None else series * scale[first : first + series.shape[1]]
        if lacking := blocks * block - series.shape[1]:
            series = np.pad(series, ((0, 0), (0, lacking)))
        return real_dft(series.reshape(-1, block).T, 2 * block).reshape(block + 1, -1, blocks)

    for first in range(start, stop, batch):
        last = min(first + batch, stop)
        blocks = -(-(last - first) // block)
        series = np.ascontiguousarray(samples[first : first + (blocks + 1) * block].T)
        both = transform(series, first, blocks + 1, later)
        reusable = later is earlier and last == first + blocks * block
        own = both[..., :-1] if reusable else transform(series[:, : last - first], first, blocks, earlier)
        # Delaying the successor by half the transform's length alternates its sign.
        for bins, join in ((slice(0, None, 2), np.add), (slice(1, None, 2), np.subtract)):
            products[bins] += join(both[bins, :, :-1], both[bins, :, 1:]) @ own[bins].swapaxes(1, 2)
    (real, with_imaginary), (with_real, imaginary) = products.reshape(-1, 2, channels, 2, channels).transpose(
        1, 3, 0, 2, 4
    )
    spectrum = np.stack([real + imaginary, with_real - with_imaginary], axis=1)
    return inverse_real_dft(spectrum, 2 * block, slice(max_lag + 1))
