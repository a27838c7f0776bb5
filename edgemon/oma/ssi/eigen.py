"""Eigenvalues and eigenvectors of the state matrices of all orders, which are the leading blocks of one matrix.

Each order's matrix is the one before with a border of rows and columns added. In the earlier eigenbasis it is an
arrowhead matrix, whose eigenvalues are the roots of a small determinant and lie near the earlier ones. Finding them
by Aberth's iteration (1973) costs O(n²), against O(n³) for LAPACK. This update is edgemon's own, and only saves time:
every result is checked against the matrix itself, and LAPACK takes over for an order where the check fails.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edgemon.support.arrays import ComplexArray, FloatArray, IntArray

_SMALLEST_UPDATED_ORDER = 80  # below it LAPACK is as fast
_WIDEST_BORDER = 4  # a larger step in order goes to LAPACK, as the update's cost grows with the border's width squared
_MAX_ITERATIONS = 60  # roots that have not converged by then fail the check
_FIRST_OFFSET = 1e-4  # a root cannot start on its earlier eigenvalue, where the iteration would divide by zero
_ROOT_TOLERANCE = 1e-5  # convergence is cubic, so the step after one this small is below rounding
_LARGEST_ROOT_SCALE = 1e-2  # the tolerance is relative to a root's offset, or to this if the offset is larger
_RESIDUAL_TOLERANCE = 1e-8  # an update with a larger error is thrown away
_PROBES = 2  # random rows on which each update is checked


class Eigenpairs(NamedTuple):
    values: ComplexArray  # (order,)
    observed: ComplexArray  # (rows of the output matrix, order): that matrix times the eigenvectors


@dataclass(frozen=True)
class _Eigenbasis:
    """`state[:n, :n] = V diag(values) V⁻¹`, holding only the products with V that later orders need."""

    values: ComplexArray
    observed: ComplexArray  # observers[:, :n] @ V
    below: ComplexArray  # state[n:, :n] @ V
    beside: ComplexArray  # V⁻¹ @ state[:n, n:]


class _Roots(NamedTuple):
    """Estimates z of the eigenvalues of an arrowhead matrix, with the terms that give its eigenvectors."""

    values: ComplexArray  # (roots,)
    cauchy: ComplexArray  # (roots, diagonal): 1 / (z - diagonal)
    complement: ComplexArray  # (roots, border, border): the Schur complement, which is singular at an eigenvalue


def nested_eigenpairs(state: FloatArray, output: FloatArray, orders: Sequence[int]) -> Iterator[Eigenpairs]:
    """Yield the eigenpairs of `state[:n, :n]`, seen through `output[:, :n]`, for each n of the rising `orders`."""
    state, output = state[: orders[-1], : orders[-1]], output[:, : orders[-1]]
    basis = None
    observers = output
    for order, following in zip(orders, [*orders[1:], None], strict=True):
        is_needed = following and following >= _SMALLEST_UPDATED_ORDER and following - order <= _WIDEST_BORDER
        basis = basis and _add_border(basis, state, observers, order)
        if basis is None and not is_needed:
            values, vectors = (part.astype(np.complex128) for part in np.linalg.eig(state[:order, :order]))
            yield Eigenpairs(values, real_times_complex(output[:, :order], vectors))
            continue
        if basis is None:
            # For any row g and eigenpair (z, v), g·A·v = z g·v: carrying both sides along checks each update.
            probes = np.zeros((_PROBES, len(state)))
            probes[:, :order] = np.random.default_rng(order).standard_normal((_PROBES, order))
            observers = np.vstack([output, probes, probes @ state])
            basis = _decompose(state, observers, order)
        yield Eigenpairs(basis.values, basis.observed[: len(output)])
        basis = basis if is_needed else None


def real_times_complex(real: FloatArray, vectors: ComplexArray) -> ComplexArray:
    """`real @ vectors`, for which numpy would make the real matrix complex and do twice the work."""
    return np.asarray((real @ np.ascontiguousarray(vectors, np.complex128).view(np.float64)).view(np.complex128))


def _decompose(state: FloatArray, observers: FloatArray, order: int) -> _Eigenbasis:
    """The eigenbasis at one order, from scratch by LAPACK."""
    values, vectors = (part.astype(np.complex128) for part in np.linalg.eig(state[:order, :order]))
    beside = np.full((order, len(state) - order), np.nan, np.complex128)  # NaN fails the next update's check
    with suppress(np.linalg.LinAlgError):
        beside[:] = np.linalg.solve(vectors, state[:order, order:])
    return _Eigenbasis(values, observers[:, :order] @ vectors, state[order:, :order] @ vectors, beside)


def _add_border(basis: _Eigenbasis, state: FloatArray, observers: FloatArray, order: int) -> _Eigenbasis | None:
    """The eigenbasis at a slightly higher order, or None if it cannot be had to full accuracy."""
    border = slice(len(basis.values), order)
    width = order - border.start
    rows, columns, corner = basis.below[:width], basis.beside[:, :width], state[border, border]
    with np.errstate(all="ignore"):
        try:
            roots = _arrowhead_roots(basis.values, rows, columns, corner)
            left_null, _, right_null = np.linalg.svd(roots.complement)
        except np.linalg.LinAlgError:
            return None
        # Row j of each is the right or left eigenvector of root j, in the old basis and on the border.
        right_border, left_border = right_null[:, -1].conj(), left_null[:, :, -1].conj()
        right, left = roots.cauchy * (right_border @ columns.T), roots.cauchy * (left_border @ rows)
        length = np.sqrt(np.einsum("ij,ij->i", right.view(np.float64), right.view(np.float64)) + 1)
        overlap = np.einsum("ij,ij->i", left, right) + np.einsum("ij,ij->i", left_border, right_border)

        observed = (basis.observed @ right.T + observers[:, border] @ right_border.T) / length
        below = (basis.below[width:] @ right.T + state[order:, border] @ right_border.T) / length
        beside = (left @ basis.beside[:, width:] + left_border @ state[border, order:]) * (length / overlap)[:, None]

        probed, mapped = observed[-2 * _PROBES : -_PROBES], observed[-_PROBES:]
        residual = np.linalg.norm(mapped - probed * roots.values, axis=0) / np.linalg.norm(probed, axis=0)
        # The trace shows a root found twice in place of another.
        error = np.append(residual, abs(roots.values.sum() - np.trace(state[:order, :order])))
    return _Eigenbasis(roots.values, observed, below, beside) if np.all(error < _RESIDUAL_TOLERANCE) else None


def _arrowhead_roots(diagonal: ComplexArray, rows: ComplexArray, columns: ComplexArray, corner: FloatArray) -> _Roots:
    """The eigenvalues of `[[diag(diagonal), columns], [rows, corner]]`, by Aberth's iteration."""
    width = len(corner)
    identity = np.eye(width)
    residues = (rows.T[:, :, None] * columns[:, None, :]).reshape(len(diagonal), -1)
    # A physical pole barely moves, so each root is kept as an offset from its start, to full relative precision.
    origin = np.concatenate([diagonal, np.linalg.eigvals(corner)])
    separation = origin[:, None] - diagonal
    # Offsets in all directions break the symmetry that would keep a real root from leaving the real axis.
    offset = _FIRST_OFFSET * np.exp(1j * np.arange(1, len(origin) + 1))

    def evaluate(roots: IntArray | slice) -> _Roots:
        values = origin[roots] + offset[roots]
        cauchy = separation[roots] + offset[roots, None]
        np.reciprocal(cauchy, out=cauchy)
        shifted = values[:, None, None] * identity - corner
        return _Roots(values, cauchy, shifted - (cauchy @ residues).reshape(-1, width, width))

    active = np.arange(len(origin))
    for _ in range(_MAX_ITERATIONS):
        estimates, cauchy, complement = evaluate(active)
        slope = identity + ((cauchy * cauchy) @ residues).reshape(-1, width, width)
        log_derivative = cauchy.sum(axis=1) + np.trace(np.linalg.solve(complement, slope), axis1=1, axis2=2)
        gaps = estimates[:, None] - (origin + offset)
        gaps[np.arange(len(active)), active] = np.inf
        step = 1 / (log_derivative - np.reciprocal(gaps, out=gaps).sum(axis=1))
        offset[active] -= step
        active = active[np.abs(step) > _ROOT_TOLERANCE * np.minimum(np.abs(offset[active]), _LARGEST_ROOT_SCALE)]
        if not len(active):
            break
    return evaluate(slice(None))
