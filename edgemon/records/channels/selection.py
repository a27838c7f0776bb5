"""Chooses the record's channels among a file's series, and the factors that convert them to one unit."""

import json
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TypeVar

from edgemon.errors import RecordError
from edgemon.records.channels.patterns import matches
from edgemon.records.channels.units import quantity_of, si_factor
from edgemon.records.limits import check_columns
from edgemon.records.options import ReadOptions
from edgemon.records.record import Remarks
from edgemon.records.source import Channel, Context
from edgemon.records.timing.rates import RATE_TOLERANCE, StatedRate
from edgemon.support.channel_names import channel_key, numbered_channels
from edgemon.support.text import listed, printable

_T = TypeVar("_T")
# Quantities that can measure a vibration, in order of preference. Only the first that a file has is kept.
_VIBRATION_QUANTITIES = ("acceleration", "voltage", "counts", "velocity", "displacement")
_ELECTRICAL = ("voltage", "current")  # any sensor may give these
# Words in a channel's name that show its quantity when it has no known unit, or an electrical one.
_QUANTITY_WORDS = {
    "temperature": "temp|ptemp|temperature?s?|temperatura|degc",
    "strain": "strains?|microstrain",
    "tilt": "tilts?|inclination|inclinometer",
    "humidity": "humidity",
    "battery voltage": "batt|battery|battv",
}


@dataclass(frozen=True)
class Selection:
    positions: list[int]  # among the channels that the file offers
    names: tuple[str, ...]
    units: tuple[str, ...]
    scales: tuple[float, ...]  # from the config
    factors: tuple[float, ...]  # from each channel's unit to the commonest unit
    rate: StatedRate | None
    why_not_analysable: str | None  # why these channels can be shown but not analysed


def select_channels(offered: Sequence[Channel], context: Context) -> Selection:
    """The files of a window mostly offer the same channels, so the latest choices are kept."""
    keys = context.options.model_dump_json(include={"include", "exclude", "channel_names", "scale", "unit"})
    is_section = bool(context.excerpt and context.excerpt.end_byte)
    if not offered:
        others = listed(f"{name} ({why})" for name, why in context.remarks.other_columns.items())
        raise RecordError("the file holds no series of numbers" + (f", only {others}" if others else ""))
    selection, noticed = _select(tuple(offered), keys, bool(context.remarks.cut_short), is_section)
    context.remarks.guesses += noticed.guesses
    context.remarks.warnings += noticed.warnings
    context.remarks.other_columns |= noticed.other_columns
    return selection


@lru_cache(maxsize=32)
def _select(offered: tuple[Channel, ...], keys: str, is_cut_short: bool, is_section: bool) -> tuple[Selection, Remarks]:
    options, remarks = ReadOptions(**json.loads(keys)), Remarks(cut_short="cut" * is_cut_short)
    check_columns(len(offered))
    chooser = _Chooser(_with_names_and_units(offered, options), options, remarks)
    chooser.apply_patterns()
    why_not_analysable = chooser.keep_vibrations()
    chooser.keep_fastest(any_length=is_section)
    chosen = list(chooser.kept.values())
    if not options.include:
        _refuse_several_nameless_arrays([offered[position] for position in chooser.kept])

    # A channel without a unit is taken to share that of most others.
    common = Counter(si_factor(each.unit) for each in chosen if quantity_of(each.unit)).most_common(1)
    factors = tuple(si_factor(each.unit) / common[0][0] if quantity_of(each.unit) else 1.0 for each in chosen)
    if common and (bare := [each.name for each in chosen if not quantity_of(each.unit)]):
        remarks.guesses.append(f"no known unit for {listed(bare)}: taken to be that of the others")
    repeats = Counter(channel_key(each.name) for each in chosen)
    selection = Selection(
        positions=list(chooser.kept),
        names=tuple(_full_name(each) if repeats[channel_key(each.name)] > 1 else each.name for each in chosen),
        units=tuple(each.unit for each in chosen),
        scales=tuple(_setting_for(options.scale, each) or 1.0 for each in chosen),
        factors=factors,
        rate=next((each.rate for each in chosen if each.rate), None),
        why_not_analysable=why_not_analysable,
    )
    return selection, remarks


