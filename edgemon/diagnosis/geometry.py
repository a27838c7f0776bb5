"""Where the channels are on the bridge, and how a mode shape moves its points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from edgemon.support.arrays import BoolArray, ComplexArray, FloatArray
from edgemon.support.channel_names import channel_key

_SAME_DIRECTION = 0.05  # two directions closer than some 5° must not be read as a plane
_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "in": 0.0254}


@dataclass(frozen=True)
class Link:
    """A point moves along a direction by a weighted sum of channels."""

    point: int
    direction: FloatArray  # unit length
    weights: Mapping[str, float]  # by channel
    measured: bool  # False for a point that only follows other channels


@dataclass(frozen=True)
class Motion:
    displacement: ComplexArray  # (points, 3)
    lacking: BoolArray  # a channel that moves the point has no value
    unknown: BoolArray  # no channel that moves it has one


@dataclass(frozen=True)
class Geometry:
    points: FloatArray  # (points, 3)
    links: Sequence[Link]
    lines: Sequence[Sequence[int]]
    unit: str = "m"
    line_names: Sequence[str] = ()

    @property
    def points_m(self) -> FloatArray:
        return self.points * _METRES[self.unit]

    @property
    def channels(self) -> list[str]:
        return [name for link in self.links if link.measured for name in link.weights]

    def motion(self, channels: Sequence[str], shape: ComplexArray) -> Motion:
        """Each point's smallest displacement that has the linked values along their directions."""
        value_of = dict(zip(map(channel_key, channels), shape.tolist(), strict=True))
        known: dict[int, list[tuple[FloatArray, complex]]] = {}
        lacking = np.zeros(len(self.points), bool)
        for link in self.links:
            value = sum(weight * value_of.get(channel_key(name), np.nan) for name, weight in link.weights.items())
            if np.isfinite(value):
                known.setdefault(link.point, []).append((link.direction, value))
            else:
                lacking[link.point] = True
        displacement = np.zeros(self.points.shape, complex)
        for point, readings in known.items():
            directions, values = map(np.array, zip(*readings, strict=True))
            displacement[point] = np.linalg.lstsq(directions, values, rcond=_SAME_DIRECTION)[0]
        return Motion(displacement, lacking, lacking & ~np.isin(np.arange(len(lacking)), list(known)))
