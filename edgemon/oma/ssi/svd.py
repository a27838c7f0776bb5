"""The leading singular vectors of the Toeplitz matrix, by randomized SVD (Halko, Martinsson and Tropp, 2011).

With no power iteration this is the paper's algorithm. The exact SVD is there for comparison.
"""

from typing import NamedTuple, Protocol

import numpy as np

from edgemon.oma.ssi.plan import Plan
from edgemon.support.arrays import FloatArray

_ROWS_PER_STEP = 2048  # bounds the memory of the copies in double precision
_ORTHOGONALITY_TOLERANCE = 1e-4  # beyond it, the basis from the fast Cholesky QR is redone by Householder QR
_LARGEST_PLAIN_INVERSE = 64
_CHOLESKY_SHIFT = 1e-12  # keeps the factorisation from failing when the sketch is wider than the matrix's rank


class ToeplitzOperator(Protocol):
    """A block Toeplitz matrix of `size` rows and columns, weighted or not, that is known by its products."""

    size: int
    block_rows: int

    def multiply(self, vectors: FloatArray, *, transposed: bool = False) -> FloatArray: ...

    def dense(self) -> FloatArray: ...


class TruncatedSvd(NamedTuple):
    vectors: FloatArray  # (size, rank): the left singular vectors
    values: FloatArray  # (rank,), largest first


def truncated_svd(matrix: ToeplitzOperator, plan: Plan) -> TruncatedSvd:
    """The SVD of the kind and rank that the plan asks for."""
    rank = plan.rank_for(matrix.size)
    if plan.svd == "exact":
        return exact_svd(matrix, rank)
    # Each lag has its own random stream, so that the result does not depend on which thread takes it.
    rng = np.random.default_rng([plan.seed, matrix.block_rows])
    return randomized_svd(matrix, rank, plan.power_iterations, rng)


def randomized_svd(
    matrix: ToeplitzOperator, rank: int, power_iterations: int, rng: np.random.Generator
) -> TruncatedSvd:
    """The SVD within the range of a Gaussian sketch of `rank` columns, in single precision."""
    basis = _orthonormalize(matrix.multiply(rng.standard_normal((matrix.size, rank), dtype=np.float32)))
    for _ in range(power_iterations):
        basis = _orthonormalize(matrix.multiply(basis, transposed=True))
        basis = _orthonormalize(matrix.multiply(basis))
    # Rounding leaves the basis of an ill-conditioned sketch not quite orthogonal. That matters only for the last one.
    probe = rng.standard_normal(rank, dtype=np.float32)
    if np.linalg.norm(basis.T @ (basis @ probe) - probe) > _ORTHOGONALITY_TOLERANCE * np.linalg.norm(probe):
        basis = np.linalg.qr(basis)[0]
    squares, rotation = np.linalg.eigh(cross_product(matrix.multiply(basis, transposed=True)))
    return TruncatedSvd(basis @ rotation[:, ::-1].astype(basis.dtype), np.sqrt(np.maximum(squares[::-1], 0)))


def exact_svd(matrix: ToeplitzOperator, rank: int) -> TruncatedSvd:
    """The first `rank` singular vectors and values of the dense matrix, by LAPACK."""
    vectors, values, _ = np.linalg.svd(matrix.dense())
    return TruncatedSvd(vectors[:, :rank].copy(), values[:rank])


def cross_product(left: FloatArray, right: FloatArray | None = None) -> FloatArray:
    """`left.T @ right` (or `left.T @ left`) in double precision, without a whole copy of either."""
    total = np.zeros((left.shape[1], (left if right is None else right).shape[1]))
    for start in range(0, len(left), _ROWS_PER_STEP):
        rows = slice(start, start + _ROWS_PER_STEP)
        part = left[rows].astype(np.float64)
        total += part.T @ (part if right is None else right[rows].astype(np.float64))
    return total


def inverse_triangular_factor(vectors: FloatArray) -> FloatArray:
    """The upper triangular matrix that makes the columns of `vectors` orthonormal (Cholesky QR)."""
    gram = cross_product(vectors)
    gram[np.diag_indices_from(gram)] *= 1 + _CHOLESKY_SHIFT
    gram[np.diag_indices_from(gram)] += np.finfo(np.float32).tiny
    return _triangular_inverse(np.linalg.cholesky(gram).T)


def _triangular_inverse(upper: FloatArray) -> FloatArray:
    """By halves, which takes a fraction of the work of a general inverse."""
    if len(upper) <= _LARGEST_PLAIN_INVERSE:
        return np.triu(np.linalg.inv(upper))
    half, inverse = len(upper) // 2, np.zeros(upper.shape)
    first, second = _triangular_inverse(upper[:half, :half]), _triangular_inverse(upper[half:, half:])
    inverse[:half, :half], inverse[half:, half:] = first, second
    inverse[:half, half:] = -first @ upper[:half, half:] @ second
    return inverse


def _orthonormalize(vectors: FloatArray) -> FloatArray:
    return vectors @ inverse_triangular_factor(vectors).astype(vectors.dtype)