class _Chooser:
    """Narrows the channels down step by step, and notes in the remarks why each one was dropped."""

    def __init__(self, channels: list[Channel], options: ReadOptions, remarks: Remarks) -> None:
        self.kept = dict(enumerate(channels))
        self._options, self._remarks = options, remarks

    def apply_patterns(self) -> None:
        names = listed(map(_full_name, self.kept.values()))
        reasons = {}
        for position, channel in self.kept.items():
            if self._options.include and not _matches(self._options.include, channel):
                reasons[position] = "not in input.include"
            elif _matches(self._options.exclude, channel):
                reasons[position] = "in input.exclude"
        if len(reasons) == len(self.kept):
            raise RecordError(f"input.include and input.exclude leave no channel; the file has {names}")
        self._drop(reasons)

    def keep_vibrations(self) -> str | None:
        """Keeps the channels of the preferred quantity, and those whose quantity is unknown.

        If that would leave none, all are kept so that they can be shown, and the reason why they cannot be analysed is
        returned. Channels of one quantity that `input.include` names are analysed anyway.
        """
        quantities = {position: _quantity(channel) for position, channel in self.kept.items()}
        best = next((motion for motion in _VIBRATION_QUANTITIES if motion in quantities.values()), None)
        # If most columns have no unit, those are the sensors, and a voltage or a velocity is the battery or the wind.
        if best != "acceleration" and sum(each is None for each in quantities.values()) > len(quantities) / 2:
            best = None
        wanted = [best, None]
        # A few 4-20 mA loops beside other sensors measure the weather. Where they are the most, they are the sensors.
        counts = Counter(quantities.values())
        if best != "acceleration" and counts["current"] > max(counts[best], counts[None]):
            wanted = [*_ELECTRICAL, None]
        reasons = {
            position: f"{quantity}, {_evidence(self.kept[position], quantity)}"
            for position, quantity in quantities.items()
            if quantity not in wanted
        }
        described = listed(f"{self.kept[position].name} ({reason})" for position, reason in reasons.items())
        if len(reasons) == len(self.kept):
            if self._options.include and len(set(quantities.values())) == 1:
                return None
            return f"no channel is an acceleration: {described}; correct input.unit, or name some in input.include"
        if reasons:
            self._remarks.warnings.append(f"not taken for accelerations: {described}; input.unit corrects a unit")
        self._drop(reasons)
        self._drop_unscaled()
        return None

    def _drop_unscaled(self) -> None:
        """Drops the channels whose scale could not be applied, unless the config gives them one."""
        raw = {
            position: f"{channel.unscaled}; give its input.scale"
            for position, channel in self.kept.items()
            if channel.unscaled and not _setting_for(self._options.scale, channel)
        }
        if raw:
            complaint = f"{listed(self.kept[position].name for position in raw)}: {next(iter(raw.values()))}"
            if len(raw) == len(self.kept):
                raise RecordError(complaint)
            self._remarks.warnings.append(f"left out {complaint}")
            self._drop(raw)

    def keep_fastest(self, *, any_length: bool) -> None:
        """Keeps the channels with the highest sample rate. Where no rate is stated, those are the longest ones.

        `any_length` keeps a short one with a stated rate, whose other samples may lie in the next excerpt.
        """
        rates = [each.rate for each in self.kept.values() if each.rate]
        fastest = max(rates, key=lambda rate: rate.hz, default=None)
        slower = {
            position: f"sampled at {each.rate.hz:g} Hz"
            for position, each in self.kept.items()
            if fastest and each.rate and not fastest.allows(each.rate.hz, RATE_TOLERANCE / 100)
        }
        rest = {position: each for position, each in self.kept.items() if position not in slower}
        longest = max(each.samples or 0 for each in rest.values() if each.rate or not fastest)
        for position, each in rest.items():
            # A channel with a stated rate may end early, and a cut leaves the lengths uneven.
            slack = 0.5 if each.rate or self._remarks.cut_short else 0.01
            if (
                each.samples is not None
                and not (each.rate and any_length)
                and abs(each.samples - longest) > slack * longest
            ):
                slower[position] = f"{each.samples} samples, against {longest}"
        if slower:
            taken = f"{fastest.usual_hz() or fastest.hz:g} Hz" if fastest else f"{longest} samples"
            others = listed(f"{_full_name(self.kept[position])} ({why})" for position, why in slower.items())
            self._remarks.warnings.append(
                f"the file holds several rates or lengths; took the fastest ({taken}) and left out {others}; "
                "input.include chooses otherwise"
            )
            self._drop(slower)

    def _drop(self, reasons: Mapping[int, str]) -> None:
        for position, reason in reasons.items():
            self._remarks.other_columns[_full_name(self.kept.pop(position))] = reason


