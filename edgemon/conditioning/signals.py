"""What conditioning hands to identification."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np

from edgemon.support.arrays import BoolArray
from edgemon.support.samples import Samples

_LEAST_KEPT_SHARE = 0.4  # of the usable samples, once stretches are left out


class Stretch(NamedTuple):
    """A part of the record, in seconds from its first conditioned sample."""

    start_s: float
    end_s: float


class ClockFault(NamedTuple):
    offset_s: float  # at the middle of the record; positive is late
    drift_ppm: float  # positive falls further behind


@dataclass
class Signals:
    """A conditioned record, or one frequency band of it."""

    samples: Samples  # (samples, channels) in single precision, without trend
    usable: BoolArray  # (samples,): False in gaps, where the samples are zero, and in stretches that are left out
    rate_hz: float
    start_s: float = 0.0  # of the first sample; a decimated band begins later than the record
    lowest_hz: float = 0.0  # below it, detrending has removed the motion or left traces of its own
    background: Literal["unknown", "sensor noise", "coarse rounding"] = "unknown"  # what lies between the resonances

    def stretch(self, start: int, stop: int) -> Stretch:
        """The stretch of these rows."""
        return Stretch(self.start_s + start / self.rate_hz, self.start_s + stop / self.rate_hz)

    def without(self, stretches: Iterable[Stretch]) -> Self:
        """The same samples, with these stretches marked as not usable."""
        usable = self.usable.copy()
        for stretch in stretches:
            start, stop = (max(round((time_s - self.start_s) * self.rate_hz), 0) for time_s in stretch)
            usable[start:stop] = False
        return replace(self, usable=usable)

    def can_spare(self, stretches: Iterable[Stretch]) -> bool:
        return bool(self.without(stretches).usable.sum() >= _LEAST_KEPT_SHARE * self.usable.sum())


def runs(marked: BoolArray) -> list[tuple[int, int]]:
    """The start and the stop of each run of marked entries."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def usable_blocks(usable: BoolArray, length: int) -> BoolArray:
    """Mark the successive blocks of this length in which every sample is usable."""
    if usable.all():  # which is much faster to see for all blocks at once
        return np.ones(len(usable) // length, bool)
    return np.asarray(usable[: len(usable) // length * length].reshape(-1, length).all(axis=1))


def usable_windows(usable: BoolArray, hop: int) -> BoolArray:
    """The same for windows of twice `hop` samples, which overlap by half."""
    halves = usable_blocks(usable, hop)
    return np.asarray(halves[:-1] & halves[1:])
