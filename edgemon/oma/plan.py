"""Every choice that one identification runs with."""

from dataclasses import dataclass, replace
from typing import Literal

from edgemon.errors import RecordError
from edgemon.oma.poles import HardCriteria
from edgemon.oma.rules import published_rank
from edgemon.oma.stability import Tolerances

OVERSAMPLING = 40
# The longest lag is twice the block rows, so it spans at most a tenth of the record.
SAMPLES_PER_BLOCK_ROW = 20


@dataclass(frozen=True)
class Plan:
    orders: tuple[int, ...]  # rising
    block_rows: tuple[int, ...]  # rising; one value gives the 2D diagram
    svd: Literal["randomized", "exact"]
    rank: int | Literal["sketch", "published"]
    power_iterations: int
    seed: int
    whiten: bool
    hard_criteria: HardCriteria
    tolerances: Tolerances
    fuzzy_stage: bool
    cluster_cut: float
    cluster_damping_weight: float
    min_cluster_share: float

    def rank_for(self, size: int) -> int:
        """Sketch width for a Toeplitz matrix of `size` rows; never below the highest order."""
        if self.rank == "sketch":
            return min(self.orders[-1] + OVERSAMPLING, size)
        return min(max(published_rank(size) if self.rank == "published" else self.rank, self.orders[-1]), size)


def fit_to_record(plan: Plan, samples: int, channels: int) -> tuple[Plan, list[str]]:
    """The plan with lags and orders lowered to what the record supports, and a note on each change."""
    notes = []
    block_rows = _scale_down(plan.block_rows, samples // SAMPLES_PER_BLOCK_ROW, step=1)
    if block_rows != plan.block_rows:
        notes.append(
            f"block rows reduced from {_span(plan.block_rows)} to {_span(block_rows)}: "
            f"{samples} samples support no longer lags; use longer records to keep them"
        )
    plan = replace(plan, block_rows=block_rows)
    # Least squares for the state matrix needs more rows than unknowns; twice as many keeps it well posed.
    highest = (block_rows[0] - 1) * channels // 2
    plan, more = limit_orders(plan, highest, f"{channels} channel(s) and {block_rows[0]} block rows support no more")
    return plan, notes + more


def limit_orders(plan: Plan, highest: int, cause: str) -> tuple[Plan, list[str]]:
    """The plan with its orders scaled down to end at `highest`, and a note if that changed them."""
    orders = _scale_down(plan.orders, highest, step=2)
    if orders == plan.orders:
        return plan, []
    if len(orders) < min(2, len(plan.orders)):
        raise RecordError(f"too few model orders are possible: {cause}")
    return replace(plan, orders=orders), [f"model orders reduced from {_span(plan.orders)} to {_span(orders)}: {cause}"]


def _scale_down(values: tuple[int, ...], highest: int, step: int) -> tuple[int, ...]:
    if values[-1] <= highest:
        return values
    return tuple(sorted({value * highest // values[-1] // step * step for value in values} - {0, 1}))


def _span(values: tuple[int, ...]) -> str:
    return f"{values[0]}-{values[-1]}" if len(values) > 1 else str(values[0])
