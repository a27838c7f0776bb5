"""State-space models from the weighted Toeplitz matrix, as in canonical variate analysis.

The weighted matrix selects the subspace. Unlike in the usual method, the state matrix is then fitted without the
weights: they favour the shortest lags, where a load that is not white shifts the frequencies.
"""

from dataclasses import dataclass

import numpy as np

from edgemon.oma.automatic.weighting import WeightedToeplitz
from edgemon.oma.ssi.plan import Plan
from edgemon.oma.ssi.realization import NestedModels, fit_state_matrix
from edgemon.support.arrays import FloatArray

_SMALLEST_CORRELATION = 1e-6  # keeps a matrix of low rank from causing a division by zero


@dataclass(frozen=True)
class WeightedModels(NestedModels):
    """Nested models, with the terms that carry a change in the Toeplitz matrix T through to their modes."""

    instrument: FloatArray  # (size, order): T @ instrument = observability
    future_dual: FloatArray  # (order, order): gives a left eigenvector's size as a filter of the whitened future
    past_dual: FloatArray  # (order, order): gives a right eigenvector's size as a filter of the whitened past


def weighted_models(matrix: WeightedToeplitz, plan: Plan) -> WeightedModels:
    """The models of every order at one lag."""
    svd, order, whitening = matrix.svd(plan), plan.orders[-1], matrix.whitening
    vectors = svd.vectors[:, :order].astype(whitening.dtype)
    values = np.maximum(svd.values[:order], _SMALLEST_CORRELATION)
    instrument = whitening.T @ (matrix.multiply(vectors, transposed=True) / (values**2).astype(whitening.dtype))
    observability = matrix.toeplitz.multiply(instrument)
    fit = fit_state_matrix(observability, matrix.toeplitz.channels)
    return WeightedModels(
        block_rows=matrix.block_rows,
        state=fit.state,
        observability=observability @ fit.basis,
        instrument=instrument @ fit.basis,
        future_dual=np.linalg.inv(fit.basis),
        past_dual=fit.basis / values[:, None],
    )
