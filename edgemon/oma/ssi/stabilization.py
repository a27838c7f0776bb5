"""From state-space models to modes by way of the stabilization diagram: the steps that both presets chain alike."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from edgemon.oma.ssi.clustering import PoleDistance, cluster_poles
from edgemon.oma.ssi.eigen import nested_eigenpairs, real_times_complex
from edgemon.oma.ssi.fuzzy import possibly_physical
from edgemon.oma.ssi.hard_criteria import apply_hard_criteria
from edgemon.oma.ssi.modes import large_clusters
from edgemon.oma.ssi.plan import Plan
from edgemon.oma.ssi.poles import Model, Poles, fitted_shapes, model_poles, oscillates
from edgemon.oma.ssi.realization import NestedModels
from edgemon.oma.ssi.result import BandPoles, SsiResult, count_poles, pole_keys
from edgemon.oma.ssi.soft_criteria import stable_poles
from edgemon.support.arrays import FloatArray


@dataclass(frozen=True)
class Candidates:
    """The poles that passed the hard criteria, in the models of one or more lags."""

    rate_hz: float
    by_model: dict[Model, Poles] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)  # all poles as "total", and those that each test dropped

    def add(self, other: Self) -> None:
        self.by_model.update(other.by_model)
        self.counts.update(other.counts)


def candidate_poles(models: NestedModels, to_channels: FloatArray, rate_hz: float, plan: Plan) -> Candidates:
    """Find the poles of one lag at every order of the plan, and apply the hard criteria.

    `to_channels` is (channels, signals). It takes a shape from the signals that were analysed to the record's channels.
    """
    candidates = Candidates(rate_hz)
    # A tall observability matrix is applied only to the eigenvectors that are wanted, which are under half of them.
    is_tall = len(models.observability) > len(models.state)
    eigenpairs = nested_eigenpairs(models.state, None if is_tall else models.observability, plan.orders)
    for order, (eigenvalues, observed) in zip(plan.orders, eigenpairs, strict=True):
        wanted, shapes = oscillates(eigenvalues), np.zeros((len(to_channels), order), complex)
        seen = observed[:, wanted]
        seen = real_times_complex(models.observability[:, :order], seen[:order]) if is_tall else seen
        if wanted.any():
            fitted = fitted_shapes(eigenvalues[wanted], seen, to_channels.shape[1])
            shapes[:, wanted] = real_times_complex(to_channels, fitted)
        poles = model_poles(eigenvalues, shapes, rate_hz, models.block_rows)
        screened = apply_hard_criteria(poles, plan.hard_criteria)
        candidates.by_model[Model(models.block_rows, order)] = screened.kept
        candidates.counts.update(total=len(poles), **screened.dropped)
    return candidates


def stabilize_and_cluster(candidates: Candidates, plan: Plan, distance: PoleDistance) -> SsiResult:
    """Keep the stable poles, and group them into modes. The result's clusters come largest first."""
    stable, deviations = stable_poles(candidates.by_model, plan.tolerances)
    physical = stable[possibly_physical(deviations)] if plan.fuzzy_stage else stable
    groups = cluster_poles(physical, plan.cluster_cut, distance)
    clusters = large_clusters(physical, groups, len(candidates.by_model), plan.min_cluster_share)

    candidate_keys = pole_keys(list(candidates.by_model.values()))
    counts = candidates.counts + Counter(
        stability=len(candidate_keys) - len(stable),
        fuzzy=len(stable) - len(physical),
        small_cluster=len(physical) - count_poles(clusters),
    )
    band_poles = BandPoles(candidates.rate_hz, candidate_keys, pole_keys([stable]))
    return SsiResult(clusters=clusters, counts=counts, band_poles=[band_poles])
