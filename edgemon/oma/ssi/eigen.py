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
_MIRRORED_ITERATIONS = 4  # conjugates move together at first; a pair that turns into two real roots cannot
_REAL_AXIS_MARGIN = 1e-9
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
    """`state[:n, :n] = V diag(values) V⁻¹`, holding only the products with V that later orders need.

    The first so many columns stand for `pairs` of conjugates. The others are those of the real eigenvalues.
    """

    pairs: int
    values: ComplexArray
    observed: ComplexArray  # observers[:, :n] @ V
    below: ComplexArray  # state[n:, :n] @ V
    beside: ComplexArray  # (V⁻¹ @ state[:n, n:]).T

    def whole(self, columns: ComplexArray) -> ComplexArray:
        """With the conjugates appended."""
        return np.concatenate([columns, columns[..., : self.pairs].conj()], axis=-1)

    def combined(self, columns: ComplexArray, weights: ComplexArray) -> ComplexArray:
        """`whole(columns) @ weights`, as a real product of half the work."""
        count = len(self.values)
        of_parts = np.empty((count, 2, weights.shape[1]), complex)
        of_parts[:, 0] = of_parts[:, 1] = weights[:count]
        of_parts[: self.pairs, 0] += weights[count:]
        of_parts[: self.pairs, 1] -= weights[count:]
        of_parts[:, 1] *= 1j
        return real_times_complex(np.ascontiguousarray(columns).view(np.float64), of_parts.reshape(2 * count, -1))


class _Roots(NamedTuple):
    """Estimates z of the eigenvalues of an arrowhead matrix, with the terms that give its eigenvectors."""

    values: ComplexArray  # (roots,)
    cauchy: ComplexArray  # (diagonal, roots): 1 / (z - diagonal)
    complement: ComplexArray  # (roots, border, border): the Schur complement, which is singular at an eigenvalue


def nested_eigenpairs(state: FloatArray, output: FloatArray | None, orders: Sequence[int]) -> Iterator[Eigenpairs]:
    """Yield the eigenpairs of `state[:n, :n]`, seen through `output[:, :n]`, for each n of the rising `orders`.

    Without an `output`, the first n rows of the result are the eigenvectors.
    """
    state, is_plain = state[: orders[-1], : orders[-1]], output is None
    output = np.eye(len(state)) if output is None else output[:, : orders[-1]]
    basis = None
    observers = output
    for order, following in zip(orders, [*orders[1:], None], strict=True):
        is_needed = following and following >= _SMALLEST_UPDATED_ORDER and following - order <= _WIDEST_BORDER
        basis = basis and _add_border(basis, state, observers, order)
        if basis is None and not is_needed:
            values, vectors = (part.astype(np.complex128) for part in np.linalg.eig(state[:order, :order]))
            yield Eigenpairs(values, vectors if is_plain else real_times_complex(output[:, :order], vectors))
            continue
        if basis is None:
            # For any row g and eigenpair (z, v), g·A·v = z g·v: carrying both sides along checks each update.
            probes = np.zeros((_PROBES, len(state)))
            probes[:, :order] = np.random.default_rng(order).standard_normal((_PROBES, order))
            observers = np.vstack([output, probes, probes @ state])
            basis = _decompose(state, observers, order)
        yield Eigenpairs(basis.whole(basis.values), basis.whole(basis.observed[: len(output)]))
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
    pairs, kept = _one_of_each_pair(values)
    vectors, beside = vectors[:, kept], beside[kept].T
    beside.imag[:, pairs:] = 0
    observed, below = (real_times_complex(rows, vectors) for rows in (observers[:, :order], state[order:, :order]))
    return _Eigenbasis(pairs, values[kept], observed, below, beside)


def _one_of_each_pair(values: ComplexArray) -> tuple[int, IntArray]:
    """The number of eigenvalues above the real axis, and their indices followed by those of the real ones."""
    above = np.flatnonzero(values.imag > _REAL_AXIS_MARGIN)
    return len(above), np.concatenate([above, np.flatnonzero(np.abs(values.imag) <= _REAL_AXIS_MARGIN)])


