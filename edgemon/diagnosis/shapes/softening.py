"""What a local loss of stiffness does to the shapes, wherever it is.

It adds -v vᵀ to the modal stiffness matrix, where v holds the strain of each mode at that place. To first order, with
λ = ω² and shapes of unit modal mass,

    δλᵢ = -vᵢ²        δφᵢ = vᵢ Σⱼ φⱼ vⱼ / (λⱼ - λᵢ),  j ≠ i

Here v is scaled by 1 / ω, so that vᵢ² / 2 is the relative fall of frequency i.
"""

from typing import NamedTuple

import numpy as np

from edgemon.diagnosis.shapes.baseline import ShapeBaseline
from edgemon.diagnosis.shapes.change import ShapeChange
from edgemon.support.arrays import FloatArray

_CLOSE = 0.01  # the relative gap in λ below which first order fails, as two modes then simply turn into each other
_ROUNDS = 8
_STARTS = 2
_USUAL_STRAIN = 0.1  # of v: the prior that holds a mode which the shapes say little of


class Softening(NamedTuple):
    strains: FloatArray  # v
    explained: float  # of the chi-square


def mixing(frequency_hz: FloatArray) -> FloatArray:
    """The matrix G of δφᵢ = vᵢ Σⱼ Gᵢⱼ vⱼ φⱼ."""
    product = np.outer(frequency_hz, frequency_hz)
    gap = (frequency_hz**2 - frequency_hz[:, None] ** 2) / product
    return np.asarray(gap / (gap**2 + _CLOSE**2))


def signature_of(baseline: ShapeBaseline, strains: FloatArray) -> FloatArray:
    """Whitened. Shapes of unit length stand in for those of unit mass."""
    change = (np.outer(strains, strains) * mixing(baseline.frequency_hz)) @ baseline.centre
    return np.asarray(baseline.scatter.whiten(change[None])[0])


def best_softening(change: ShapeChange, sign: float = 1) -> Softening:
    """The v that fits best, by Gauss-Newton from the leading eigenvectors. With `sign` -1 it is a stiffening."""
    baseline = change.baseline
    modes = len(baseline.frequency_hz)
    first, second = np.triu_indices(modes, 1)
    # The signature is linear in the products vᵢ vⱼ, each of which mixes one pair of modes.
    others = baseline.centre @ baseline.scatter.whitening.swapaxes(1, 2)
    gram, moments = change.gram_of_pairs(others * sign * mixing(baseline.frequency_hz)[:, :, None])

    def explained(strains: FloatArray) -> float:
        products = strains[first] * strains[second]
        return float(2 * products @ moments - products @ gram @ products)

    estimate = np.zeros((modes, modes))
    prior = max(
        float(np.sum(np.maximum(moments**2 / np.maximum(np.diag(gram), 1e-30) - 1, 0)) / max(np.trace(gram), 1e-30)),
        1e-12,
    )
    estimate[first, second] = np.linalg.solve(gram + np.eye(len(first)) / prior, moments)
    values, vectors = np.linalg.eigh(estimate + estimate.T)
    best = Softening(np.zeros(modes), 0.0)
    for value, vector in zip(values[-_STARTS:], vectors.T[-_STARTS:], strict=True):
        strains = vector * np.sqrt(abs(value))
        for _ in range(_ROUNDS):
            slopes = np.zeros((len(first), modes))
            slopes[np.arange(len(first)), first], slopes[np.arange(len(first)), second] = (
                strains[second],
                strains[first],
            )
            misfit = moments - gram @ (strains[first] * strains[second])
            normal = slopes.T @ gram @ slopes + np.eye(modes) / _USUAL_STRAIN**2
            step = np.linalg.solve(normal, slopes.T @ misfit - strains / _USUAL_STRAIN**2)
            strains = max((strains + share * step for share in (1, 0.5, 0.2, 0)), key=explained)
        best = max(best, Softening(strains, explained(strains)), key=lambda each: each.explained)
    return best
