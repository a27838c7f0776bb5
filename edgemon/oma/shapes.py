"""The standard measures of complex mode shapes: MAC, MPC and MPD. Shapes are rows: (shapes, channels)."""

import numpy as np

from edgemon.support.arrays import ComplexArray, FloatArray


def unit_length(shapes: ComplexArray) -> ComplexArray:
    """Each shape divided by its length; a zero shape stays zero."""
    length = np.linalg.norm(shapes, axis=-1, keepdims=True)
    return np.asarray(shapes * (1 / np.where(length > 0, length, 1)))  # a complex division is three times as slow


def mac_matrix(first: ComplexArray, second: ComplexArray) -> FloatArray:
    """The modal assurance criterion (Allemang and Brown, 1982) of every pair of shapes, as (first, second).

    For unit shapes a and b it is |aᴴ b|²: 1 for the same shape, and 0 for orthogonal ones.
    """
    return np.asarray(np.minimum(np.abs(unit_length(first).conj() @ unit_length(second).T) ** 2, 1))


def rotate_to_real(shapes: ComplexArray) -> ComplexArray:
    """Each shape turned in the complex plane so that its best-fitting line is the real axis."""
    return np.asarray(shapes * np.exp(-0.5j * np.angle(np.sum(shapes * shapes, axis=-1, keepdims=True))))


def phase_collinearity(shapes: ComplexArray) -> FloatArray:
    """The modal phase collinearity (MPC) about the origin: |Σ φ²|² for a unit shape φ.

    It is 1 when all channels move in or out of phase, and 0 when their phases fill the circle.
    """
    unit = unit_length(shapes)
    return np.asarray(np.abs(np.sum(unit * unit, axis=-1)) ** 2)


def phase_deviation(shapes: ComplexArray) -> FloatArray:
    """The mean phase deviation (MPD): the amplitude-weighted mean angle from the best-fitting line, over 45°.

    Phases that fill the circle average 45°, so the scale runs from a real shape (0) to a random one (1, the most).
    """
    rotated = rotate_to_real(shapes)
    weight = np.abs(rotated)
    angle = np.arctan2(np.abs(rotated.imag), np.abs(rotated.real))
    total = np.maximum(weight.sum(axis=-1), np.finfo(weight.dtype).tiny)
    return np.asarray(np.minimum((weight * angle).sum(axis=-1) / total / (np.pi / 4), 1))


def common_shape(shapes: ComplexArray) -> ComplexArray:
    """The unit shape with the highest mean MAC to the given ones, which is their first principal component.

    It is turned to be as nearly real as it can be, with its largest entry positive.
    """
    unit = unit_length(shapes.astype(np.complex128))
    if len(unit) < unit.shape[1]:  # the same vector, from the smaller matrix
        shape = rotate_to_real(unit_length(np.linalg.eigh(unit.conj() @ unit.T)[1][:, -1] @ unit))
    else:
        shape = rotate_to_real(np.linalg.eigh(unit.T @ unit.conj())[1][:, -1])
    return np.asarray(shape * np.sign(shape.real[np.argmax(np.abs(shape.real))]))
