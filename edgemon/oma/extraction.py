"""From the poles of a stabilization diagram to modes."""

from collections.abc import Mapping

import numpy as np

from edgemon.arrays import IntArray
from edgemon.oma.clustering import cluster_poles
from edgemon.oma.fuzzy import physical_membership
from edgemon.oma.mode import Mode
from edgemon.oma.plan import Plan
from edgemon.oma.poles import Poles
from edgemon.oma.shapes import common_shape, mac_matrix
from edgemon.oma.stability import Model, stable_poles

_SAME_SHAPE_MAC = 0.8


def extract_modes(models: Mapping[Model, Poles], plan: Plan) -> tuple[list[Mode], dict[str, int]]:
    """Modes by rising frequency, and how many poles each stage dropped."""
    poles, deviations = stable_poles(models, plan.tolerances)
    dropped = {"stability": sum(map(len, models.values())) - len(poles), "fuzzy": 0, "small_cluster": 0, "duplicate": 0}
    if plan.fuzzy_stage:
        physical = physical_membership(deviations) >= 0.5
        dropped["fuzzy"] = int(np.sum(~physical))
        poles = poles[physical]

    modes: list[Mode] = []
    for rows in sorted(cluster_poles(poles, plan.cluster_cut, plan.cluster_damping_weight), key=len, reverse=True):
        supporting = _count_models(poles, rows)
        if supporting < max(2, plan.min_cluster_share * len(models)):
            dropped["small_cluster"] += len(rows)
            continue
        mode = Mode(
            frequency_hz=float(np.median(poles.frequency_hz[rows])),
            damping_ratio=float(np.median(poles.damping_ratio[rows])),
            shape=common_shape(poles.shape[rows]),
            support=supporting / len(models),
        )
        if any(_same_mode(mode, larger) for larger in modes):
            dropped["duplicate"] += len(rows)
        else:
            modes.append(mode)
    return sorted(modes, key=lambda mode: mode.frequency_hz), dropped


def _count_models(poles: Poles, rows: IntArray) -> int:
    return len(set(zip(poles.block_rows[rows], poles.order[rows], strict=True)))


def _same_mode(first: Mode, second: Mode) -> bool:
    """High orders split one resonance into poles of one shape that lie inside each other's half-power band."""
    half_band_hz = max(first.damping_ratio, second.damping_ratio) * first.frequency_hz
    if abs(first.frequency_hz - second.frequency_hz) > half_band_hz:
        return False
    return bool(mac_matrix(first.shape[None], second.shape[None])[0, 0] >= _SAME_SHAPE_MAC)
