"""An invented deck of two continuous girders, whose modes come from its stiffness, so that it can have a local crack.

Each girder is a row of point masses with a bending spring at each, on elastic bearings. The slab between them resists
twisting. Each cross-section with sensors has two channels: the left girder, then the right.
"""

from typing import NamedTuple

import numpy as np

from edgemon.simulate.structure import Structure
from edgemon.support.channel_names import numbered_channels

SUPPORTS_M = (0, 32, 72, 108)
SENSORS_M = (8, 16, 24, 42, 52, 62, 80, 90, 100)
_SIDES, _WIDTH_M, _STEP_M = ("left", "right"), 9.0, 2
_BENDING_N_M2, _TORSION_N_M2, _BEARING_N_PER_M, _MASS_KG_PER_M = 3e10, 2.5e10, 5e9, 6000.0
_MODULUS_PER_DEGREE, _REFERENCE_TEMPERATURE_C = -0.002, 15.0
_DAMPING_RATIO, _HIGHEST_HZ = 0.012, 18.0


class Crack(NamedTuple):
    position_m: float
    side: str
    loss: float  # of the bending stiffness over 2 m; 0.3 is 30 %


def twin_girder(temperature_c: float = _REFERENCE_TEMPERATURE_C, *cracks: Crack) -> Structure:
    nodes = SUPPORTS_M[-1] // _STEP_M + 1
    modulus = 1 + _MODULUS_PER_DEGREE * (temperature_c - _REFERENCE_TEMPERATURE_C)
    bending = np.full((2, nodes), modulus * _BENDING_N_M2)
    for crack in cracks:
        bending[_SIDES.index(crack.side), round(crack.position_m / _STEP_M)] *= 1 - crack.loss
    slope, curvature = (np.diff(np.eye(nodes), order, axis=0) / _STEP_M**order for order in (1, 2))
    twist = np.kron([1, -1], slope) / _WIDTH_M
    stiffness = modulus * _TORSION_N_M2 * _STEP_M * twist.T @ twist
    for side, own in zip(np.eye(2), bending, strict=True):
        stiffness += np.kron(np.diag(side), _STEP_M * (curvature.T * own[1:-1]) @ curvature)
    bearings = np.add.outer([0, nodes], np.array(SUPPORTS_M) // _STEP_M).ravel()
    stiffness[bearings, bearings] += _BEARING_N_PER_M

    eigenvalues, vectors = np.linalg.eigh(stiffness / (_MASS_KG_PER_M * _STEP_M))
    frequency_hz = np.sqrt(eigenvalues) / (2 * np.pi)
    low, sensors = frequency_hz < _HIGHEST_HZ, np.add.outer(np.array(SENSORS_M) // _STEP_M, [0, nodes]).ravel()
    shapes = vectors[sensors][:, low].T * np.sqrt(nodes)
    return Structure(frequency_hz[low], np.full(low.sum(), _DAMPING_RATIO), shapes * np.sign(shapes[:, :1]))


def deck_geometry() -> str:
    """The geometry file of `twin_girder`, as CSV text."""
    names, rows = iter(numbered_channels(2 * len(SENSORS_M))), ["channel,x,y,z,direction,line"]
    for x_m in sorted(SUPPORTS_M + SENSORS_M):
        for side, y_m in zip(_SIDES, (_WIDTH_M / 2, -_WIDTH_M / 2), strict=True):
            channel, direction = (next(names), "z") if x_m in SENSORS_M else ("", "")
            rows.append(f"{channel},{x_m},{y_m:g},0,{direction},{side}+frame{x_m}")
    return "\n".join([*rows, ""])
