"""Faults that show in the raw samples. A channel with many is left out; a few moments are cut out of all channels.

The tests are edgemon's own, and their limits are empirical. A mask is (windows, channels) unless it says otherwise.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from edgemon.conditioning.resolution import Resolution
from edgemon.conditioning.windows import RawWindows, WindowStatistics
from edgemon.support.arrays import BoolArray, FloatArray

_BRIDGED_SHARE = 0.04  # of a window's samples; more missing ones make it a gap
_MAJORITY = 0.5  # of the channels; a fault that more of them have is the logger's, and no single channel is blamed
_MAX_OWN_GAPS = 0.02  # of the windows; a channel that is missing or stuck in more is left out
_MAX_CUT_SHARE = 0.25  # of the record, that the faults of single channels may cost the others
_CUT_REACH = 4  # windows to either side that a cut makes useless, roughly
_CLIPPED_WINDOWS = 8  # a channel that clips in fewer is kept, however short the record
_CLIPPED_SHARE = 0.003  # of the windows; one heavy lorry stays below this
_PILE_UP = 2  # times as many windows at the extreme value as at the next; coarse counts have about as many at both
_SPIKE_SHARE = 0.3  # of the energy of three windows, in one sample: over ten standard deviations
_SPIKY_COUNT = 5  # fewer spikes are cut out, and the channel is kept
_SHARED_SPIKE = 0.2  # of the channels, and at least two; an impact on the deck reaches several, and is no fault
_WILD_FACTOR, _WILD_QUANTILE = 100, 0.99  # a peak so far above the loudest windows is a wrong value, not vibration
_RINGING_FACTOR = 10  # a vibration that dies away passes through the levels between; a wrong value does not


@dataclass(frozen=True)
class Faults:
    reasons: dict[int, str]  # by channel index, for each channel to leave out
    gaps: BoolArray  # (windows,): samples were missing
    corrupt: BoolArray  # (windows,): there are wrong values, which the filter spreads


class Signs(NamedTuple):
    """What each channel shows by itself."""

    lost: BoolArray
    flat: BoolArray
    faint: BoolArray  # within a few steps of the converter
    spikes: BoolArray
    wild: BoolArray
    wrong: BoolArray  # no vibration, or a value that is none; a clipped peak is a true one, only too low
    can_clip: BoolArray  # (channels,)
    missing_share: FloatArray  # (channels,)

    @classmethod
    def of(cls, windows: WindowStatistics, resolution: Resolution) -> Self:
        lost, still = windows.missing > _BRIDGED_SHARE, (windows.highest == windows.lowest) & ~resolution.at_rest
        spikes, wild = _spikes(windows, resolution), _wild_values(windows, resolution)
        wrong = _widen(still | lost, 1) | spikes | wild  # a padded gap begins and ends with a step
        missing_share = windows.missing.mean(axis=0)
        return cls(lost, still & ~lost, resolution.faint, spikes, wild, wrong, resolution.can_clip, missing_share)


class _FaultyChannels:
    """The channels that have been blamed so far. Each keeps the first reason found."""

    def __init__(self, count: int) -> None:
        self.reasons: dict[int, str] = {}
        self.sound = np.ones(count, bool)

    def blame(self, channels: BoolArray, reason: str, amounts: FloatArray) -> None:
        """Blame the marked channels. Each one's entry of `amounts` is formatted into the `reason`."""
        for channel in np.flatnonzero(channels & self.sound).tolist():
            self.reasons[channel] = reason.format(amounts[channel])
        self.sound &= ~channels

    def blame_unless_most(self, channels: BoolArray, reason: str, amounts: FloatArray) -> None:
        if channels.sum() <= _MAJORITY * self.sound.sum():
            self.blame(channels, reason, amounts)

    def in_any_sound(self, mask: BoolArray) -> BoolArray:
        """For each window, whether the mask marks it in a channel that has not been blamed."""
        return np.asarray(mask[:, self.sound].any(axis=1))


