"""Guided recovery for one record: which references blind identification missed, and what the record holds of them.

The search itself is `edgemon.oma.guided`. The rules here are edgemon's own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from edgemon.conditioning.signals import Signals
from edgemon.oma.guided.known_mode import KnownMode
from edgemon.oma.mode import Mode
from edgemon.oma.shapes import phase_collinearity
from edgemon.support.arrays import ComplexArray
from edgemon.tracking.matching import Tolerances, comparable_mac, match_modes
from edgemon.tracking.references import Reference

# A blind mode whose MACs with the references near it sum to this is a poor view of one, or a blend. It is empirical.
_BLEND_MAC = 0.5
_REAL_MPC = 0.9


@dataclass(frozen=True)
class Guidance:
    """What the tracker knows before a record is analysed. The three sequences have an entry for each reference."""

    references: Sequence[Reference]
    expected_hz: Sequence[float]
    wanted: Sequence[bool]  # whether to look for it; the others are only cancelled
    tolerances: Tolerances

    @property
    def has_real_modes(self) -> bool:
        """Whether all channels of each reference move in or against phase."""
        shapes = [reference.shape[np.isfinite(reference.shape)] for reference in self.references]
        return all(phase_collinearity(shape) >= _REAL_MPC for shape in shapes)

    def to_json(self) -> dict[str, Any]:
        data = asdict(self)
        for each in data["references"]:
            each["shape"] = [each["shape"].real.tolist(), each["shape"].imag.tolist()]
        return data

    @staticmethod
    def from_json(data: Mapping[str, Any]) -> "Guidance":
        references = [
            Reference(
                **each | {"channels": tuple(each["channels"]), "shape": np.array([1, 1j]) @ np.array(each["shape"])}
            )
            for each in data["references"]
        ]
        return Guidance(references, data["expected_hz"], data["wanted"], Tolerances(**data["tolerances"]))


def recover_missed(
    guidance: Guidance,
    blind: Sequence[Mode],
    channels: tuple[str, ...],
    signals: Signals,
    highest_hz: float,
    tones_hz: Sequence[float],
) -> dict[str, Mode]:
    """Look for each wanted reference that no `blind` mode matches. Returns those found, by the reference's name.

    The `signals`, the shapes of the `blind` modes and the shapes of the result are all on `channels`.
    """
    references, tolerances = guidance.references, guidance.tolerances
    matches = match_modes(references, blind, channels, tolerances, guidance.expected_hz)
    matched = {match.reference: blind[match.mode] for match in matches}
    shapes = np.array([reference.shape_on(channels) for reference in references])
    has_channels = np.diag(comparable_mac(references, shapes, np.nan_to_num(shapes))) > 0
    missed = [
        index for index, wanted in enumerate(guidance.wanted) if wanted and has_channels[index] and index not in matched
    ]
    if not missed:
        return {}
    from edgemon.oma.guided.search import GuidedSearch  # it loads scipy.optimize, which most records can spare

    known = _known_references(guidance, shapes, matched)
    known += _other_modes(guidance, known, blind, matched)
    search = GuidedSearch(signals, known, highest_hz, tones_hz)
    recovered = {}
    for index in missed:
        if mode := search.recover(index, tolerances.frequency) or search.recover(index, tolerances.jump):
            shape = np.where(np.isfinite(shapes[index]), mode.shape, np.nan)
            recovered[references[index].name] = replace(mode, shape=shape)
    return recovered


def _known_references(guidance: Guidance, shapes: ComplexArray, matched: Mapping[int, Mode]) -> list[KnownMode]:
    """Each reference at the frequency of its match. One without a match has probably moved as the others have."""
    shift = float(np.median([mode.frequency_hz / guidance.expected_hz[index] for index, mode in matched.items()] or 1))
    return [
        KnownMode(
            frequency_hz=matched[index].frequency_hz if index in matched else shift * guidance.expected_hz[index],
            damping_ratio=reference.damping_ratio,
            shape=shapes[index],
        )
        for index, reference in enumerate(guidance.references)
    ]


def _other_modes(
    guidance: Guidance, known: Sequence[KnownMode], blind: Sequence[Mode], matched: Mapping[int, Mode]
) -> list[KnownMode]:
    """The blind modes that match no reference, which must be cancelled too.

    One that resembles the `known` references near it is left out, because cancelling it would cancel those as well.
    """
    if not blind:
        return []
    known_shapes, blind_shapes = np.array([mode.shape for mode in known]), np.array([mode.shape for mode in blind])
    macs = comparable_mac(guidance.references, known_shapes, blind_shapes)
    known_hz = np.array([mode.frequency_hz for mode in known])
    return [
        KnownMode(mode.frequency_hz, mode.damping_ratio, mode.shape)
        for mode, mac in zip(blind, macs.T, strict=True)
        if mode not in matched.values()
        and mac[np.abs(mode.frequency_hz / known_hz - 1) <= guidance.tolerances.frequency].sum() < _BLEND_MAC
    ]
