"""One-to-one assignment of a record's modes to reference modes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edgemon.oma.mode import Mode
from edgemon.oma.shapes import mac_matrix
from edgemon.text import channel_key
from edgemon.tracking.assignment import cheapest_assignment
from edgemon.tracking.references import Reference

# On a few channels any two shapes look alike, so most of a reference's channels must be in the record.
_MIN_SHARED_CHANNELS = 0.5


@dataclass(frozen=True)
class Match:
    reference: int  # positions in the sequences given
    mode: int
    mac: float


def match_modes(
    references: Sequence[Reference],
    modes: Sequence[Mode],
    channels: Sequence[str],
    frequency_tolerance: float,
    mac_tolerance: float,
) -> list[Match]:
    """The assignment with the least total distance, among pairs within both tolerances.

    The distance of a pair is its relative difference in frequency plus its 1 - MAC, each as a share of its tolerance.
    A reference left without a mode costs as much as the worst allowed pair. So an excellent pair is not broken up to
    make two poor ones.
    """
    if not references or not modes:
        return []
    shapes = np.array([mode.shape for mode in modes])
    frequency_hz = np.array([mode.frequency_hz for mode in modes])
    position = {channel_key(name): column for column, name in enumerate(channels) if np.isfinite(shapes[0, column])}
    mac = np.zeros((len(references), len(modes)))
    for row, reference in enumerate(references):
        known = np.flatnonzero(np.isfinite(reference.shape))
        shared = [entry for entry in known if channel_key(reference.channels[entry]) in position]
        if len(shared) >= _MIN_SHARED_CHANNELS * len(known):
            columns = [position[channel_key(reference.channels[entry])] for entry in shared]
            mac[row] = mac_matrix(reference.shape[None, shared], shapes[:, columns])[0]

    reference_hz = np.array([reference.frequency_hz for reference in references])[:, None]
    frequency_share = np.abs(frequency_hz / reference_hz - 1) / frequency_tolerance
    shape_share = (1 - mac) / mac_tolerance
    allowed = (frequency_share <= 1) & (shape_share <= 1)
    pairs = cheapest_assignment(np.where(allowed, frequency_share + shape_share, 2 + 1e-9))
    return [Match(row, column, float(mac[row, column])) for row, column in pairs if allowed[row, column]]
