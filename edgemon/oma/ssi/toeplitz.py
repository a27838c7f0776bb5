"""The block Toeplitz matrix of the correlations, as an operator that multiplies in the frequency domain."""

from itertools import pairwise

import numpy as np

from edgemon.support.arrays import FloatArray
from edgemon.support.fourier import inverse_real_dft, real_dft, transform_length

_VALUES_PER_PRODUCT = 1_300_000  # bounds the memory of the transformed vectors


class BlockToeplitz:
    """The matrix whose block (i, k) is `correlations[block_rows + i - k]`.

    `correlations` is (lags, channels, channels), and the matrix has `size = block_rows * channels` rows. A product with
    it is a convolution along the block index, so the matrix is never built.
    """

    def __init__(self, correlations: FloatArray, block_rows: int) -> None:
        self.block_rows = block_rows
        self.channels: int = correlations.shape[1]
        self.size = block_rows * self.channels
        self.dtype = correlations.dtype
        self._blocks = correlations[1 : 2 * block_rows]
        self._length = transform_length(2 * block_rows - 1)
        self._spectrum = real_dft(self._blocks, self._length)  # (bins, 2, channels, channels)

    def multiply(self, vectors: FloatArray, *, transposed: bool = False) -> FloatArray:
        """The product of the matrix, or of its transpose, with `vectors` of (size, columns)."""
        stacked = vectors.reshape(self.block_rows, self.channels, -1)
        product = np.empty(stacked.shape, self.dtype)
        # The transpose is the same convolution with transposed blocks, read from the last block row to the first.
        spectrum = self._spectrum.swapaxes(2, 3) if transposed else self._spectrum
        direction = -1 if transposed else 1
        parts = -(-vectors.size // _VALUES_PER_PRODUCT)
        for start, stop in pairwise(np.linspace(0, stacked.shape[2], parts + 1).astype(int)):
            transformed = real_dft(stacked[::direction, :, start:stop], self._length)
            result, crossed = spectrum[:, :1] @ transformed, spectrum[:, 1:] @ transformed
            result[:, 0] -= crossed[:, 1]
            result[:, 1] += crossed[:, 0]
            rows = slice(self.block_rows - 1, 2 * self.block_rows - 1)
            product[::direction, :, start:stop] = inverse_real_dft(result, self._length, rows)
        return product.reshape(self.size, -1)

    def dense(self) -> FloatArray:
        """The matrix itself, in double precision, for the exact SVD."""
        index = np.arange(self.block_rows)
        blocks = self._blocks[self.block_rows - 1 + index[:, None] - index]
        return np.ascontiguousarray(blocks.swapaxes(1, 2), np.float64).reshape(self.size, self.size)