def _with_names_and_units(offered: Sequence[Channel], options: ReadOptions) -> list[Channel]:
    """Makes the names printable, names or numbers the nameless channels of each group, and applies `input.unit`."""
    nameless = Counter(each.group for each in offered if not each.name.strip())
    given = options.channel_names
    if given and nameless and len(given) not in nameless.values():
        raise RecordError(
            f"input.channel_names has {len(given)} names but the file has {max(nameless.values())} channels"
        )
    numbers = numbered_channels(len(offered))
    seen: Counter[str] = Counter()
    channels = []
    for each in offered:
        name = each.name.strip()
        if not name:
            name = given[seen[each.group]] if len(given) == nameless[each.group] else numbers[seen[each.group]]
            seen[each.group] += 1
        name, group, stated = printable(name), printable(each.group), printable(each.unit.strip())
        is_clean = (name, group, stated) == (each.name, each.group, each.unit)
        channel = each if is_clean else replace(each, name=name, group=group, unit=stated)
        unit = _setting_for(options.unit, channel)
        channels.append(replace(channel, unit=unit, quantity=None) if unit else channel)
    return channels


def _refuse_several_nameless_arrays(chosen: list[Channel]) -> None:
    """Nothing shows whether such arrays are parts of one record, two runs, or raw and filtered data."""
    groups = list(dict.fromkeys(printable(each.group) for each in chosen if not each.name))
    if len(groups) > 1:
        raise RecordError(
            f"the file holds several arrays that could be the record ({listed(groups)}); "
            f'say which with input.include, as in ["{groups[0]}/*"]'
        )


def _quantity(channel: Channel) -> str | None:
    """What the channel measures: as the file states it, else by its unit, else by a word in its name."""
    stated = channel.quantity or quantity_of(channel.unit)
    name = _full_name(channel).casefold()
    if (stated and stated not in _ELECTRICAL) or "acc" in name:
        return stated
    return next(
        (key for key, words in _QUANTITY_WORDS.items() if re.search(rf"(?<![a-z])({words})(?![a-z])", name)), stated
    )


def _evidence(channel: Channel, quantity: str | None) -> str:
    is_by_name = not channel.unit or quantity != quantity_of(channel.unit) in _ELECTRICAL
    return "by its name" if is_by_name else f"in {channel.unit}"


def _full_name(channel: Channel) -> str:
    return f"{channel.group}/{channel.name}" if channel.group else channel.name


def _matches(patterns: Sequence[str], channel: Channel) -> bool:
    return bool(patterns) and matches(patterns, (channel.name, _full_name(channel)))


def _setting_for(table: Mapping[str, _T], channel: Channel) -> _T | None:
    """The value of the last pattern that matches the channel, so that exceptions can follow a general rule."""
    if not table:
        return None
    return next((value for pattern, value in reversed(list(table.items())) if _matches([pattern], channel)), None)
