"""Matching a record's modes with the references: a linear assignment on frequency and MAC, with gating.

A pair's cost is its relative difference in frequency plus its 1 - MAC, each as a share of its tolerance. So an allowed
pair costs from 0 to 2, and the costs below are in that unit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from edgemon.oma.mode import Mode
from edgemon.support.arrays import BoolArray, ComplexArray, FloatArray
from edgemon.tracking.assignment import cheapest_assignment
from edgemon.tracking.references import Reference

CLOSE_PAIR = 0.03  # modes this near in frequency mix in identification
_FARTHEST = 0.4  # in ln(frequency) from its reference; a track must not creep onto another mode

# A MAC is trusted only on enough of a reference's channels: on a few, any two shapes look alike.
_LEAST_SHARED_SHARE, _ENOUGH_SHARED_CHANNELS = 0.5, 12
_LEAST_SHARED_ENERGY = 0.2  # the channels that are left may all lie near the mode's nodes
_SPAN_CUTOFF = 0.1  # of the largest singular value; two shapes that are nearly alike span no plane

_WORST_COST = 2
_UNMATCHED_COST = _WORST_COST + 1e-9  # so an excellent pair is not broken up to make two poor ones
_OUT_OF_STEP_COST = 0.3  # for a mode that did not move with the others, which is the less likely match
_JUMP_COST = 1.3  # in place of the difference in frequency; more than any ordinary one
_AMBIGUOUS_COST = 0.15  # two references nearer than this cannot be told apart, and a wrong entry is worse than none

_SHIFTS = np.linspace(-1, 1, 61)  # the common shifts that are tried, as shares of the jump tolerance
_SHIFT_COST = 0.1  # of the largest; of equally good shifts the smallest wins
_SHIFT_GAIN = 1  # the cost that a shift must save, or chance would move all tracks

# A mode may jump alone only if its shape leaves no doubt. The factors widen or narrow the tolerances.
_FEWEST_CHANNELS_FOR_JUMPS = 4
_JUMP_MAC_NARROWING = 1.5
_RIVAL_MAC_WIDENING, _RIVAL_REACH_WIDENING = 2, 1.5  # any other mode within these forbids the jump
_ROTATED_MAC_WIDENING = 2  # for a shape that lies in the plane of a close pair


@dataclass(frozen=True)
class Tolerances:
    frequency: float = 0.05  # from where a mode was last seen
    mac: float = 0.15  # of 1 - MAC
    jump: float = 0.15  # for all modes together, or for one whose shape leaves no doubt


class Match(NamedTuple):
    reference: int  # positions in the sequences given
    mode: int
    mac: float


def match_modes(
    references: Sequence[Reference],
    modes: Sequence[Mode],
    channels: tuple[str, ...],
    tolerances: Tolerances,
    expected_hz: Sequence[float] | None = None,
) -> list[Match]:
    """The one-to-one matches of least total cost. `expected_hz` says where each reference was last seen."""
    if not references or not modes:
        return []
    matcher, shapes = Matcher(references, channels, tolerances), np.array([mode.shape for mode in modes])
    frequency_hz = np.array([mode.frequency_hz for mode in modes])
    return matcher.match(shapes, frequency_hz, matcher.macs([shapes]), expected_hz)


class Evident(NamedTuple):
    """The matches of a record whose shapes leave no choice. They hold if the `distant` ones are where expected."""

    matches: list[tuple[int, int, float]]  # as `Match`
    distant: list[tuple[int, float]]  # the references that lie beyond the tolerance from their modes, and those in Hz


class Matcher:
    """References, and the channels of the records that they are matched with."""

    def __init__(self, references: Sequence[Reference], channels: tuple[str, ...], tolerances: Tolerances) -> None:
        self._tolerances, self._sizes = tolerances, _sizes(references)
        self._known = np.array([reference.shape_on(channels) for reference in references])
        self._reference_hz = np.array([reference.frequency_hz for reference in references])[:, None]

    def macs(self, shapes: Sequence[ComplexArray]) -> FloatArray:
        """`comparable_mac` for the modes of several records, one after the other."""
        runs = groupby((each for each in shapes if len(each)), lambda each: np.isfinite(each[0]).tobytes())
        found = [_mac(self._sizes, self._known, np.concatenate(list(run), dtype=complex)) for _, run in runs]
        return np.concatenate([np.empty((len(self._known), 0)), *found], axis=1)

    def match(
        self, shapes: ComplexArray, frequency_hz: FloatArray, mac: FloatArray, expected_hz: Sequence[float] | None
    ) -> list[Match]:
        """For one record's modes. See `match_modes`."""
        tolerances = self._tolerances
        # All of these are (references, modes).
        offset = np.log(frequency_hz / (self._reference_hz if expected_hz is None else np.array(expected_hz)[:, None]))
        from_reference = np.log(frequency_hz / self._reference_hz)

        shape_cost = _shape_cost(mac, shapes, self._known, offset, tolerances)
        shape_cost = np.where(np.abs(from_reference) <= _FARTHEST, shape_cost, np.inf)
        frequency_cost = _frequency_cost(
            offset, from_reference, _common_shift(offset, shape_cost, tolerances), tolerances
        )
        near = np.isfinite(shape_cost + frequency_cost)
        jumped = _lone_jumps(mac, near, offset, int(np.isfinite(shapes[0]).sum()), tolerances) & np.isfinite(shape_cost)
        cost = np.minimum(np.minimum(frequency_cost, _JUMP_COST) + shape_cost, _WORST_COST)
        pairs = _unambiguous_pairs(np.where(near | jumped, cost, _UNMATCHED_COST))
        return [Match(row, column, float(mac[row, column])) for row, column in pairs]

    def evident(self, frequency_hz: Sequence[FloatArray], macs: FloatArray) -> list[Evident | None]:
        """For each of several records; None if it needs `match`.

        If no reference and no mode is in two pairs that their shapes allow, `match` takes every such pair that is near
        enough in frequency, whatever its cost.
        """
        counts, hertz = np.array([len(each) for each in frequency_hz]), np.concatenate(frequency_hz)
        record_of, cost = np.repeat(np.arange(len(counts)), counts), (1 - macs) / self._tolerances.mac
        rows, columns = np.nonzero(cost <= _ROTATED_MAC_WIDENING)
        apart = np.abs(np.log(hertz[columns] / self._reference_hz[rows, 0]))
        order = np.argsort(record_of[columns], kind="stable")
        rows, columns, apart = (each[order[apart[order] <= _FARTHEST]] for each in (rows, columns, apart))

        records, uses = record_of[columns], record_of[columns] * len(macs) + rows
        in_doubt = (cost[rows, columns] > 1) | (np.bincount(columns)[columns] > 1) | (np.bincount(uses)[uses] > 1)
        doubtful, modes = set(records[in_doubt].tolist()), columns - (np.cumsum(counts) - counts)[records]
        matches = list(zip(rows.tolist(), modes.tolist(), macs[rows, columns].tolist(), strict=True))
        ends = np.searchsorted(records, np.arange(len(counts) + 1)).tolist()
        found = [None if at in doubtful else Evident(matches[ends[at] : ends[at + 1]], []) for at in range(len(counts))]
        for at in np.flatnonzero(apart > self._tolerances.frequency).tolist():
            if evident := found[records[at]]:
                evident.distant.append((int(rows[at]), float(hertz[columns[at]])))
        return found


