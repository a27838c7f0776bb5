"""The poles of discrete-time state-space models, as frequency, damping and shape.

An eigenvalue μ gives the continuous-time pole λ = ln μ / Δt. Its frequency is |λ| / 2π, and its damping ratio is
-Re λ / |λ|.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple, Self

import numpy as np

from edgemon.oma.shapes import phase_collinearity, phase_deviation, unit_length
from edgemon.support.arrays import BoolArray, ComplexArray, FloatArray, IntArray

_REAL_AXIS_MARGIN = 1e-7  # rounding can lift a real eigenvalue this far off the axis


class Model(NamedTuple):
    """The position of a model in the 3D stabilization diagram."""

    block_rows: int
    order: int


@dataclass(frozen=True)
class Poles:
    """Poles of many models, one row each."""

    frequency_hz: FloatArray
    damping_ratio: FloatArray
    shape: ComplexArray  # (poles, channels), unit length
    mpc: FloatArray
    mpd: FloatArray
    order: IntArray
    block_rows: IntArray

    def __len__(self) -> int:
        return len(self.frequency_hz)

    def __getitem__(self, rows: BoolArray | IntArray | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


def fitted_shapes(eigenvalues: ComplexArray, observed: ComplexArray, channels: int) -> ComplexArray:
    """Mode shapes of (channels, eigenvalues), to any scale, from the observability matrix times the eigenvectors.

    Block row k of `observed` is the shape times eigenvalue ** k. Given only the first, this is the paper's step. Given
    all, it is their least-squares fit, which holds less noise.
    """
    blocks = observed.reshape(-1, channels, observed.shape[1])
    powers = (eigenvalues.conj() / np.maximum(np.abs(eigenvalues), 1)) ** np.arange(len(blocks))[:, None]
    return np.asarray(np.einsum("kcm,km->cm", blocks, powers))


def oscillates(eigenvalues: ComplexArray) -> BoolArray:
    """Mark one eigenvalue of each conjugate pair."""
    return eigenvalues.imag > _REAL_AXIS_MARGIN


def model_poles(eigenvalues: ComplexArray, shapes: ComplexArray, rate_hz: float, block_rows: int) -> Poles:
    """One pole for each conjugate pair of a model's eigenvalues; `shapes` is (channels, eigenvalues)."""
    oscillating = oscillates(eigenvalues)
    continuous = np.log(eigenvalues[oscillating]) * rate_hz
    shape = unit_length(shapes.T[oscillating]).astype(np.complex64)
    return Poles(
        frequency_hz=np.abs(continuous) / (2 * np.pi),
        damping_ratio=-continuous.real / np.abs(continuous),
        shape=shape,
        mpc=phase_collinearity(shape),
        mpd=phase_deviation(shape),
        order=np.full(len(shape), len(eigenvalues)),
        block_rows=np.full(len(shape), block_rows),
    )


def relative_difference(first: FloatArray, second: FloatArray) -> FloatArray:
    """`|a - b| / max(a, b)` of positive values, broadcast."""
    return np.asarray(np.abs(first - second) / np.maximum(first, second))
