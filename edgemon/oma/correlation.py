"""Output correlations for all lags at once."""

from concurrent.futures import Executor

import numpy as np
from scipy import fft

from edgemon.arrays import ComplexArray, FloatArray

_VALUES_PER_BATCH = 2_000_000
_FREQUENCY_BANDS = 16


def correlations(samples: FloatArray, max_lag: int, pool: Executor) -> FloatArray:
    """`result[k]` is the mean of `outer(samples[t + k], samples[t])`, for k from 0 to `max_lag`.

    The record is cut into blocks no shorter than the longest lag. Each block is correlated with itself and its
    successor in the frequency domain, which is exact, and the sum over blocks is one matrix product a frequency.
    """
    count, channels = samples.shape
    block = fft.next_fast_len(max_lag, real=True)
    batch = max(8, _VALUES_PER_BATCH // (block * channels))
    spectrum = np.zeros((block + 1, channels, channels), np.result_type(samples.dtype, np.complex64))
    # Delaying the successor by half the transform length alternates its sign.
    delay = np.where(np.arange(block + 1) % 2, -1, 1).astype(samples.dtype)[:, None, None]
    width = -(-len(spectrum) // _FREQUENCY_BANDS)
    bands = [slice(start, start + width) for start in range(0, len(spectrum), width)]

    def transform(start: int) -> ComplexArray:
        part = samples[start : start + (batch + 1) * block]
        blocks = min(batch, -(-len(part) // block)) + 1
        if len(part) < blocks * block:
            part = np.pad(part, ((0, blocks * block - len(part)), (0, 0)))
        return np.asarray(fft.rfft(part.reshape(blocks, block, channels).swapaxes(0, 1), 2 * block, axis=0))

    def accumulate(band: slice, transformed: ComplexArray) -> None:
        own = transformed[band, :-1]
        spectrum[band] += (own + delay[band] * transformed[band, 1:]).swapaxes(1, 2) @ own.conj()

    # Threads share frequencies, never a sum, so the result does not depend on their number.
    starts = range(0, count, batch * block)
    upcoming = pool.submit(transform, 0)
    for start in starts:
        transformed = upcoming.result()
        if start != starts[-1]:
            upcoming = pool.submit(transform, start + starts.step)
        list(pool.map(accumulate, bands, [transformed] * len(bands)))

    sums = fft.irfft(spectrum, 2 * block, axis=0)[: max_lag + 1]
    return np.asarray(sums / (count - np.arange(max_lag + 1)).astype(sums.dtype)[:, None, None])
