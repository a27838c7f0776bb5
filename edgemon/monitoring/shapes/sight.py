"""What the shapes show of each place today, and the smallest damage that they could show there."""

from dataclasses import dataclass

import numpy as np

from edgemon.diagnosis.places.ranking import size_of
from edgemon.diagnosis.places.signatures import Places
from edgemon.diagnosis.shapes.evidence import smallest_seen
from edgemon.monitoring.judge import Judge
from edgemon.store import shapes, verdicts
from edgemon.support.arrays import BoolArray, FloatArray
from edgemon.support.text import counted
from edgemon.support.times import LATEST_UTC, Period, now_utc, shifted

BLIND_IN_A_SPAN = 0.2  # a place is blind if this loss would be missed more than once in ten times
BLIND_AT_A_SUPPORT = 0.005  # about what a bearing adds that has lost half of its stiffness


@dataclass(frozen=True)
class Sight:
    """The arrays have an entry for each of the places; sizes are as in `ranking.Place`."""

    places: Places
    z: FloatArray  # of the last days against the baseline
    smallest: FloatArray

    @property
    def blind(self) -> BoolArray:
        return np.asarray(self.smallest > np.where(self.places.is_support, BLIND_AT_A_SUPPORT, BLIND_IN_A_SPAN))

    @property
    def blind_share(self) -> float:
        """Of the length of the lines. Their ends, which do not bend, count as blind."""
        places, seen = self.places, ~self.blind & ~self.places.is_support
        seen_m = sum(beam.masses[places.node[seen & (places.beam == at)]].sum() for at, beam in enumerate(places.beams))
        return 1 - float(seen_m / sum(beam.along_m[-1] for beam in places.beams))

    def blind_spots(self) -> list[str]:
        """Each stretch and each support that is blind, in words."""
        places, spots = self.places, []
        for at, beam in enumerate(places.beams):
            own = places.beam == at
            is_seen = np.isin(np.arange(len(beam.along_m)), places.node[own & ~places.is_support & ~self.blind])
            firsts, ends = np.flatnonzero(np.diff(~is_seen, prepend=False, append=False)).reshape(-1, 2).T
            stretches_m = np.sort([beam.positions_m[firsts], beam.positions_m[ends - 1]], axis=0).T
            spots += [f"{beam.name} {np.floor(low):.0f} to {np.ceil(high):.0f} m" for low, high in stretches_m]
            supports_m = beam.positions_m[places.node[own & places.is_support & self.blind]]
            spots += [f"{beam.name} support at {each:.0f} m" for each in supports_m]
        return spots


def sight_of(judge: Judge) -> Sight | str:
    """In the conditions of the latest verdict, or else why damage cannot be placed."""
    connection, watch = judge.connection, judge.watch
    if not judge.config.baseline.judge_shapes:
        return "they are not judged, as baseline.judge_shapes is false"
    if not shapes.has_shape_baseline(connection):
        return "their baseline is learnt when the next record is judged"
    if watch is None:
        return "they are not judged, as the baseline has too few of them: it needs 2 modes on 3 channels"
    judged = (
        f"{counted(len(watch.baseline.frequency_hz), 'mode')} on {counted(len(watch.channels), 'channel')} are judged"
    )
    if shapes.load_geometry_text(connection) is None:
        return f"{judged}; placing damage needs a geometry table, in report.geometry_file"
    if watch.places is None:
        return f"{judged}; placing damage needs a line in the geometry table that has its supports and two sensors"
    last = verdicts.last_before(connection, now_utc()) or verdicts.last_before(connection, LATEST_UTC)
    latest = last and watch.judge_for(Period(last.start_utc, shifted(last.start_utc, 1)))
    usual, change = (latest.usual_change(), latest.change_since(None)) if latest else (None, None)
    if not (usual and change):
        return f"{judged}, but the latest records have too few of them"
    smallest = size_of(smallest_seen(usual, watch.places), watch.places.is_support)
    return Sight(watch.places, change.fit(watch.places.signatures).z, smallest)


def describe_sight(sight: Sight | str) -> str:
    if isinstance(sight, str):
        return sight
    usual = np.median(sight.smallest[~sight.places.is_support])
    return (
        f"a local loss of about {100 * usual:.0f} % of a girder's stiffness would be caught at a usual place; "
        f"{100 * sight.blind_share:.0f} % of the length is blind to a loss of {100 * BLIND_IN_A_SPAN:.0f} %"
    )
