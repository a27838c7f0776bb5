"""The places at which damage is looked for, and what a loss of stiffness at each would do to the shapes.

A crack is a kink in proportion to the curvature, and a softer support a settlement in proportion to the reaction. Both
come from the measured shapes, interpolated along the `beams`. They mix the measured modes as `shapes.softening` says.
They also bring in the modes that were not measured, which leaves a mark on the nearest sensors. For those, the beams'
own modes stand in, made orthogonal to the measured ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edgemon.diagnosis.geometry import Geometry
from edgemon.diagnosis.places.beams import Beam, beams_of
from edgemon.diagnosis.shapes.baseline import ShapeBaseline
from edgemon.diagnosis.shapes.change import Fit
from edgemon.diagnosis.shapes.softening import mixing
from edgemon.support.arrays import BoolArray, FloatArray, IntArray

CRACK_SHARE = 1 / 16  # of its span: a crack softens a girder over about its depth
_TYPICAL_IN_A_SPAN, _TYPICAL_AT_A_SUPPORT = 0.5, 0.02  # amounts
_NUGGET = 1e-6  # keeps two sensors at nearly one place from bending the beam between them
_FREQUENCY_DOUBT = 0.5  # of λ, for a mode that was not measured
_LEAST_SHARE_ON_BEAMS = 0.5  # of a mode's energy; a lateral mode says nothing of the vertical stiffness
_SUN_DEVIATION, _BEARINGS_DEVIATION = 0.01, 0.002  # of a whole line's flexibility, and an amount at each support


@dataclass(frozen=True)
class Places:
    """Each array has an entry for each place.

    The amount of damage is the flexibility that it adds. In a span, it is a share of that of a sixteenth of the span,
    so 0.25 is a loss of 20 %. At a support, it is a share of the span's own at its middle, L³ / 48 EI.
    """

    beams: Sequence[Beam]
    beam: IntArray
    node: IntArray
    is_support: BoolArray
    signatures: FloatArray  # (places, modes, channels), whitened, for the amount 1
    strains: FloatArray  # (places, modes), for the amount 1; see `shapes.softening`
    patterns: FloatArray  # of a sound bridge: sun on each line, and all bearings in the cold

    @cached_property
    def points_m(self) -> FloatArray:
        return np.array([self.beams[beam].points_m[node] for beam, node in zip(self.beam, self.node, strict=True)])

    @cached_property
    def along_m(self) -> FloatArray:
        return np.array([self.beams[beam].along_m[node] for beam, node in zip(self.beam, self.node, strict=True)])

    @cached_property
    def powers(self) -> FloatArray:
        return np.asarray(np.sum(self.signatures**2, axis=2))

    def merits(self, fit: Fit) -> FloatArray:
        """z², less a Cauchy prior: where the bridge hardly bends, only a huge loss would explain anything."""
        typical = np.where(self.is_support, _TYPICAL_AT_A_SUPPORT, _TYPICAL_IN_A_SPAN)
        return np.asarray(fit.z * np.abs(fit.z) - 2 * np.log1p((fit.amount / typical) ** 2))

    def nearest(self, point_m: FloatArray, is_support: bool) -> int:
        return int(np.argmin(np.linalg.norm(self.points_m - point_m, axis=1) + 1e9 * (self.is_support != is_support)))

    def around(self, place: int, spans: float) -> IntArray:
        """The places on the same line within this share of its span."""
        reach_m = spans * self.beams[self.beam[place]].span_m[self.node[place]]
        return np.flatnonzero((self.beam == self.beam[place]) & (np.abs(self.along_m - self.along_m[place]) <= reach_m))


def places_on(geometry: Geometry, channels: Sequence[str], baseline: ShapeBaseline) -> Places | None:
    """None if the geometry has no line that can be taken for a beam. `channels` are the baseline's."""
    if not (beams := beams_of(geometry, channels)):
        return None
    centre, squared_hz = baseline.centre, baseline.frequency_hz**2
    stiffnesses = [beam.stiffness() for beam in beams]
    deflections = np.concatenate([_interpolated(*each, centre) for each in zip(beams, stiffnesses, strict=True)])
    stiffness, masses = _diagonal_blocks(stiffnesses), np.concatenate([beam.masses for beam in beams])
    sampling = np.zeros((centre.shape[1], len(masses)))
    sampling[np.concatenate([each.channels for each in beams])] = _diagonal_blocks([each.sampling() for each in beams])

    # The other channels, such as the lateral ones, each stand for as much mass as one on a beam does.
    on_beams = sampling.any(axis=1)
    off_mass = np.sum(centre[:, ~on_beams] ** 2, axis=1) * masses.sum() / on_beams.sum()
    modal_mass = masses @ deflections**2 + off_mass
    deflections, shapes = deflections / np.sqrt(modal_mass), centre / np.sqrt(modal_mass)[:, None]
    is_on_beams = 1 - off_mass / modal_mass >= min(_LEAST_SHARE_ON_BEAMS, np.max(1 - off_mass / modal_mass))
    if not is_on_beams.any() or not (bending := np.sum(deflections * (stiffness @ deflections), axis=0)).any():
        return None
    # Torsion and all else only add stiffness, so the modes of pure bending have the lowest ratio.
    scale = float(np.quantile((squared_hz / np.maximum(bending, 1e-30))[is_on_beams], 0.2))

    beam, node, is_support, loads = _unit_damages(beams)
    strains = np.sqrt(scale) * loads @ deflections / baseline.frequency_hz
    # A support also carries what torsion brings to it, so its reaction is taken from the inertia forces.
    under_inertia = np.linalg.solve(scale * stiffness, masses[:, None] * deflections * squared_hz)
    strains[is_support] = np.sqrt(scale) * loads[is_support] @ under_inertia / baseline.frequency_hz
    changes = (strains[:, None] * mixing(baseline.frequency_hz)) @ shapes
    others_squared_hz, others = _other_modes(scale * stiffness, masses, deflections[:, is_on_beams])
    changes += _marks(np.sqrt(scale) * loads @ others, (sampling @ others).T, others_squared_hz, baseline.frequency_hz)
    changes *= (strains * np.sqrt(modal_mass))[:, :, None]
    signatures = np.ascontiguousarray(baseline.scatter.whiten(changes))

    cell_shares = np.concatenate([(each.masses / each.span_m)[node[beam == at]] for at, each in enumerate(beams)])
    whole = [_SUN_DEVIATION * (beam == at) * ~is_support * cell_shares / CRACK_SHARE for at in range(len(beams))]
    patterns = np.tensordot(np.array([*whole, _BEARINGS_DEVIATION * is_support]), signatures, 1)
    return Places(beams, beam, node, is_support, signatures, strains, patterns)


