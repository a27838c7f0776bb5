"""The `published` preset: the paper's method with given lags and orders, on all channels and without weighting."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from edgemon.conditioning.signals import Signals
from edgemon.oma.ssi.clustering import PublishedDistance
from edgemon.oma.ssi.correlation import correlations
from edgemon.oma.ssi.modes import remove_duplicates
from edgemon.oma.ssi.plan import Plan, fit_to_record
from edgemon.oma.ssi.realization import NestedModels, realize
from edgemon.oma.ssi.result import SsiResult
from edgemon.oma.ssi.stabilization import Candidates, candidate_poles, stabilize_and_cluster
from edgemon.oma.ssi.svd import truncated_svd
from edgemon.oma.ssi.toeplitz import BlockToeplitz


def identify_as_published(
    signals: Signals, plan: Plan, pool: Executor, on_lag: Callable[[int, int], None]
) -> SsiResult:
    """Identify the modes of a record. `on_lag(done, total)` reports progress."""
    channels, rate_hz = signals.samples.shape[1], signals.rate_hz
    plan, notes = fit_to_record(plan, int(signals.usable.sum()), channels, within_published_rank=True)
    on_lag(0, len(plan.block_rows))
    lagged = correlations(signals.samples, 2 * plan.block_rows[-1] - 1, pool)

    def poles_at_lag(block_rows: int) -> Candidates:
        models = unweighted_models(BlockToeplitz(lagged, block_rows), plan)
        return candidate_poles(models, np.eye(channels), rate_hz, plan)

    candidates = Candidates(rate_hz)
    for done, at_lag in enumerate(pool.map(poles_at_lag, plan.block_rows), 1):
        candidates.add(at_lag)
        on_lag(done, len(plan.block_rows))

    result = stabilize_and_cluster(candidates, plan, PublishedDistance())
    result = remove_duplicates(result)
    return replace(result, bands=[plan.describe(rate_hz, channels)], notes=notes)


def unweighted_models(toeplitz: BlockToeplitz, plan: Plan) -> NestedModels:
    """The models of every order at one lag, from the leading singular vectors of its Toeplitz matrix."""
    observability = truncated_svd(toeplitz, plan).vectors[:, : plan.orders[-1]]
    return realize(observability, toeplitz.block_rows)
