"""The mode shapes of a run of records, and their departures from given shapes."""

from dataclasses import dataclass, replace

import numpy as np

from edgemon.diagnosis.robust import median_of
from edgemon.support.arrays import BoolArray, FloatArray, IntArray

_LEAST_OVERLAP = 0.3  # of a shape's energy; with less on the channels that a record has, its scale is unknown


@dataclass(frozen=True)
class ShapeSeries:
    """Only blind modes belong here. A guided shape is mostly its reference's, and so is no evidence."""

    times_s: FloatArray  # rising
    shapes: FloatArray  # (records, modes, channels): the real parts, in any scale; NaN where unknown
    frequency_hz: FloatArray  # (records, modes), NaN where missed

    def rows(self, chosen: BoolArray | IntArray | slice) -> "ShapeSeries":
        return replace(
            self, times_s=self.times_s[chosen], shapes=self.shapes[chosen], frequency_hz=self.frequency_hz[chosen]
        )


def departures(shapes: FloatArray, centre: FloatArray) -> FloatArray:
    """Each shape less the (modes, channels) `centre`, once it is scaled to fit that by least squares."""
    overlap = np.vecdot(shapes, centre)
    energy = np.broadcast_to(np.vecdot(centre, centre), overlap.shape)
    if np.isfinite(shapes[~np.isfinite(overlap)]).any():  # else each shape is whole, or missed
        known = np.isfinite(shapes) & np.isfinite(centre)
        given, filled = np.where(known, centre, 0), np.where(known, shapes, 0)
        energy, overlap = (np.vecdot(each, given) for each in (given, filled))
    usable = (energy > _LEAST_OVERLAP * np.nansum(centre**2, axis=-1)) & (overlap != 0)
    scale = np.divide(energy, overlap, out=np.full(energy.shape, np.nan, energy.dtype), where=usable)
    scaled = shapes * scale[..., None]
    return np.asarray(np.subtract(scaled, centre, out=scaled))


def typical_shapes(shapes: FloatArray, start: FloatArray) -> FloatArray:
    """The median shapes, at unit length. `start` gives their signs; a channel that no record has is NaN."""
    centre = start + median_of(departures(shapes, start))
    length = np.sqrt(np.nansum(centre**2, axis=1, keepdims=True))
    return np.asarray(centre / np.where(length > 0, length, np.nan))


def equal_rows(flags: BoolArray) -> list[tuple[BoolArray, IntArray]]:
    """Each distinct row, with the positions at which it stands. It is quick where they come in runs."""
    firsts = np.unique(np.flatnonzero(flags[1:] != flags[:-1]) // flags.shape[1]) + 1
    groups: dict[bytes, list[IntArray]] = {}
    for run in np.split(np.arange(len(flags)), firsts):
        groups.setdefault(flags[run[0]].tobytes(), []).append(run)
    return [(flags[runs[0][0]], np.concatenate(runs)) for runs in groups.values()]
