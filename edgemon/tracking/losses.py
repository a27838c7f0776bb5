"""Whether a track has ended, and which new mode may be its successor."""

from collections.abc import Sequence

import numpy as np

from edgemon.tracking.matching import CLOSE_PAIR, comparable_mac
from edgemon.tracking.references import Reference
from edgemon.tracking.track import Track

RECORDS_IN_A_ROW = 12  # more than a quiet night
_RELIABLE = 0.8  # the share of the records in which it was found
_TIMES_THE_LONGEST_GAP = 3  # misses come in runs, as on a calm weekend
_FINDS_TO_RESUME = 3
_FARTHEST, _LEAST_MAC = 0.4, 0.5  # the first in ln(frequency)


def has_ended(found: Sequence[bool]) -> bool:
    """`found` says for each record whether the track has an entry in it, the latest first."""
    finds = np.flatnonzero(found)
    if len(finds) < RECORDS_IN_A_ROW * _RELIABLE or len(finds) < _RELIABLE * (finds[-1] - finds[0] + 1):
        return False
    return bool(finds[0] >= max(RECORDS_IN_A_ROW, _TIMES_THE_LONGEST_GAP * (np.diff(finds).max() - 1)))


def has_resumed(found: Sequence[bool]) -> bool:
    return sum(found) >= _FINDS_TO_RESUME


def successor_of(lost: Reference, candidates: Sequence[Track]) -> Track | None:
    """The most alike of those that have kept either its frequency or much of its shape."""

    def likeness(track: Track) -> float:
        new, apart = track.reference, abs(np.log(track.reference.frequency_hz / lost.frequency_hz))
        mac = float(comparable_mac([lost], lost.shape_on(new.channels)[None], new.shape[None])[0, 0])
        return mac - apart if apart <= CLOSE_PAIR or (apart <= _FARTHEST and mac >= _LEAST_MAC) else -np.inf

    best = max(candidates, key=likeness, default=None)
    return best if best and np.isfinite(likeness(best)) else None