def comparable_mac(references: Sequence[Reference], known: ComplexArray, shapes: ComplexArray) -> FloatArray:
    """The MAC, (references, shapes), on the channels that both have; 0 where those are too few.

    `known` holds the references' shapes on the same channels as `shapes`.
    """
    return _mac(_sizes(references), known, shapes)


def _sizes(references: Sequence[Reference]) -> FloatArray:
    """The number of channels and the energy of each."""
    return np.array([(np.isfinite(each.shape).sum(), np.nansum(np.abs(each.shape) ** 2)) for each in references])


def _mac(sizes: FloatArray, known: ComplexArray, shapes: ComplexArray) -> FloatArray:
    shared, squares = np.isfinite(known) & np.isfinite(shapes[0]), shapes.real**2 + shapes.imag**2
    if (missing := np.isnan(squares)).any():
        shapes, squares = np.where(missing, 0, shapes), np.where(missing, 0, squares)
    first = np.where(shared, known, 0)
    energy, products = np.sum(np.abs(first) ** 2, axis=1), first.conj() @ shapes.T
    lengths = energy[:, None] * (shared @ squares.T)
    mac = (products.real**2 + products.imag**2) / np.maximum(lengths, np.finfo(np.float32).tiny)
    enough = shared.sum(axis=1) >= _fewest_shared(sizes[:, 0])
    return np.asarray(np.minimum(mac, 1) * (enough & (energy >= _LEAST_SHARED_ENERGY * sizes[:, 1]))[:, None], float)


def is_a_remnant(shape: ComplexArray, channels: tuple[str, ...], reference: Reference) -> bool:
    """Whether the shape has only channels of the reference, and too few of them to be compared with it."""
    known = np.isfinite(shape)
    is_within = np.isfinite(reference.shape_on(channels)[known]).all()
    return bool(is_within and known.sum() < _fewest_shared(np.isfinite(reference.shape).sum()))


def share_in_span(shape: ComplexArray, others: ComplexArray) -> float:
    """How much of a shape is a mixture of the others. With too few channels that says nothing, and is 0."""
    shared = np.isfinite(shape) & np.isfinite(others).all(axis=0)
    if shared.sum() < 2 * len(others) or not shape[shared].any():
        return 0.0
    basis = others[:, shared].T
    mixture = basis @ np.linalg.lstsq(basis, shape[shared], rcond=_SPAN_CUTOFF)[0]
    return float(np.linalg.norm(mixture) / np.linalg.norm(shape[shared])) ** 2