def _add_border(basis: _Eigenbasis, state: FloatArray, observers: FloatArray, order: int) -> _Eigenbasis | None:
    """The eigenbasis at a slightly higher order, or None if it cannot be had to full accuracy."""
    border = slice(len(basis.values) + basis.pairs, order)
    width = order - border.start
    rows, columns, corner = basis.whole(basis.below[:width]), basis.whole(basis.beside[:width]), state[border, border]
    with np.errstate(all="ignore"):
        try:
            pairs, roots = _arrowhead_roots(basis.whole(basis.values), basis.pairs, rows, columns, corner)
            left_null, _, right_null = np.linalg.svd(roots.complement)
        except np.linalg.LinAlgError:
            return None
        # Column j of each is the right or left eigenvector of root j, in the old basis and on the border.
        right_border, left_border = right_null[:, -1].conj().T, left_null[:, :, -1].conj().T
        right, left = roots.cauchy * (columns.T @ right_border), roots.cauchy * (rows.T @ left_border)
        length = np.sqrt(np.sum(right.real**2 + right.imag**2, axis=0) + 1)
        overlap = np.einsum("ij,ij->j", left, right) + np.einsum("ij,ij->j", left_border, right_border)

        seen = basis.combined(np.vstack([basis.observed, basis.below[width:]]), right)
        seen += real_times_complex(np.vstack([observers[:, border], state[order:, border]]), right_border)
        seen *= 1 / length
        observed, below = np.split(seen, [len(observers)])
        beside = basis.combined(basis.beside[width:], left) + real_times_complex(state[border, order:].T, left_border)
        beside *= length / overlap
        seen.imag[:, pairs:] = beside.imag[:, pairs:] = 0  # rounding there would spoil the symmetry, and grow
        updated = _Eigenbasis(pairs, roots.values, observed, below, beside)

        probed, mapped = observed[-2 * _PROBES : -_PROBES], observed[-_PROBES:]
        residual = np.linalg.norm(mapped - probed * roots.values, axis=0) / np.linalg.norm(probed, axis=0)
        # The trace shows a root found twice in place of another.
        error = np.append(residual, abs(updated.whole(roots.values).sum() - np.trace(state[:order, :order])))
    return updated if len(roots.values) + pairs == order and np.all(error < _RESIDUAL_TOLERANCE) else None


def _arrowhead_roots(
    diagonal: ComplexArray, pairs: int, rows: ComplexArray, columns: ComplexArray, corner: FloatArray
) -> tuple[int, _Roots]:
    """The eigenvalues of `[[diag(diagonal), columns.T], [rows, corner]]`, by Aberth's iteration.

    The last `pairs` entries of the diagonal are the conjugates of the first. The result is as `_one_of_each_pair`'s.
    """
    width, to_mirror = len(corner), len(diagonal) - pairs
    identity = np.eye(width)
    residues = (rows[:, None] * columns).reshape(width**2, -1)
    # A physical pole barely moves, so each root is kept as an offset from its start, to full relative precision.
    origin = np.concatenate([diagonal, np.linalg.eigvals(corner)])
    # Offsets in all directions break the symmetry that would keep a real root from leaving the real axis.
    offset = _FIRST_OFFSET * np.exp(1j * np.arange(1, len(origin) + 1))

    def evaluate(roots: IntArray) -> _Roots:
        values = origin[roots] + offset[roots]
        cauchy = origin[roots] - diagonal[:, None]
        cauchy += offset[roots]
        np.reciprocal(cauchy, out=cauchy)
        shifted = values[:, None, None] * identity - corner
        return _Roots(values, cauchy, shifted - (residues @ cauchy).T.reshape(-1, width, width))

    active = np.delete(np.arange(len(origin)), slice(to_mirror, len(diagonal)))
    for iteration in range(_MAX_ITERATIONS):
        if iteration <= _MIRRORED_ITERATIONS:
            offset[to_mirror : len(diagonal)] = offset[:pairs].conj()
        if iteration == _MIRRORED_ITERATIONS:
            active = np.concatenate([active, active[active < pairs] + to_mirror])
        if not len(active):
            break
        estimates, cauchy, complement = evaluate(active)
        slope = identity + (residues @ (cauchy * cauchy)).T.reshape(-1, width, width)
        log_derivative = cauchy.sum(axis=0) + np.trace(np.linalg.solve(complement, slope), axis1=1, axis2=2)
        gaps = estimates[:, None] - (origin + offset)
        gaps[np.arange(len(active)), active] = np.inf
        step = 1 / (log_derivative - np.reciprocal(gaps, out=gaps).sum(axis=1))
        offset[active] -= step
        active = active[np.abs(step) > _ROOT_TOLERANCE * np.minimum(np.abs(offset[active]), _LARGEST_ROOT_SCALE)]
    pairs, kept = _one_of_each_pair(origin + offset)
    offset.imag[kept[pairs:]] = -origin.imag[kept[pairs:]]
    found = evaluate(kept)
    found.complement.imag[pairs:] = 0
    return pairs, found
