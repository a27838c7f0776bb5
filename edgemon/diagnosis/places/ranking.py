"""The likely places of the damage that a change of the shapes shows.

A place's likelihood is exp(z² / 2 T). The signatures are approximate, and at a large z their errors outweigh the noise.
So T grows with what the best place leaves unexplained, as it does when a variance is estimated from the residuals.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from edgemon.diagnosis.places.beams import Beam
from edgemon.diagnosis.places.signatures import CRACK_SHARE, Places
from edgemon.diagnosis.shapes.change import ShapeChange
from edgemon.diagnosis.shapes.evidence import LIMIT, steadied, weigh_change
from edgemon.support.arrays import BoolArray, FloatArray, IntArray

Outcome: TypeAlias = Literal["one place", "ambiguous", "no single place", "no geometry", "unchanged"]

CONFIDENCE = 0.9  # the most that any range claims
_ERROR_FREEDOMS = 12  # the signatures' errors count as so many independent ones; empirical, on simulated girders
_LEAST_ERROR = 0.15  # of z²
_NEIGHBOURHOOD = 0.35  # of a span, to either side: the places that count as one
_RANGE_SHARE = 0.95  # of a neighbourhood's probability
_MOST_PLACES, _LEAST_PROBABILITY = 5, 0.02
_CLEAR_PROBABILITY = 0.7
_LEAST_SHARE, _SECOND_SHARE = 0.3, 0.3  # of the change, that one place must explain; of that, what a second may add
_SHOWN_Z = 0.7 * LIMIT  # the frequencies may have raised the alarm, so less is asked than for one
_CHANGED_DEVIATIONS = 5  # of the chi-square
_MOST_CHANNELS, _CHANNEL_SHARE = 4, 0.4


@dataclass(frozen=True)
class Place:
    kind: Literal["span", "support"]
    line: str
    point_m: tuple[float, float, float]
    position_m: float  # this and the next two are as `Beam.positions_m` counts
    from_m: float
    to_m: float
    channels: tuple[str, ...]  # the nearest on either side
    score: float  # z
    probability: float | None  # that the range holds the damage; None if the change fits no single place
    size: float  # in a span, the loss of bending stiffness; at a support, the amount as in `Places`


@dataclass(frozen=True)
class Placement:
    outcome: Outcome
    places: Sequence[Place] = ()  # the likeliest first
    channels: Sequence[str] = ()  # those whose shapes changed most


def size_of(amount: FloatArray, is_support: BoolArray) -> FloatArray:
    return np.where(is_support, amount, amount / (1 + np.abs(amount)))


def place_damage(change: ShapeChange, places: Places | None, channels: Sequence[str]) -> Placement:
    """`channels` are the baseline's."""
    most_changed = _most_changed(change, channels)
    beyond_chance = change.chi_square - change.freedoms
    has_changed = beyond_chance > _CHANGED_DEVIATIONS * np.sqrt(2 * change.freedoms)
    if places is None:
        is_shown = most_changed and (has_changed or weigh_change(change, None).suspect)
        return Placement("no geometry", channels=most_changed) if is_shown else Placement("unchanged")
    fit = change.fit(places.signatures)
    explained = np.maximum(fit.z, 0) ** 2
    merits = places.merits(fit)
    best = int(np.argmax(merits))
    if steadied(fit.z[best], change, explained[best]) < _SHOWN_Z:
        return Placement("no single place", channels=most_changed) if has_changed else Placement("unchanged")

    spread = 1 + max(beyond_chance - explained[best], _LEAST_ERROR * explained[best]) / _ERROR_FREEDOMS
    likelihood = np.exp((merits - merits[best]) / (2 * spread))
    second = _second_place(change, places, best, explained[best])
    is_single = explained[best] >= _LEAST_SHARE * beyond_chance and second is None
    sizes, left, ranked = size_of(fit.amount, places.is_support), likelihood / likelihood.sum(), list[Place]()
    while len(ranked) < _MOST_PLACES and left.any():
        peak = second if len(ranked) == 1 and second is not None else int(np.argmax(left))
        near = places.around(peak, _NEIGHBOURHOOD)
        if ranked and peak != second and left[near].sum() < _LEAST_PROBABILITY:
            break
        own = np.exp((merits[near] - merits[near].max()) / (2 * spread)) * (left[near] > 0) + (near == peak) * 1e-9
        inside = near[_likeliest(own)]
        probability = min(float(left[inside].sum()), CONFIDENCE)
        ranked.append(_place(places, peak, inside, channels, float(fit.z[peak]), probability, float(sizes[peak])))
        left[near] = 0
    if not is_single:
        return Placement("no single place", [replace(each, probability=None) for each in ranked], most_changed)
    is_clear = (ranked[0].probability or 0) >= _CLEAR_PROBABILITY
    return Placement("one place" if is_clear else "ambiguous", ranked, most_changed)


def _second_place(change: ShapeChange, places: Places, first: int, explained: float) -> int | None:
    """One elsewhere that explains clearly more together with the first."""
    signature = places.signatures[first]
    z = change.allowing(signature * 1e3).fit(places.signatures).z
    z[places.around(first, _NEIGHBOURHOOD)] = 0
    second = int(np.argmax(z))
    is_clear = steadied(z[second], change, explained + z[second] ** 2) > LIMIT
    return second if is_clear and z[second] ** 2 > _SECOND_SHARE * explained else None


def _likeliest(likelihood: FloatArray) -> IntArray:
    order = np.argsort(-likelihood)
    return order[: np.searchsorted(np.cumsum(likelihood[order]), _RANGE_SHARE * likelihood.sum()) + 1]


def _place(
    places: Places, peak: int, inside: IntArray, channels: Sequence[str], z: float, probability: float, size: float
) -> Place:
    beam, node = places.beams[places.beam[peak]], places.node[peak]
    ends_m = beam.positions_m[[node, *places.node[inside]]]
    margin_m = CRACK_SHARE * beam.span_m[node] / 2
    x, y, height = beam.points_m[node].tolist()
    return Place(
        kind="support" if places.is_support[peak] else "span",
        line=beam.name,
        point_m=(x, y, height),
        position_m=float(ends_m[0]),
        from_m=float(max(np.floor(ends_m.min() - margin_m), np.floor(beam.positions_m.min()))),
        to_m=float(min(np.ceil(ends_m.max() + margin_m), np.ceil(beam.positions_m.max()))),
        channels=tuple(channels[at] for at in _sensors_beside(beam, beam.along_m[node])),
        score=z,
        probability=probability,
        size=size,
    )


def _sensors_beside(beam: Beam, along_m: float) -> list[int]:
    order = np.argsort(beam.sensors_m)
    after = int(np.searchsorted(beam.sensors_m[order], along_m))
    return list(beam.channels[order[max(after - 1, 0) : after + 1]].tolist())


def _most_changed(change: ShapeChange, channels: Sequence[str]) -> list[str]:
    """In the lower half of the modes, as the higher ones mix with unmeasured neighbours all along the bridge.

    Beside the damage, much of the change looks like a gain, so that is not allowed for here.
    """
    frequency_hz = change.baseline.frequency_hz
    lower = change.without_modes(np.flatnonzero(frequency_hz > np.median(frequency_hz)).tolist()).with_fixed_gains()
    modes = np.count_nonzero(lower.weights)
    beyond_chance = lower.by_channel() - modes
    least = max(_CHANNEL_SHARE * beyond_chance.max(), 3 * np.sqrt(2 * modes))
    return [channels[at] for at in np.argsort(-beyond_chance)[:_MOST_CHANNELS] if beyond_chance[at] > least]
