"""The stabilization diagram: poles at every order and lag."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from edgemon.arrays import FloatArray
from edgemon.oma.eigen import nested_eigenpairs
from edgemon.oma.plan import Plan
from edgemon.oma.poles import Poles, apply_hard_criteria, model_poles
from edgemon.oma.realization import nested_models
from edgemon.oma.stability import Model
from edgemon.oma.svd import exact_svd, randomized_svd
from edgemon.oma.toeplitz import BlockToeplitz


@dataclass(frozen=True)
class Slice:
    """The 2D diagram of one lag, after the hard criteria."""

    models: dict[Model, Poles]
    pole_counts: Counter[str]


def poles_at_lag(correlations: FloatArray, block_rows: int, rate_hz: float, plan: Plan) -> Slice:
    matrix = BlockToeplitz(correlations, block_rows)
    if plan.svd == "exact":
        vectors, _ = exact_svd(matrix, plan.orders[-1])
    else:
        # A stream for each lag, so that the result does not depend on which thread takes it.
        rng = np.random.default_rng([plan.seed, block_rows])
        vectors, _ = randomized_svd(matrix, plan.rank_for(matrix.size), plan.power_iterations, rng)
    state, output = nested_models(vectors[:, : plan.orders[-1]], matrix.channels)
    del matrix, vectors
    result = Slice({}, Counter())
    for order, (eigenvalues, shapes) in zip(plan.orders, nested_eigenpairs(state, output, plan.orders), strict=True):
        poles = model_poles(eigenvalues, shapes, rate_hz, block_rows)
        result.models[block_rows, order], dropped = apply_hard_criteria(poles, plan.hard_criteria)
        result.pole_counts.update(total=len(poles), **dropped)
    return result
