"""Solving many positive definite systems by Cholesky's method in blocks. NumPy has no solver for triangular ones."""

import numpy as np

from edgemon.support.arrays import FloatArray

_BLOCK = 24


class Cholesky:
    """L Lᵀ = A, for (systems, rows, rows). The matrices are overwritten."""

    def __init__(self, matrices: FloatArray) -> None:
        self._lower, self._inverses = matrices, []
        self._blocks = [slice(first, first + _BLOCK) for first in range(0, matrices.shape[1], _BLOCK)]
        for block in self._blocks:
            done = matrices[:, block.start :, : block.start]
            panel = matrices[:, block.start :, block] - done @ done[:, :_BLOCK].swapaxes(1, 2)
            self._inverses.append(inverse_of_lower(np.linalg.cholesky(panel[:, :_BLOCK])))
            np.matmul(panel[:, _BLOCK:], self._inverses[-1].swapaxes(1, 2), out=matrices[:, block.stop :, block])

    def forward(self, columns: FloatArray) -> FloatArray:
        """L⁻¹ b, for (systems, rows, any)."""
        solved = np.empty(columns.shape)
        for block, inverse in zip(self._blocks, self._inverses, strict=True):
            known = self._lower[:, block, : block.start] @ solved[:, : block.start]
            np.matmul(inverse, np.subtract(columns[:, block], known, out=known), out=solved[:, block])
        return solved

    def backward(self, columns: FloatArray) -> FloatArray:
        """L⁻ᵀ b."""
        solved = np.empty(columns.shape)
        for block, inverse in zip(self._blocks[::-1], self._inverses[::-1], strict=True):
            known = self._lower[:, block.stop :, block].swapaxes(1, 2) @ solved[:, block.stop :]
            solved[:, block] = inverse.swapaxes(1, 2) @ (columns[:, block] - known)
        return solved


def inverse_of_lower(lower: FloatArray) -> FloatArray:
    """Of triangular matrices, (systems, rows, rows). What lies above their diagonals is ignored."""
    inverse, diagonal = np.zeros_like(lower), 1 / np.diagonal(lower, 0, 1, 2)
    scaled = lower * -diagonal[:, :, None]
    for row in range(lower.shape[1]):
        np.matmul(scaled[:, row, None, :row], inverse[:, :row, :row], out=inverse[:, row, None, :row])
        inverse[:, row, row] = diagonal[:, row]
    return inverse
