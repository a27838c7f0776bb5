"""What a changed channel reads, in terms of the channels as they first were, and how that is undone."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from edgemon.support.arrays import BoolArray, FloatArray, IntArray
from edgemon.support.channel_names import channel_key, positions
from edgemon.tracking.references import Reference

Kind: TypeAlias = Literal["reversed", "gain", "swapped", "replaced", "turned", "moved", "restored"]
Shapes = TypeVar("Shapes", bound=NDArray[Any])

LEAST_GAIN_CHANGE = 0.03  # a smaller one is within a sensor's calibration, and the judging of shapes allows for it
_NEGLIGIBLE = 0.03  # of a channel's largest factor


@dataclass(frozen=True)
class Correction:
    """The channel reads the sum of these first channels, each times its factor. With none, it is left out."""

    channel: str
    reads: Mapping[str, float]

    @property
    def key(self) -> str:
        return channel_key(self.channel)

    @property
    def others(self) -> list[str]:
        return [name for name in self.reads if channel_key(name) != self.key]

    def kind(self, among: Iterable["Correction"] = ()) -> Kind:
        """`among` holds the corrections that were made with it. A channel was swapped if another took its place."""
        if len(self.reads) != 1:
            return "turned" if self.reads else "moved"
        if self.others:
            return "swapped" if any(self.key in map(channel_key, each.others) for each in among) else "replaced"
        [factor] = self.reads.values()
        return "restored" if factor == 1 else "reversed" if factor < 0 else "gain"


class _Undoing(NamedTuple):
    """How the changes are undone in records that have the same channels."""

    channels: tuple[str, ...]
    origins: IntArray  # for each of those, the recorded one that it is copied from, unless it is solved for
    solved: IntArray
    known: IntArray  # the recorded ones that these are solved from
    matrix: FloatArray  # (known, solved)
    lost: IntArray  # those that cannot be solved for


@dataclass(frozen=True)
class Wiring:
    """The corrections that are in force at one time."""

    corrections: Mapping[str, Correction]  # by their keys
    _undoings: dict[object, _Undoing | None] = field(default_factory=dict, init=False, compare=False, repr=False)

    @staticmethod
    def of(corrections: Iterable[Correction]) -> "Wiring":
        """Of several for one channel, the last holds."""
        latest = {each.key: each for each in corrections}
        return Wiring({key: each for key, each in latest.items() if each.kind() != "restored"})

    def reads(self, channel: str) -> Mapping[str, float]:
        correction = self.corrections.get(channel_key(channel))
        return correction.reads if correction else {channel: 1.0}

    def corrected(self, channels: tuple[str, ...], shapes: Shapes) -> tuple[tuple[str, ...], Shapes]:
        """The (modes, channels) of one record as the first channels would give them; NaN for one that none gives."""
        if not self.corrections:
            return channels, shapes
        has_values = np.asarray(np.isfinite(shapes).all(axis=0))
        if (key := (channels, has_values.tobytes())) not in self._undoings:
            self._undoings[key] = self._undoing(channels, has_values)
        if (undoing := self._undoings[key]) is None:
            return channels, shapes
        result = shapes.take(undoing.origins, axis=1)
        result[:, undoing.solved] = shapes[:, undoing.known] @ undoing.matrix
        result[:, undoing.lost] = np.nan
        return undoing.channels, cast(Shapes, result)

    def _undoing(self, channels: tuple[str, ...], has_values: BoolArray) -> _Undoing | None:
        changed = [at for at in positions(channels, tuple(self.corrections)).tolist() if at >= 0]
        if not changed:
            return None
        sources = {channel_key(name): name for at in changed for name in self.reads(channels[at])}
        involved = [at for at, name in enumerate(channels) if at in changed or channel_key(name) in sources]
        known = [at for at in involved if has_values[at]]
        reads = [{channel_key(name): factor for name, factor in self.reads(channels[at]).items()} for at in known]
        matrix = np.array([[each.get(key, 0) for key in sources] for each in reads]).reshape(len(known), len(sources))
        inverse = np.linalg.pinv(matrix)

        kept = [at for at, name in enumerate(channels) if at not in changed or channel_key(name) in sources]
        column_of = {channel_key(channels[at]): column for column, at in enumerate(kept)}
        added = [name for key, name in sources.items() if key not in column_of]
        column_of |= {channel_key(name): column for column, name in enumerate(added, len(kept))}
        solved = np.array([column_of[key] for key in sources], int)
        lost = solved[np.diag(inverse @ matrix) < 0.99]  # one of a turned pair does not give both
        names, origins = (*(channels[at] for at in kept), *added), np.array(kept + [0] * len(added), int)
        return _Undoing(names, origins, solved, np.array(known, int), inverse.T, lost)

    def as_recorded(self, reference: Reference) -> Reference:
        """The reference as the present channels would give it."""
        if not self.corrections:
            return reference
        names = {
            channel_key(name): name for name in [*reference.channels, *(c.channel for c in self.corrections.values())]
        }
        shape = [
            reference.shape_on(tuple(reads)) @ np.array(list(reads.values())) if reads else np.nan
            for reads in map(self.reads, names.values())
        ]
        return replace(reference, channels=tuple(names.values()), shape=np.array(shape, complex))

    def after(self, changes: Sequence[Correction], channels: Sequence[str]) -> list[Correction]:
        """The new corrections of these recorded `channels`, given `changes` that the corrected shapes still show."""
        further, found = Wiring.of(changes), []
        for channel in channels:
            before = self.reads(channel)
            if not further.corrections.keys() & set(map(channel_key, before)):
                continue
            reads: dict[str, float] = {}
            if all(map(further.reads, before)):
                spelled = {channel_key(channel): channel}
                for name, factor in before.items():
                    for source, more in further.reads(name).items():
                        source = spelled.setdefault(channel_key(source), source)
                        reads[source] = reads.get(source, 0) + factor * more
            found.append(Correction(channel, _simplified(reads)))
        return found


def _simplified(reads: Mapping[str, float]) -> dict[str, float]:
    """A change that undoes an earlier one leaves only the errors of both."""
    largest = max(map(abs, reads.values()), default=0)
    kept = {name: factor for name, factor in reads.items() if abs(factor) > _NEGLIGIBLE * largest}
    if len(kept) == 1 and abs(largest - 1) < LEAST_GAIN_CHANGE:
        return {name: math.copysign(1, factor) for name, factor in kept.items()}
    return {name: float(f"{factor:.4g}") for name, factor in kept.items()}