def _interpolated(beam: Beam, stiffness: FloatArray, shapes: FloatArray) -> FloatArray:
    """(nodes, modes): the deflections under the smallest loads that fit the sensors."""
    flexibility, sampling = np.linalg.inv(stiffness), beam.sampling()
    prior = (flexibility * beam.masses) @ (flexibility @ sampling.T)
    at_sensors = sampling @ prior
    noise = _NUGGET * np.trace(at_sensors) / len(at_sensors)
    return np.asarray(prior @ np.linalg.solve(at_sensors + noise * np.eye(len(at_sensors)), shapes[:, beam.channels].T))


def _unit_damages(beams: Sequence[Beam]) -> tuple[IntArray, IntArray, BoolArray, FloatArray]:
    """Each place's beam, node and kind, and the b with which its damage of the amount 1 adds -b bᵀ to the stiffness."""
    labels, loads = [], []
    for at, beam in enumerate(beams):
        curvature, span_m = beam.curvature(), beam.span_m
        bent = np.flatnonzero(curvature.any(axis=1))
        settling = beam.support_stiffness() * np.sqrt(np.median(span_m) ** 3 / 48)
        own = [
            curvature[bent] * np.sqrt(CRACK_SHARE * span_m[bent, None]),
            np.eye(len(span_m))[beam.supports] * settling[:, None],
        ]
        loads.append(np.concatenate(own))
        labels += [(at, node, False) for node in bent] + [(at, node, True) for node in beam.supports]
    beam_of, node, is_support = np.array(labels).T
    return beam_of, node, is_support > 0, _diagonal_blocks(loads)


def _other_modes(stiffness: FloatArray, masses: FloatArray, measured: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The squared frequencies and the (nodes, modes) of the beams, if they cannot move in the measured shapes."""
    roots = np.sqrt(masses)[:, None]
    left, sizes, _ = np.linalg.svd(roots * measured)
    rest = left[:, np.count_nonzero(sizes > 0.1 * sizes[0]) :] / roots
    squared_hz, vectors = np.linalg.eigh(rest.T @ stiffness @ rest)
    return squared_hz, rest @ vectors


def _marks(strains: FloatArray, shapes: FloatArray, squared_hz: FloatArray, measured_hz: FloatArray) -> FloatArray:
    """(places, measured modes, channels): what these other modes add. Their resonances are uncertain, so are damped."""
    gap = squared_hz - measured_hz[:, None] ** 2
    response = gap / (gap**2 + (_FREQUENCY_DOUBT * squared_hz) ** 2) * measured_hz[:, None]
    return np.stack([strains @ (row[:, None] * shapes) for row in response], axis=1)


def _diagonal_blocks(blocks: Sequence[FloatArray]) -> FloatArray:
    """As `scipy.linalg.block_diag`, which the daemon does not load."""
    widths = np.cumsum([0, *(each.shape[1] for each in blocks)])
    return np.vstack(
        [np.pad(each, ((0, 0), (widths[at], widths[-1] - widths[at + 1]))) for at, each in enumerate(blocks)]
    )