def find_faults(windows: RawWindows, signs: Signs) -> Faults:
    """Decide which channels to leave out, and which windows to cut out of the rest."""
    lost, flat, missing_share, flat_share = signs.lost, signs.flat, signs.missing_share, signs.flat.mean(axis=0)
    channels = _FaultyChannels(lost.shape[1])
    channels.blame(lost.sum(axis=0) == len(lost), "missing: {:.0%} of its samples", missing_share)
    channels.blame((lost | flat).sum(axis=0) == len(lost), "dead: its value never changes", flat_share)
    if not channels.sound.any():
        return Faults(channels.reasons, gaps=channels.in_any_sound(lost), corrupt=channels.in_any_sound(flat))

    held = windows.held & ~_widen(~channels.in_any_sound(~signs.faint), 1)
    outage = held | ((lost | flat)[:, channels.sound].mean(axis=1) > _MAJORITY)  # (windows,): the logger's
    most_windows = _MAX_OWN_GAPS * len(lost)
    channels.blame(lost[~outage].sum(axis=0) > most_windows, "missing: {:.1%} of its samples", missing_share)
    channels.blame(flat[~outage].sum(axis=0) > most_windows, "stuck: unchanged {:.0%} of the time", flat_share)

    silent = lost | flat | outage[:, None]
    clipped = _clipped_windows(windows, silent, channels.sound & signs.can_clip)
    often = clipped.sum(axis=0) >= max(_CLIPPED_WINDOWS, _CLIPPED_SHARE * len(clipped))
    channels.blame_unless_most(often, "clipped: at its limit {:.1%} of the time", clipped.mean(axis=0))
    spikes = _lone_spikes(signs.spikes, silent, channels.sound)
    channels.blame_unless_most(spikes.sum(axis=0) >= _SPIKY_COUNT, "spiky: {:.0f} lone spikes", spikes.sum(axis=0))

    # Where most channels clip or spike often, cutting would leave too little, and no channel is better than another.
    glitches = clipped | spikes
    if _cuts_too_much(channels.in_any_sound(glitches)):
        glitches[:] = False
    _blame_for_short_gaps(channels, (lost | flat) & ~outage[:, None])

    gaps = channels.in_any_sound(lost)
    stopped = (held & ~gaps) | channels.in_any_sound(flat)
    corrupt = _widen(stopped, 1) | channels.in_any_sound(glitches | signs.wild)
    return Faults(channels.reasons, gaps=gaps, corrupt=corrupt)


def _clipped_windows(windows: RawWindows, silent: BoolArray, sound: BoolArray) -> BoolArray:
    """Mark the windows in which one of the `sound` channels is at its upper or its lower limit."""

    def at_limits(group: WindowStatistics, channels: slice) -> BoolArray:
        return _piled_up(group.highest, silent[:, channels]) | _piled_up(-group.lowest, silent[:, channels])

    return np.hstack(windows.in_groups(at_limits)) & sound


def _piled_up(extremes: FloatArray, silent: BoolArray) -> BoolArray:
    """Mark the windows that reach a channel's highest value, if far more do so than reach the value just below it."""
    extremes = np.where(silent, -np.inf, extremes)
    at_top = (extremes == extremes.max(axis=0)) & ~silent
    below = np.where(at_top, -np.inf, extremes)
    at_next = (below == below.max(axis=0)) & np.isfinite(below)
    return np.asarray(at_top & (at_top.sum(axis=0) > _PILE_UP * np.maximum(at_next.sum(axis=0), 1)))


def _wild_values(windows: WindowStatistics, resolution: Resolution) -> BoolArray:
    """Mark the windows with a peak far above the loudest, unless the structure rings on, as after an earthquake."""
    loudest = np.maximum(np.quantile(windows.peak, _WILD_QUANTILE, axis=0), resolution.step)
    wild = windows.peak > _WILD_FACTOR * loudest
    ringing = windows.peak > _RINGING_FACTOR * loudest
    for row in reversed(np.flatnonzero(wild[:-1].any(axis=1))):  # backwards, so that a whole run is cleared
        wild[row] &= wild[row + 1] | ~ringing[row + 1]
    return np.asarray(wild)


def _spikes(windows: WindowStatistics, resolution: Resolution) -> BoolArray:
    """A structure rings after it is struck, whereas a spike is a single sample."""
    padded = np.pad(windows.energy + resolution.rounding_energy, ((1, 1), (0, 0)), mode="reflect")
    around = padded[:-2] + padded[1:-1] + padded[2:] - windows.peak**2
    return np.asarray(windows.peak**2 > _SPIKE_SHARE * np.abs(around))


def _lone_spikes(spikes: BoolArray, silent: BoolArray, sound: BoolArray) -> BoolArray:
    """Mark the windows in which one of the `sound` channels has a spike that few others share."""
    spikes = spikes & ~_widen(silent, 1) & sound
    spikes[spikes.sum(axis=1) >= max(2, _SHARED_SPIKE * sound.sum())] = False
    return np.asarray(spikes)


def _blame_for_short_gaps(channels: _FaultyChannels, own_gaps: BoolArray) -> None:
    """Blame the channels with the most gaps, one by one, until those of the rest can be cut out."""
    counts = own_gaps.sum(axis=0)
    while _cuts_too_much(channels.in_any_sound(own_gaps)):
        worst = np.argmax(counts * channels.sound)
        channels.blame(np.arange(len(counts)) == worst, "missing: {:.0f} short gaps", counts)


def _cuts_too_much(windows: BoolArray) -> bool:
    return bool(_widen(windows, _CUT_REACH).mean() > _MAX_CUT_SHARE)


def _widen(marked: BoolArray, reach: int) -> BoolArray:
    """Also mark the `reach` windows before and after each marked one."""
    widened = marked.copy("K")
    for shift in range(1, reach + 1):
        widened[shift:] |= marked[:-shift]
        widened[:-shift] |= marked[shift:]
    return widened
