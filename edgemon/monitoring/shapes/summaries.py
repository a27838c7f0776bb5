"""The shapes that engineers take into their own models: the references, a period's means, or one record's."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sqlalchemy import Connection

from edgemon.errors import StoreError
from edgemon.monitoring.sensors.wiring import WiringHistory
from edgemon.oma.shapes import rotate_to_real, unit_length
from edgemon.store import references, results, shapes, tracks
from edgemon.support.arrays import ComplexArray, FloatArray
from edgemon.support.text import printable
from edgemon.support.times import Period
from edgemon.tracking.references import Reference


@dataclass(frozen=True)
class ShapeSummary:
    mode: Reference  # its name is empty if it is not tracked
    records: int  # that it is the mean of
    std: FloatArray | None = None  # of each real part, from record to record


def reference_shapes(connection: Connection) -> list[ShapeSummary]:
    found = [ShapeSummary(each.reference, each.finds) for each in references.active_tracks(connection)]
    return _by_frequency(found, "there is no reference mode with a shape yet")


def record_shapes(connection: Connection, file: str) -> list[ShapeSummary]:
    if (record_id := results.id_of_file(connection, printable(file))) is None:
        raise StoreError(f"no analysed record is named '{printable(file)}'; give it as record_log.file has it")
    blind, names = (
        WiringHistory.load(connection).modes(connection, record_id).blind,
        references.active_names(connection),
    )
    name_of = {row.mode_id: names.get(row.reference_id or 0, "") for row in tracks.rows_of(connection, record_id)}
    found = [
        ShapeSummary(
            Reference(name_of.get(key, ""), mode.frequency_hz, blind.channels, mode.shape, mode.damping_ratio), 1
        )
        for key, mode in blind.modes.items()
    ]
    return _by_frequency(found, f"no mode was found in {printable(file)}")


def period_shapes(connection: Connection, period: Period) -> list[ShapeSummary]:
    history, means = (
        WiringHistory.load(connection),
        {each.key: _Mean(each.reference) for each in references.active_tracks(connection)},
    )
    for record in shapes.tracked_shapes(connection, results.ids_by_time(connection, period)):
        on_channels: dict[tuple[str, ...], ComplexArray] = {}
        damping_ratio = shapes.tracked_damping(connection, record.record_id)
        for at, key in enumerate(record.keys):
            if mean := means.get(key):
                if (channels := mean.reference.channels) not in on_channels:
                    on_channels[channels] = history.shapes_on(record, channels)
                mean.add(on_channels[channels][at], record.frequency_hz[at], damping_ratio[key])
    found = [mean.summary() for mean in means.values() if mean.frequency_hz]
    return _by_frequency(found, "no mode was tracked in this period")


class _Mean:
    """Of one mode's shapes, each scaled to fit its reference."""

    def __init__(self, reference: Reference) -> None:
        self.reference, size = reference, len(reference.channels)
        self.frequency_hz: list[float] = []
        self._damping_ratio: list[float] = []
        self._counts, self._sums, self._squares = np.zeros(size), np.zeros(size, complex), np.zeros(size)

    def add(self, shape: ComplexArray, frequency_hz: float, damping_ratio: float) -> None:
        given = self.reference.shape
        both = np.isfinite(shape) & np.isfinite(given)
        if overlap := np.vdot(given[both], shape[both]):
            scaled = np.nan_to_num(shape * np.vdot(given[both], given[both]) / overlap)
            self._counts += np.isfinite(shape)
            self._sums += scaled
            self._squares += scaled.real**2
            self.frequency_hz.append(frequency_hz)
            self._damping_ratio.append(damping_ratio)

    def summary(self) -> ShapeSummary:
        counts, known = self._counts, self._counts > 0
        shape, mean = np.full(len(counts), complex(np.nan, np.nan)), self._sums / np.maximum(counts, 1)
        variance = np.maximum(self._squares - counts * mean.real**2, 0) / np.where(counts > 1, counts - 1, np.nan)
        shape[known] = rotate_to_real(unit_length(mean[known].astype(complex)))
        hertz, damping = (float(np.median(each)) for each in (self.frequency_hz, self._damping_ratio))
        mode = Reference(self.reference.name, hertz, self.reference.channels, shape, damping)
        return ShapeSummary(mode, len(self.frequency_hz), np.sqrt(variance) / np.linalg.norm(mean))


def _by_frequency(found: Sequence[ShapeSummary], if_none: str) -> list[ShapeSummary]:
    if not found:
        raise StoreError(if_none)
    return sorted(found, key=lambda each: each.mode.frequency_hz)
