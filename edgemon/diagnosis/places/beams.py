"""Each line of the geometry as a uniform continuous beam on its supports, in finite differences.

Such a beam is no model of the bridge. It only interpolates the measured shapes as a beam would bend, and stands in for
the modes that were not measured. Its bending stiffness and its mass per length are 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edgemon.diagnosis.geometry import Geometry
from edgemon.support.arrays import FloatArray, IntArray
from edgemon.support.channel_names import channel_key

_CELLS_A_SPAN, _MOST_CELLS, _FEWEST_CELLS_A_SPAN = 32, 640, 8  # the second is for all lines together
_FEWEST_SENSORS = 2
_SAME_DIRECTION = 0.9  # the cosine between a sensor and the direction in which the beam bends
_ALONG_AN_AXIS = 0.99  # the share of a line's length
_SUPPORT_FLEXIBILITY = 0.005  # of that of a simply supported span at its middle, L³ / 48 EI


@dataclass(frozen=True)
class Beam:
    name: str
    points_m: FloatArray  # (nodes, 3)
    along_m: FloatArray  # of each node, from the start of the line
    supports: IntArray  # nodes
    channels: IntArray  # those of its sensors, among the shapes' channels
    sensors_m: FloatArray  # along the line
    signs: FloatArray  # of each sensor, as it may point either way

    @property
    def positions_m(self) -> FloatArray:
        """Of each node, for people: its coordinate if the line runs along an axis, else its distance from the start."""
        extent_m = np.ptp(self.points_m, axis=0)
        coordinate_m = self.points_m[:, np.argmax(extent_m)]
        return coordinate_m if extent_m.max() > _ALONG_AN_AXIS * self.along_m[-1] else self.along_m

    @property
    def span_m(self) -> FloatArray:
        """The length of the span at each node."""
        ends_m = np.unique(self.along_m[[0, *self.supports, -1]])
        return np.asarray(np.diff(ends_m)[np.clip(np.searchsorted(ends_m, self.along_m) - 1, 0, len(ends_m) - 2)])

    @property
    def masses(self) -> FloatArray:
        cells = np.diff(self.along_m)
        return np.asarray((np.r_[0, cells] + np.r_[cells, 0]) / 2)

    def sampling(self) -> FloatArray:
        """(sensors, nodes): what each sensor reads of a deflection."""
        weights = np.array([np.interp(self.sensors_m, self.along_m, each) for each in np.eye(len(self.along_m))]).T
        return np.asarray(weights * self.signs[:, None])

    def curvature(self) -> FloatArray:
        """(nodes, nodes). It is 0 at the ends, except at the foot of a cantilever."""
        cells, size = np.diff(self.along_m), len(self.along_m)
        slopes = np.diff(np.eye(size), axis=0) / cells[:, None]
        kinks = np.diff(np.pad(slopes, ((1, 1), (0, 0))), axis=0)
        for end in (0, size - 1):
            kinks[end] *= self.supports.tolist() == [end]
        return np.asarray(kinks / self.masses[:, None])

    def support_stiffness(self) -> FloatArray:
        return np.full(len(self.supports), 48 / (_SUPPORT_FLEXIBILITY * np.median(self.span_m) ** 3))

    def stiffness(self) -> FloatArray:
        curvature = self.curvature()
        matrix = (curvature.T * self.masses) @ curvature
        matrix[self.supports, self.supports] += self.support_stiffness()
        return np.asarray(matrix)


def beams_of(geometry: Geometry, channels: Sequence[str]) -> list[Beam]:
    """The lines that have supports and at least two sensors which measure across them."""
    column_of = {channel_key(name): at for at, name in enumerate(channels)}
    moving = {link.point for link in geometry.links}
    sensors = [
        (link.point, link.direction, column_of[key])
        for link in geometry.links
        for key in map(channel_key, link.weights)
        if link.measured and key in column_of
    ]
    found = []
    for name, line in zip(geometry.line_names, geometry.lines, strict=True):
        points_m = geometry.points_m[list(line)]
        along_m = np.r_[0, np.cumsum(np.linalg.norm(np.diff(points_m, axis=0), axis=1))]
        fixed = [at for at, point in enumerate(line) if point not in moving]
        own = [(line.index(point), direction, column) for point, direction, column in sensors if point in line]
        if len(set(line)) == len(line) and (len(fixed) > 1 or fixed in ([0], [len(line) - 1])):
            across = _bending_sensors(own, points_m[-1] - points_m[0])
            found += [(name, points_m, along_m, fixed, across)] * (len(across) >= _FEWEST_SENSORS)

    spans = sum(len(fixed) for *_, fixed, _ in found)
    cells = int(np.clip(_MOST_CELLS // max(spans, 1), _FEWEST_CELLS_A_SPAN, _CELLS_A_SPAN))
    beams = []
    for name, points_m, along_m, fixed, across in found:
        ends_m = np.unique(along_m[[0, *fixed, -1]])
        # A very short span, as between twin bearings, gets fewer cells, or it would be too stiff to compute with.
        counts = np.ceil(cells * np.minimum(2 * np.diff(ends_m) / np.diff(ends_m).max(), 1)).astype(int)
        nodes_m = np.interp(np.arange(counts.sum() + 1), np.r_[0, np.cumsum(counts)], ends_m)
        places, signs, columns = map(np.array, zip(*across, strict=True))
        positions_m = np.column_stack([np.interp(nodes_m, along_m, axis) for axis in points_m.T])
        supports = np.unique(np.abs(nodes_m - along_m[fixed, None]).argmin(axis=1))
        beams.append(Beam(name, positions_m, nodes_m, supports, columns, along_m[places], signs))
    return beams


def _bending_sensors(sensors: list[tuple[int, FloatArray, int]], chord: FloatArray) -> list[tuple[int, float, int]]:
    """Those that share the commonest direction across the line, and of equally common ones the most vertical."""
    axis = chord / np.linalg.norm(chord)
    if not (across := [each for each in sensors if abs(each[1] @ axis) < _SAME_DIRECTION]):
        return []
    directions = np.array([direction for _, direction, _ in across])
    cosines = directions @ directions.T
    is_shared = np.abs(cosines) > _SAME_DIRECTION
    best = max(range(len(across)), key=lambda at: (is_shared[at].sum(), abs(directions[at, 2])))
    return [(across[at][0], float(cosines[best, at]), across[at][2]) for at in np.flatnonzero(is_shared[best])]
