"""The directions, lags and model orders for one band, by edgemon's own rules. The limits are empirical."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from edgemon.conditioning.signals import Signals
from edgemon.oma.automatic.correlation import BandCorrelations, correlate_band
from edgemon.oma.ssi.plan import Plan, fit_to_record, highest_order, order_range
from edgemon.support.samples import chosen_columns

# In its band a mode has 2 to 17 samples a period, so this spans 4 to 36 periods. Longer lags let chance grow.
_USUAL_BLOCK_ROWS = 36
_FEWEST_BLOCK_ROWS, _MOST_BLOCK_ROWS = 8, 120  # for the longest lag, until the modes ask for more
_ENOUGH_BLOCK_ROWS = 16  # two periods of the slowest mode of a band
_SPARED_BLOCK_ROWS = 24  # a direction without a resonance is kept only while the samples support so many
# Rows of the Toeplitz matrix. Few signals need enough to hold their modes; with many, cost grows as the size squared.
_SMALLEST_SIZE, _LARGEST_SIZE = 400, 1600
_SAMPLES_PER_ROW = 25  # holds chance correlations to 0.4
# The shortest lag is a third of the longest. Where that is under 12 block rows it is 12, but the lags must still
# differ, so it is at most 60 % of the longest.
_LONGEST_OVER_SHORTEST = 3
_SHORT_BLOCK_ROWS = 12
_MOST_SHORTEST_SHARE = 0.6
_LEAST_PERIOD_COVERED = 0.25  # by the longest lag; the correlations say too little about a slower pole

_HIGHEST_ORDER = 240  # bounds the time
_LOWEST_ORDER_LIMIT = 4  # stability needs two orders, even where the user's rank is lower
_SPARE_ORDERS = 16  # at least so many above the significant ones, so that a few modes too can show their stability
_LEAST_ROOM = 1.5  # the highest order over the significant ones; with less, the lags are lengthened
_LEAST_LENGTHENING = 1.3  # a smaller one is not worth its time
_ORDER_STEPS = 8  # from the lowest order to the highest; each costs an eigenvalue problem at every lag


@dataclass(frozen=True)
class SizedBand:
    signals: Signals  # of the directions that the samples support
    correlations: BandCorrelations
    plan: Plan  # with its lags; and its orders, unless nothing exceeds chance
    notes: list[str]
    is_partial: bool  # resonant directions had to be left out, so the band may hold more modes than it shows


def most_directions(band: Signals) -> int:
    """How many directions the samples support, at lags that are long enough for the slowest modes of the band."""
    return int(band.usable.sum()) // (_SAMPLES_PER_ROW * _ENOUGH_BLOCK_ROWS)


def size_band(projected: Signals, resonant: int, plan: Plan, pool: Executor) -> SizedBand | None:
    """Choose the directions, lags and orders for a band whose first so many directions are `resonant`.

    Chance grows with the directions times the lags. So where samples are few, or the load is uneven, fewer directions
    are kept. The result is None if even one is too many.
    """
    available, rows = projected.samples.shape[1], int(projected.usable.sum()) // _SAMPLES_PER_ROW
    count = min(available, max(resonant, rows // _SPARED_BLOCK_ROWS, 1), rows // _FEWEST_BLOCK_ROWS)
    is_set = bool(plan.block_rows or plan.orders)  # the user has chosen them for all the channels
    if is_set:
        count = available if plan.block_rows or rows // available >= _FEWEST_BLOCK_ROWS else 0
    while count:
        leading = replace(projected, samples=chosen_columns(projected.samples, list(range(count)), pool))
        size = min(max(_USUAL_BLOCK_ROWS * count, _SMALLEST_SIZE), _LARGEST_SIZE, rows)
        longest = min(size // count, _MOST_BLOCK_ROWS)
        if sized := _with_enough_lags(leading, longest, min(_LARGEST_SIZE, rows) // count, plan, pool):
            return replace(sized, is_partial=count < resonant)
        count, rows = 0 if is_set else count // 2, max(rows // 2, _FEWEST_BLOCK_ROWS)
    return None


def _with_enough_lags(signals: Signals, longest: int, most: int, plan: Plan, pool: Executor) -> SizedBand | None:
    """Double the longest lag, up to `most` block rows, while it limits the order. A stay cable has dozens of modes."""
    count, sized = signals.samples.shape[1], None
    while True:
        block_rows = plan.block_rows or choose_block_rows(longest, plan.lag_count)
        fitted, notes = fit_to_record(replace(plan, block_rows=block_rows), len(signals.samples), count)
        correlations = correlate_band(signals, fitted.block_rows, pool)
        if correlations is None:
            return sized
        lowest_hz = lowest_resolved_hz(signals.rate_hz, fitted.block_rows[-1])
        limits = fitted.hard_criteria
        fitted = fitted.for_band(max(limits.min_frequency_hz, lowest_hz), limits.max_frequency_hz)
        orders, is_limited = (fitted.orders, False) if fitted.orders else _choose_orders(correlations, fitted)
        sized = SizedBand(signals, correlations, replace(fitted, orders=orders), notes, is_partial=False)
        if plan.block_rows or not is_limited or most < _LEAST_LENGTHENING * longest:
            return sized
        longest = min(2 * longest, most)


def choose_block_rows(longest: int, count: int) -> tuple[int, ...]:
    """Up to `count` lags, from short ones that suit heavy damping to the `longest`."""
    shortest = max(longest / _LONGEST_OVER_SHORTEST, min(_SHORT_BLOCK_ROWS, _MOST_SHORTEST_SHARE * longest))
    return tuple(sorted({round(lag) for lag in np.geomspace(longest, shortest, count).tolist()}))


def lowest_resolved_hz(rate_hz: float, block_rows: int = _FEWEST_BLOCK_ROWS) -> float:
    """The lowest frequency at which a pole is accepted, where the longest lag has so many block rows."""
    return _LEAST_PERIOD_COVERED * rate_hz / (2 * block_rows)


def _choose_orders(correlations: BandCorrelations, plan: Plan) -> tuple[tuple[int, ...], bool]:
    """Orders from the number of canonical correlations above chance to twice that, or none if there is no such one.

    Also returns whether the shortest lag leaves too little room above that number.
    """
    supported = highest_order(plan.block_rows[0], correlations.segments.shape[-1])
    limit = min(supported, _HIGHEST_ORDER)
    if isinstance(plan.rank, int):
        limit = max(min(limit, plan.rank), _LOWEST_ORDER_LIMIT)
    significant = _count_significant(correlations, plan, limit)
    if significant == 0:
        return (), False
    # A mode takes two orders, so the ends and the step are even.
    highest = min(significant + max(_SPARE_ORDERS, significant), limit) // 2 * 2
    lowest = max(2, min(significant, highest - _SPARE_ORDERS // 2) // 2 * 2)
    step = plan.order_step or 2 * max(1, round((highest - lowest) / (2 * _ORDER_STEPS)))
    is_limited = limit == supported < _LEAST_ROOM * significant
    return order_range(lowest, highest, min(step, max(highest - lowest, 1))), is_limited


def _count_significant(correlations: BandCorrelations, plan: Plan, limit: int) -> int:
    """Count the canonical correlations above chance at the middle lag. The SVD's rank doubles until it holds them."""
    block_rows = plan.block_rows[len(plan.block_rows) // 2]
    matrix = correlations.matrices[block_rows]
    order = matrix.toeplitz.channels
    while True:
        order = min(2 * order, limit)
        values = matrix.svd(replace(plan, orders=(order,))).values
        significant = int(np.sum(values > correlations.chance[block_rows]))
        if significant <= order or order == limit:
            return significant
