"""The corrections in force at each time, applied to stored shapes."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from edgemon.diagnosis.sensors.corrections import Wiring
from edgemon.oma.mode import Mode
from edgemon.store import results
from edgemon.store.corrections import DatedCorrection, load_corrections
from edgemon.store.results import StoredModes
from edgemon.store.shapes import BlindShapes
from edgemon.support.arrays import ComplexArray
from edgemon.support.channel_names import positions
from edgemon.tracking.track import RecordModes


class WiringHistory:
    def __init__(self, corrections: Iterable[DatedCorrection]) -> None:
        dated = sorted((each for each in corrections if not each.is_withdrawn), key=lambda each: each.from_utc)
        self._starts_utc = [each.from_utc for each in dated]
        self._wirings = [Wiring.of(each.correction for each in dated[:count]) for count in range(len(dated) + 1)]

    @staticmethod
    def load(connection: Connection) -> "WiringHistory":
        return WiringHistory(load_corrections(connection))

    def at(self, start_utc: str) -> Wiring:
        return self._wirings[bisect_right(self._starts_utc, start_utc)]

    def shapes_on(self, record: BlindShapes, channels: tuple[str, ...]) -> ComplexArray:
        """The record's corrected shapes on these channels; NaN for one that it lacks."""
        own, shapes = self.at(record.start_utc).corrected(record.channels, record.shapes)
        if own == channels:
            return shapes
        return np.asarray(np.c_[shapes, np.full(len(shapes), np.nan, shapes.dtype)][:, positions(own, channels)])

    def modes(self, connection: Connection, record_id: int, except_ids: Iterable[int] = ()) -> StoredModes:
        """A stored record's modes, with corrected shapes."""
        stored = results.load_modes(connection, record_id, list(except_ids))
        wiring, recorded = self.at(stored.start_utc), stored.blind.channels
        if not wiring.corrections:
            return stored

        def corrected(mode: Mode) -> Mode:
            [shape] = wiring.corrected(recorded, mode.shape[None])[1]
            return replace(mode, shape=shape / (np.sqrt(np.nansum(np.abs(shape) ** 2)) or 1))

        channels = wiring.corrected(recorded, np.zeros((0, len(recorded))))[0]
        blind = RecordModes(record_id, channels, {key: corrected(mode) for key, mode in stored.blind.modes.items()})
        guided = {key: each._replace(mode=corrected(each.mode)) for key, each in stored.guided.items()}
        return StoredModes(blind, guided, stored.start_utc)


class WiredRecords(NamedTuple):
    """Successive records, and the corrections that hold for them."""

    records: Sequence[BlindShapes]
    history: WiringHistory
