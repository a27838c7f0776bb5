"""Which pieces make up a record, what their channels are called in it, and which of them share a lane."""

import bisect
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache

from edgemon.records.channels.units import quantity_of
from edgemon.records.options import ReadOptions
from edgemon.records.timing.name_times import without_time
from edgemon.records.timing.rates import RATE_TOLERANCE
from edgemon.records.windows.coverage import SLACK_S
from edgemon.records.windows.pieces import Piece
from edgemon.support.channel_names import channel_key
from edgemon.support.text import listed, printable

_SAME_RATE = 1e-5  # of two units; they then part by a tenth of a second in three hours, which the clock check finds
SAME_INSTANT_S = 0.0011  # two stamps that are rounded to a millisecond can differ by one


def with_record_names(pieces: Sequence[Piece], options: ReadOptions) -> list[Piece]:
    """The pieces, with the file's name before each channel's if that is asked for or needed to tell them apart."""
    wanted = names_collide(pieces, options) if options.names_from_files is None else options.names_from_files
    return (
        [replace(each, channels=_prefixed(_label(each, options), each.channels)) for each in pieces]
        if wanted
        else [*pieces]
    )


def names_collide(pieces: Sequence[Piece], options: ReadOptions) -> bool:
    """Whether most pieces have a twin in another unit's file: the same names and time, but other samples."""
    ordered = sorted(pieces, key=lambda piece: piece.start_s)
    starts = [piece.start_s for piece in ordered]

    def has_twin(piece: Piece) -> bool:
        first, end = (bisect.bisect(starts, piece.start_s + side * SLACK_S) for side in (-1, 1))
        return any(
            other.opening_hash != piece.opening_hash
            and (set(other.channels) <= set(piece.channels) or set(piece.channels) <= set(other.channels))
            and abs(other.duration_s - piece.duration_s) <= SLACK_S < piece.duration_s
            and _label(other, options) != _label(piece, options)
            for other in ordered[first:end]
        )

    return 2 * sum(map(has_twin, ordered)) > len(ordered)


def fit_for_analysis(pieces: Sequence[Piece], least_rate_hz: float, warnings: list[str]) -> list[Piece]:
    """Leaves out the pieces of another quantity, and those that are too slow for the band that the others reach."""
    quantities = Counter(quantity_of(each.unit) for each in pieces if each.unit)
    best = "acceleration" if "acceleration" in quantities else next(iter(dict(quantities.most_common())), None)
    alike = [each for each in pieces if not each.unit or quantity_of(each.unit) == best]
    if others := _paths(each for each in pieces if each.unit and quantity_of(each.unit) != best):
        warnings.append(f"files of another quantity than {best} are left out: {others}; input.unit corrects a unit")
    needed_hz = (1 - RATE_TOLERANCE) * min(least_rate_hz, max(each.rate_hz for each in alike))
    if slow := [each for each in alike if each.rate_hz < needed_hz]:
        warnings.append(
            f"files that are sampled too slowly are left out: {_paths(slow)}; to take them in, set "
            f"identification.analysis_rate_hz to {min(each.rate_hz for each in slow):g}"
        )
    return [each for each in alike if each.rate_hz >= needed_hz]


def record_channels(pieces: Iterable[Piece]) -> tuple[str, ...]:
    """Each name once, in an order that does not depend on which file came first."""
    lists = sorted({each.channels for each in pieces}, key=lambda names: (_natural(names[0]), -len(names), names))
    spellings: dict[str, str] = {}
    for name in (name for names in lists for name in names):
        spellings.setdefault(channel_key(name), name)
    return tuple(spellings.values())


def in_lanes(pieces: Iterable[Piece]) -> list[list[Piece]]:
    """Groups pieces that are sampled at the same instants, as far as their starts tell. Each is in order of time."""
    lanes: list[list[Piece]] = []
    keys: dict[int, set[str]] = defaultdict(set)
    for piece in sorted(pieces, key=lambda piece: (piece.start_s, -piece.duration_s, piece.path)):
        own = _keys(piece.channels)
        apart = [abs(piece.rate_hz / lane[0].rate_hz - 1) for lane in lanes]
        continued = (at for at, each in enumerate(apart) if each <= RATE_TOLERANCE and own & keys[at])
        alongside = (at for at, each in enumerate(apart) if each <= _SAME_RATE and _in_step(piece, lanes[at]))
        at = next(continued, next(alongside, len(lanes)))
        lanes += [[]] * (at == len(lanes))
        lanes[at].append(piece)
        keys[at] |= own
    return lanes


def off_grid_s(piece: Piece, other: Piece) -> float:
    """How far the piece's first sample lies from the nearest sampling instant of the other."""
    rows = (piece.start_s - other.start_s) * other.rate_hz
    return abs(rows - round(rows)) / other.rate_hz


def _in_step(piece: Piece, lane: list[Piece]) -> bool:
    return bool(piece.resolution_s or lane[0].resolution_s) or off_grid_s(piece, lane[0]) < SAME_INSTANT_S


def _label(piece: Piece, options: ReadOptions) -> str:
    return printable(without_time(piece.path, options.name_pattern))


@lru_cache(maxsize=2048)
def _prefixed(label: str, channels: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(f"{label}/{name}" for name in channels) if label else channels


@lru_cache(maxsize=2048)
def _keys(channels: tuple[str, ...]) -> frozenset[str]:
    return frozenset(map(channel_key, channels))


def _natural(name: str) -> str:
    """Sorts ch2 before ch10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), channel_key(name))


def _paths(pieces: Iterable[Piece]) -> str:
    return listed(dict.fromkeys(printable(each.path) for each in pieces), 2)