def _fewest_shared(channels: ArrayLike) -> FloatArray:
    return np.asarray(np.minimum(_LEAST_SHARED_SHARE * np.asarray(channels), _ENOUGH_SHARED_CHANNELS))


def _shape_cost(
    mac: FloatArray, shapes: ComplexArray, known: ComplexArray, offset: FloatArray, tolerances: Tolerances
) -> FloatArray:
    """Each pair's cost for its difference in shape: from 0 to 1, or infinite where the shapes differ too much."""
    cost = (1 - mac) / tolerances.mac
    # Identification rotates the shapes of a close pair within their plane, as on a round tower.
    rotated = (cost > 1) & (cost <= _ROTATED_MAC_WIDENING) & (np.abs(offset) <= CLOSE_PAIR)
    for row, column in np.argwhere(rotated):
        pair = np.abs(offset[:, column]) <= CLOSE_PAIR
        rotated[row, column] = pair.sum() > 1 and share_in_span(shapes[column], known[pair]) >= 1 - tolerances.mac
    return np.where(cost <= 1, cost, np.where(rotated, 1, np.inf))


def _frequency_cost(offset: FloatArray, from_reference: FloatArray, shift: float, tolerances: Tolerances) -> FloatArray:
    """The cheapest of three explanations: the mode moved with the others, stayed, or went back to its reference."""
    costs = np.abs([offset - shift, offset, from_reference]) / tolerances.frequency
    penalties = np.array([0, _OUT_OF_STEP_COST * bool(shift), _OUT_OF_STEP_COST])[:, None, None]
    return np.asarray(np.min(np.where(costs <= 1, costs + penalties, np.inf), axis=0))


def _unambiguous_pairs(cost: FloatArray) -> list[tuple[int, int]]:
    """(reference, mode) pairs. A mode that would suit an unmatched reference about as well goes to neither."""
    # Where no two references want the same mode, each gets the one that it wants.
    rows, columns = np.nonzero((cost == cost.min(axis=1, keepdims=True)) & (cost < _UNMATCHED_COST))
    if len(set(rows.tolist())) < len(rows) or len(set(columns.tolist())) < len(columns):
        rows, columns = np.array([pair for pair in cheapest_assignment(cost) if cost[pair] < _UNMATCHED_COST]).T
    rivals = np.delete(cost, rows, axis=0)[:, columns].min(axis=0, initial=np.inf)
    kept = rivals >= np.minimum(cost[rows, columns] + _AMBIGUOUS_COST, _UNMATCHED_COST)
    return list(zip(rows[kept].tolist(), columns[kept].tolist(), strict=True))


def _common_shift(offset: FloatArray, shape_cost: FloatArray, tolerances: Tolerances) -> float:
    """By how much frost or damage has moved the modes together, if that clearly explains more of them."""
    shifts = _SHIFTS * tolerances.jump
    rows, columns = np.nonzero(np.isfinite(shape_cost))
    if len(rows) < 2:
        return 0.0
    share = np.abs(offset[rows, columns] - shifts[:, None]) / tolerances.frequency
    costs = np.where(share <= 1, np.minimum(share + shape_cost[rows, columns], _WORST_COST), _WORST_COST)
    totals = np.minimum.reduceat(costs, np.unique(rows, return_index=True)[1], axis=1).sum(axis=1)
    best = np.argmin(totals + _SHIFT_COST * np.abs(_SHIFTS))
    # One mode alone could be shifted onto anything.
    explained = len(set(rows[share[best] <= 1].tolist()))
    return float(shifts[best]) if totals[best] < totals[len(shifts) // 2] - _SHIFT_GAIN and explained > 1 else 0.0


def _lone_jumps(
    mac: FloatArray, near: BoolArray, offset: FloatArray, channels: int, tolerances: Tolerances
) -> BoolArray:
    """Pairs that are far apart in frequency, where neither has anything else of that shape within reach."""
    if channels < _FEWEST_CHANNELS_FOR_JUMPS:
        return np.zeros(mac.shape, bool)
    within_reach = np.abs(offset) <= _RIVAL_REACH_WIDENING * tolerances.jump
    similar = (mac >= 1 - _RIVAL_MAC_WIDENING * tolerances.mac) & within_reach
    alone = (
        (similar.sum(axis=0) == 1)
        & (similar.sum(axis=1, keepdims=True) == 1)
        & ~near.any(axis=0)
        & ~near.any(axis=1, keepdims=True)
    )
    sure = (mac >= 1 - tolerances.mac / _JUMP_MAC_NARROWING) & (np.abs(offset) <= tolerances.jump)
    return np.asarray(alone & sure)
