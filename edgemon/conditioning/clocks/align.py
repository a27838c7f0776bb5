"""The outline: find the groups of channels that are in step, and move each into step with the largest."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from edgemon.conditioning.clocks.groups import Groups, groups_in_step
from edgemon.conditioning.clocks.offset import Pieces, Standard, find_lateness
from edgemon.conditioning.clocks.realness import MAX_CHANCE, SMALLEST_OFFSET
from edgemon.conditioning.clocks.shift import Lateness, advanced, still_usable
from edgemon.conditioning.gaps import clear_gaps
from edgemon.conditioning.principal import principal_signals
from edgemon.conditioning.signals import ClockFault
from edgemon.support.arrays import BoolArray
from edgemon.support.samples import Samples, chosen_columns, side_by_side, steps

_SIGNALS_OF_ALIGNED, _SIGNALS_OF_GROUP = 10, 4  # principal components that stand for many channels
_MOST_STARTS = 3  # groups to start from; bounds the time where many channels are unrelated, as on stay cables
_WORTH_PROVING = 0.02  # the chance of a fit, were the modes real; proving it takes a second identification


class Alignment(NamedTuple):
    faults: dict[int, ClockFault]  # by column, for each that was moved
    untimed: list[int]  # the columns that were not timed against the others, which matters only beside a fault
    suspected: dict[int, Lateness]  # where there is no fault: by column, what only the mode shapes could prove


def align_clocks(
    samples: Samples, usable: BoolArray, rate_hz: float, pool: Executor, *, modes_are_real: bool
) -> Alignment:
    """Move the columns of (samples, channels) that are out of step, as `move_channels` does.

    `modes_are_real` says that the structure is known to have no complex modes, whose phases could pass for a delay.
    """
    groups = groups_in_step(samples, usable, pool, modes_are_real=modes_are_real)
    timed = _time_channels(samples, groups, rate_hz, Standard(modes_are_real, MAX_CHANCE))
    faults = move_channels(samples, usable, rate_hz, _against_largest_group(timed, len(samples)))
    if not faults:
        timed = _time_channels(samples, groups, rate_hz, Standard(modes_are_real=True, max_chance=_WORTH_PROVING))
    untimed = [column for column in range(samples.shape[1]) if column not in timed]
    return Alignment(faults, untimed, {} if faults else _against_largest_group(timed, len(samples)))


def move_channels(
    samples: Samples, usable: BoolArray, rate_hz: float, lateness: Mapping[int, Lateness]
) -> dict[int, ClockFault]:
    """Undo the lateness of these columns, and return their faults.

    Both arrays are changed in place: rows for which a moved channel has no sample become unusable, and zero.
    """
    shared = np.all([usable, *(still_usable(usable, each) for each in set(lateness.values()))], axis=0)
    if not lateness or 2 * shared.sum() < usable.sum():  # or the channels were hardly recorded at the same time
        return {}
    usable[:] = shared
    for clock in set(lateness.values()):
        columns = [column for column, each in lateness.items() if each == clock]
        moved = advanced(chosen_columns(samples, columns), clock)
        for rows in steps(samples):
            block = samples[rows]
            block[:, columns] = moved[rows]
            samples[rows] = block
    clear_gaps(samples, usable)
    return {column: ClockFault(each.samples / rate_hz, 1e6 * each.drift) for column, each in sorted(lateness.items())}


def _time_channels(samples: Samples, groups: Groups, rate_hz: float, standard: Standard) -> dict[int, Lateness]:
    """The lateness of each channel in the largest set that moves together, against one of its groups."""
    sets: list[_AlignedChannels] = []
    waiting = groups.clear
    while len(waiting) > 1 and len(sets) < _MOST_STARTS and all(len(each) < sum(map(len, waiting)) for each in sets):
        sets.append(_AlignedChannels(samples, waiting[0], rate_hz, standard))
        sets[-1].join(waiting[1:])
        waiting = [group for group in waiting if group[0] not in sets[-1].lateness]
    if not sets:
        return {}
    largest = max(sets, key=len)
    if largest.has_fault and groups.faint:  # the faint channels are worth their time only now
        left_out = [group for group in groups.clear if group[0] not in largest.lateness]
        largest.join(left_out + [[each] for each in groups.faint])
    return largest.lateness


class _AlignedChannels:
    """A set of channels whose lateness is known. It begins as one group, and others join it."""

    def __init__(self, samples: Samples, group: list[int], rate_hz: float, standard: Standard) -> None:
        self._samples, self._rate_hz, self._standard = samples, rate_hz, standard
        self._signals = _few_signals(samples, group, _SIGNALS_OF_ALIGNED)
        self.lateness = dict.fromkeys(group, Lateness())

    def __len__(self) -> int:
        return len(self.lateness)

    @property
    def has_fault(self) -> bool:
        return any(each != Lateness() for each in self.lateness.values())

    def join(self, groups: list[list[int]]) -> None:
        """Add the groups that move with the set. One that does not may do so once another has joined."""
        waiting = [
            (group, Pieces(_few_signals(self._samples, group, _SIGNALS_OF_GROUP), self._rate_hz)) for group in groups
        ]
        while waiting:
            own = Pieces(self._signals, self._rate_hz)
            standard = self._standard._replace(has_fault=self.has_fault)
            findings = [find_lateness(own, pieces, standard) for _, pieces in waiting]
            strongest = max(finding.evidence for finding in findings)
            if not strongest:
                return
            parts = [self._signals]
            for (group, pieces), finding in zip(waiting, findings, strict=True):
                if finding.evidence >= strongest / 2:  # the others are judged better once these have joined
                    self.lateness |= dict.fromkeys(group, finding.lateness)
                    parts.append(advanced(pieces.signals, finding.lateness))
            joined = side_by_side(parts)
            self._signals = _few_signals(joined, list(range(joined.shape[1])), _SIGNALS_OF_ALIGNED)
            waiting = [(group, pieces) for group, pieces in waiting if group[0] not in self.lateness]


def _few_signals(samples: Samples, columns: list[int], most: int) -> Samples:
    return chosen_columns(samples, columns) if len(columns) <= most else principal_signals(samples, most, columns)


def _against_largest_group(lateness: dict[int, Lateness], count: int) -> dict[int, Lateness]:
    """Count from the clock that most channels share, and leave out its channels.

    Of equals, that is the one nearest to the others, and then that of the first channel.
    """

    def agree(one: Lateness, other: Lateness) -> bool:
        return abs(one.samples - other.samples) + abs(one.drift - other.drift) * count / 2 < SMALLEST_OFFSET

    def rank(clock: Lateness) -> tuple[int, float]:
        distance = sum(abs(each.samples - clock.samples) for each in lateness.values())
        return sum(agree(clock, each) for each in lateness.values()), -round(distance, 3)

    common = max((lateness[column] for column in sorted(lateness)), key=rank, default=Lateness())
    return {
        column: Lateness(each.samples - common.samples, each.drift - common.drift)
        for column, each in lateness.items()
        if not agree(each, common)
    }
