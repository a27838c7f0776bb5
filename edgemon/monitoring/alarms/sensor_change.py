"""The sensor alarm of a change that was found and is corrected for. Channels that changed places share one."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from sqlalchemy import Connection

from edgemon.config import Config
from edgemon.diagnosis.sensors.corrections import Correction
from edgemon.monitoring import messages
from edgemon.monitoring.alarms import lifecycle
from edgemon.monitoring.notices import Notice
from edgemon.store import alarms
from edgemon.store.corrections import DatedCorrection, load_corrections
from edgemon.support.channel_names import channel_key

_ADVICE = "Its shapes are corrected for that. Check it, and see `edgemon sensor`"
_ADVICE_IF_LEFT_OUT = "It is left out of the shapes. Check it and the structure around it, and see `edgemon sensor`"


def update_alarms(connection: Connection, config: Config) -> list[Notice]:
    """An alarm lasts until it is acknowledged, or its channels get another correction."""
    dated = [each for each in load_corrections(connection) if not each.is_withdrawn]
    unmatched = [each for each in alarms.load_alarms(connection, "sensor") if each.cause == "sensor change"]
    notices, news = [], []
    for group in in_groups(dated):
        changes, start_utc = [each.correction for each in group], group[0].from_utc
        keys = {each.key for each in changes}
        end_utc = next(
            (each.from_utc for each in dated if each.correction.key in keys and each.from_utc > start_utc), None
        )
        if group[0].source == "set" or all(each.kind() == "restored" for each in changes):
            continue
        subject = ", ".join(each.channel for each in changes)
        message = f"{describe(changes)}. {_ADVICE if changes[0].reads else _ADVICE_IF_LEFT_OUT}"
        own = (each for each in unmatched if each.subject == subject and lifecycle.overlaps(each, start_utc, end_utc))
        if alarm := next(own, None):
            unmatched.remove(alarm)
            end_utc = alarm.end_utc if alarm.acknowledged_utc else end_utc
            revised = replace(alarm, start_utc=start_utc, end_utc=end_utc, message=message)
            found = lifecycle.revise_alarm(connection, alarm, revised, config)
        else:
            raise_alarm = partial(lifecycle.raise_alarm, connection, "sensor", subject, message, config)
            found = [raise_alarm(start_utc=start_utc, end_utc=end_utc, cause="sensor change")]
        notices += found
        news += found if alarm or not end_utc else []
    gone = [lifecycle.end_alarm(connection, each, each.start_utc, config) for each in unmatched if not each.end_utc]
    messages.post_notification(connection, "sensor", news + gone, config)
    return notices + gone


def in_groups(dated: Sequence[DatedCorrection]) -> list[list[DatedCorrection]]:
    """Those that ever held, in order. Corrections of one time whose channels read each other are a group."""
    groups: list[list[DatedCorrection]] = []
    last = {(each.correction.key, each.from_utc): each for each in dated if not each.is_withdrawn}
    for each in sorted(last.values(), key=dated.index):
        linked = [group for group in groups if any(_are_linked(each, other) for other in group)]
        groups = [group for group in groups if group not in linked]
        groups.append(sorted([each, *(other for group in linked for other in group)], key=dated.index))
    return groups


def describe(changes: Sequence[Correction]) -> str:
    kinds = [each.kind(changes) for each in changes]
    if kinds != ["swapped"] * 2:
        return "; ".join(f"channel {each.channel} {_change(each, changes)}" for each in changes)
    further = [f"{each.channel} {text}" for each in changes if (text := _sign_and_gain(*each.reads.values()))]
    return "; ".join([f"channels {changes[0].channel} and {changes[1].channel} are swapped", *further])


def _are_linked(first: DatedCorrection, second: DatedCorrection) -> bool:
    pairs = (first.correction, second.correction), (second.correction, first.correction)
    together = (first.from_utc, first.source) == (second.from_utc, second.source)
    return together and any(one.key in map(channel_key, other.others) for one, other in pairs)


def _change(change: Correction, among: Sequence[Correction]) -> str:
    match change.kind(among):
        case "restored":
            return "reads as it first did"
        case "moved":
            return "has changed in a way that no gain or turn explains, as a sensor does that is moved or loose"
        case "turned":
            other = max(change.others, key=lambda name: abs(change.reads[name]))
            degrees = math.degrees(math.atan2(change.reads[other], change.reads.get(change.channel, 0)))
            return f"is turned by {degrees:.0f}° towards the direction of {other}"
        case "reversed" | "gain":
            return _sign_and_gain(*change.reads.values())
        case kind:
            further = _sign_and_gain(*change.reads.values())
            verb = "has replaced" if kind == "replaced" else "is swapped into the place of"
            return f"{verb} {change.others[0]}{f', and {further}' * bool(further)}"


def _sign_and_gain(factor: float) -> str:
    parts = ["is reversed"] * (factor < 0) + [f"has a gain of {abs(factor):.3g} times its first"] * (abs(factor) != 1)
    return " and ".join(parts)
