"""Canonical variate weighting (CVA; Akaike, 1975) of the Toeplitz matrix.

Past and future are whitened, so that the singular values become canonical correlations, from 0 to 1. A weak mode then
ranks beside a strong one, and what chance alone can produce has a known size.
"""

from itertools import pairwise

import numpy as np

from edgemon.oma.ssi.plan import Plan
from edgemon.oma.ssi.svd import TruncatedSvd, truncated_svd
from edgemon.oma.ssi.toeplitz import BlockToeplitz
from edgemon.support.arrays import FloatArray

_NOISE_FLOOR = 1e-5  # added as a share of the variance, so that the rounding of single precision is not amplified
_ROWS_PER_STRIP = 200  # narrower products are slow


def whitening_matrix(correlations: FloatArray, block_rows: int) -> FloatArray:
    """The lower triangular W that makes `block_rows` successive samples, stacked in order, white.

    `correlations` is (lags, channels, channels). Block row k of W is the normalised error of predicting a sample from
    the k before it, by Whittle's recursion (1963). So the leading blocks are the whitening matrix of every shorter lag.
    """
    channels = correlations.shape[1]
    lags = correlations[:block_rows].astype(np.float64)
    lags[0] += _NOISE_FLOOR * np.diag(np.diag(lags[0]))
    matrix = np.zeros((block_rows * channels, block_rows * channels), correlations.dtype)
    forward = backward = np.eye(channels)
    forward_error = backward_error = lags[0]
    for row in range(block_rows):
        end = (row + 1) * channels
        matrix[end - channels : end, :end] = np.tril(np.linalg.inv(np.linalg.cholesky(forward_error))) @ forward
        if row + 1 < block_rows:
            partial = forward @ lags[1 : row + 2].reshape(end, channels)
            forward_gain = np.linalg.solve(backward_error, partial.T).T
            backward_gain = np.linalg.solve(forward_error, partial).T
            forward, backward = np.pad(forward, ((0, 0), (channels, 0))), np.pad(backward, ((0, 0), (0, channels)))
            forward, backward = forward - forward_gain @ backward, backward - backward_gain @ forward
            forward_error = forward_error - forward_gain @ partial.T
            backward_error = backward_error - backward_gain @ partial
    return matrix


class WeightedToeplitz:
    """The operator `W @ T @ W.T`, for a block Toeplitz matrix T and the leading blocks of a whitening matrix W."""

    def __init__(self, toeplitz: BlockToeplitz, whitening: FloatArray) -> None:
        self.toeplitz = toeplitz
        self.size = toeplitz.size
        self.block_rows = toeplitz.block_rows
        self.whitening = whitening[: self.size, : self.size]
        self._svd: TruncatedSvd | None = None

    def svd(self, plan: Plan) -> TruncatedSvd:
        """The last one is kept, as choosing the orders and fitting the models often ask for the same rank."""
        if self._svd is None or len(self._svd.values) != plan.rank_for(self.size):
            self._svd = truncated_svd(self, plan)
        return self._svd

    def multiply(self, vectors: FloatArray, *, transposed: bool = False) -> FloatArray:
        # W is lower triangular, so each strip of it is multiplied only as far as the diagonal.
        strips = list(pairwise(np.linspace(0, self.size, self.size // _ROWS_PER_STRIP + 2).astype(int)))
        vectors = np.concatenate([self.whitening[start:, start:stop].T @ vectors[start:] for start, stop in strips])
        vectors = self.toeplitz.multiply(vectors, transposed=transposed)
        return np.concatenate([self.whitening[start:stop, :stop] @ vectors[:stop] for start, stop in strips])

    def dense(self) -> FloatArray:
        return self.whitening @ self.toeplitz.dense() @ self.whitening.T
