"""The outline of the `auto` preset for one frequency band."""

from concurrent.futures import Executor
from dataclasses import replace
from functools import reduce

from edgemon.conditioning.signals import Signals, Stretch
from edgemon.oma.automatic.correlation import BandCorrelations
from edgemon.oma.automatic.credibility import is_credible
from edgemon.oma.automatic.directions import Directions, completed_shape, whitened_again
from edgemon.oma.automatic.distance import BandwidthDistance
from edgemon.oma.automatic.firmness import is_firm
from edgemon.oma.automatic.modal_signal import Pole
from edgemon.oma.automatic.origin import origins_of
from edgemon.oma.automatic.parts import band_parts
from edgemon.oma.automatic.realization import WeightedModels, weighted_models
from edgemon.oma.automatic.sizing import size_band
from edgemon.oma.automatic.tones import sharp_poles
from edgemon.oma.automatic.uncertainty import UncertaintyEstimator, with_uncertainty
from edgemon.oma.ssi.plan import Plan
from edgemon.oma.ssi.result import Cluster, SsiResult
from edgemon.oma.ssi.stabilization import Candidates, candidate_poles, stabilize_and_cluster
from edgemon.support.samples import product

_MOST_REPEATS = 3  # a weaker forced response may show only once the strongest has been left out


def identify_band(band: Signals, directions: Directions, plan: Plan, pool: Executor) -> SsiResult | None:
    """Identify the modes and tones of one band, whose `band_directions` are given.

    The result is empty if nothing stands out from noise, and None if the band has too few samples to tell.
    """
    parts = band_parts(band, directions, plan, pool)
    results = [_identify_part(band, *part, pool) for part in parts]
    identified = [result for result in results if result is not None]
    if not identified:
        return None
    is_partial = len(identified) < len(parts) or any(result.is_partial for result in identified)
    return replace(reduce(SsiResult.joined_with, identified), is_partial=is_partial)


def _identify_part(band: Signals, directions: Directions, plan: Plan, pool: Executor) -> SsiResult | None:
    if directions.count == 0:
        return SsiResult()
    projected = replace(band, samples=product(band.samples, directions.projection, pool))
    if directions.some_are_flat and projected.background == "unknown":
        projected.background = "sensor noise"
    result = _identify_projected(projected, directions, plan, pool)
    left_out: list[Stretch] = []
    # A forced response also shifts and hides the modes near it, so these are identified again without it.
    for _ in range(_MOST_REPEATS):
        if result is None or not result.forced:
            break
        stretches = left_out + result.forced
        rest = projected.without(stretches)
        if not rest.usable.any():
            break
        again = _identify_projected(*whitened_again(rest, directions, pool), plan, pool)
        if again is None or not projected.can_spare(stretches):
            result = replace(result.joined_with(again or SsiResult()), is_partial=result.is_partial)
            break
        result, left_out = again, stretches
    return result and replace(result, forced=left_out)


def _identify_projected(projected: Signals, directions: Directions, plan: Plan, pool: Executor) -> SsiResult | None:
    sized = size_band(projected, directions.resonant, plan, pool)
    if sized is None:
        return None
    if not sized.plan.orders:
        return SsiResult(notes=sized.notes, is_partial=sized.is_partial)
    kept = directions.leading(sized.signals.samples.shape[1])
    result = _identify_modes(sized.signals, kept, sized.correlations, sized.plan, pool)
    if kept.count < directions.count:
        modes = [replace(mode, shape=completed_shape(mode, projected, directions, kept.count)) for mode in result.modes]
        result = replace(
            result, clusters=[Cluster(mode, each.poles) for mode, each in zip(modes, result.clusters, strict=True)]
        )
    bands = [sized.plan.describe(projected.rate_hz, kept.count)]
    return replace(result, bands=bands, notes=sized.notes, is_partial=sized.is_partial)


def _identify_modes(
    projected: Signals, directions: Directions, correlations: BandCorrelations, plan: Plan, pool: Executor
) -> SsiResult:
    """The steps that follow once the plan has its lags and orders."""
    models: dict[int, WeightedModels] = {}  # by block rows

    def poles_at_lag(block_rows: int) -> Candidates:
        models[block_rows] = weighted_models(correlations.matrices[block_rows], plan)
        return candidate_poles(models[block_rows], directions.shapes, projected.rate_hz, plan)

    candidates = Candidates(projected.rate_hz)
    for at_lag in pool.map(poles_at_lag, reversed(plan.block_rows)):  # the longest job first
        candidates.add(at_lag)
    prepared = pool.submit(UncertaintyEstimator, correlations, models, directions, projected.rate_hz)
    result, estimator = stabilize_and_cluster(candidates, plan, BandwidthDistance()), prepared.result()
    uncertainties = dict(zip(result.clusters, estimator.estimate(result.clusters, pool), strict=True))

    uncertain = [each for each in result.clusters if not is_credible(each.mode, uncertainties[each], directions)]
    result = result.without(uncertain, "uncertain")

    poles = [Pole(mode.frequency_hz, mode.damping_ratio, mode.shape @ directions.projection) for mode in result.modes]
    poles += sharp_poles(projected, models[plan.block_rows[-1]], estimator, plan, result.modes)
    origins = origins_of(projected, poles, pool)
    of_clusters = dict(zip(result.clusters, origins, strict=False))
    for stage in ("tone", "forced"):
        result = result.without([cluster for cluster, origin in of_clusters.items() if origin.kind == stage], stage)
    clusters = []
    for cluster in result.clusters:
        mode = with_uncertainty(cluster, uncertainties[cluster])
        firm = is_firm(of_clusters[cluster].prominence, uncertainties[cluster])
        clusters.append(Cluster(replace(mode, firm=firm), cluster.poles))
    return replace(
        result,
        clusters=clusters,
        tones=[origin.tone for origin in origins if origin.tone],
        forced=[stretch for origin in origins for stretch in origin.driven],
    )
