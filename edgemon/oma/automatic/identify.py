"""The `auto` preset, which needs no tuning: each mode is identified in the frequency band that suits it."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from edgemon.conditioning.signals import Signals
from edgemon.oma.automatic.band import identify_band
from edgemon.oma.automatic.credibility import is_overshadowed
from edgemon.oma.automatic.decimation import band_edge_hz, decimated_samples, slower_bands
from edgemon.oma.automatic.parts import band_directions
from edgemon.oma.automatic.sizing import lowest_resolved_hz
from edgemon.oma.automatic.tones import distinct_tones
from edgemon.oma.automatic.trains import train_passages
from edgemon.oma.mode import Mode
from edgemon.oma.ssi.modes import remove_duplicates
from edgemon.oma.ssi.plan import Plan
from edgemon.oma.ssi.result import Cluster, SsiResult
from edgemon.support.executors import IN_TURN

# A band reaches down to this share of the upper edge of the slower one, so that no mode is lost at the border.
_OVERLAP = 0.6
# Poles are kept this far above the limit of the search, so that a mode at the limit keeps all of them. The anti-alias
# filter is still flat there.
_PAST_LIMIT = 1.016
_TOO_SHORT = "the usable parts of the record are too short to tell the fastest modes from chance; use longer records"


def identify_automatically(
    signals: Signals, plan: Plan, pool: Executor, on_band: Callable[[int, int], None]
) -> SsiResult:
    """Identify the modes and tones of a record. `on_band(done, total)` reports progress.

    If the plan gives the lags, the record is a single band.
    """
    passages = pool.submit(train_passages, signals)
    decimated = [] if plan.block_rows else decimated_samples(signals, pool)
    result = SsiResult(forced=passages.result() if signals.can_spare(passages.result()) else [])
    record = signals.without(result.forced)
    bands = [*slower_bands(record, decimated), record]
    del decimated
    # The slower bands leave a core idle. They seldom change which samples of the record are usable.
    early = pool.submit(band_directions, replace(record), IN_TURN) if len(bands) > 1 else None
    total, lowest_hz, limit_hz, searched_hz = len(bands), record.lowest_hz, plan.hard_criteria.max_frequency_hz, []
    for done in range(total):
        on_band(done, total)
        band = bands.pop(0)  # taken off the list, so that its memory is freed once it is done
        highest_hz = _PAST_LIMIT * limit_hz if band is record else band_edge_hz(band)
        before, band.usable = band.usable, band.without(result.forced).usable
        is_known = band is record and np.array_equal(before, band.usable)
        directions = early.result() if early and is_known else band_directions(band, pool)
        in_band = identify_band(band, directions, plan.for_band(lowest_hz, highest_hz), pool)
        if in_band is None and band is record:
            in_band = SsiResult(notes=[_TOO_SHORT])
        if in_band is not None:
            result = result.joined_with(in_band)
            searched_hz.append(_lowest_searched_hz(in_band, band.rate_hz))
            if not in_band.is_partial:  # otherwise the next band reaches down over this one
                lowest_hz = max(_OVERLAP * highest_hz, lowest_hz)
    result = _up_to(limit_hz, replace(result, lowest_hz=max(min(searched_hz), record.lowest_hz)))
    best_first = sorted(result.clusters, key=_imprecision)
    result = remove_duplicates(replace(result, clusters=best_first, tones=distinct_tones(result.tones)))
    return result.without([each for each in result.clusters if is_overshadowed(each.mode, result.modes)], "uncertain")


def _up_to(limit_hz: float, result: SsiResult) -> SsiResult:
    beyond = [cluster for cluster in result.clusters if _is_beyond(limit_hz, cluster.mode)]
    tones = [tone for tone in result.tones if tone.frequency_hz <= limit_hz]
    return replace(result.without(beyond, "band"), tones=tones)


def _is_beyond(limit_hz: float, mode: Mode) -> bool:
    """Above the limit a mode counts only if its half-power band begins below it, and none of its poles were cut off."""
    may_be_cut = mode.frequency_hz + 2 * (mode.frequency_std_hz or 0) > _PAST_LIMIT * limit_hz
    return mode.frequency_hz > limit_hz and (may_be_cut or mode.frequency_hz * (1 - mode.damping_ratio) > limit_hz)


def _lowest_searched_hz(in_band: SsiResult, rate_hz: float) -> float:
    """A band, or a part of one, in which nothing resonates has been searched too, but has no models."""
    return float(min([lowest_resolved_hz(rate_hz), *(band["band_hz"][0] for band in in_band.bands)]))


def _imprecision(cluster: Cluster) -> tuple[bool, float]:
    """The rank among duplicates. Firm is better, then a smaller standard deviation and being stable in more models."""
    return not cluster.mode.firm, (cluster.mode.frequency_std_hz or 0) / cluster.mode.support
