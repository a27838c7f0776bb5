"""The shock alarm: an earthquake or an impact. It ends with a follow-up that says whether the frequencies came back."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
from sqlalchemy import Connection

from edgemon.analysis.results import RecordResult
from edgemon.config import Config
from edgemon.diagnosis import shocks
from edgemon.diagnosis.climate import DAY_S
from edgemon.monitoring import messages
from edgemon.monitoring.alarms import damage, lifecycle
from edgemon.monitoring.notices import Notice
from edgemon.monitoring.observations import load_observations
from edgemon.monitoring.outcomes import Analysed
from edgemon.store import alarms, baselines, levels, references, verdicts
from edgemon.store.alarms import Alarm
from edgemon.support.arrays import BoolArray
from edgemon.support.text import counted, listed
from edgemon.support.times import LATEST_UTC, Period, format_utc, shifted, unix_seconds

_LATEST_RECORDS, _MOST_RECORDS = 12, 5000  # for a first look, and for the whole history: over a year of 2-hour records
_SAME_SHOCK_S = 600  # its record may be analysed again, or end in the middle of it
_BEFORE_S, _AFTER_S = 7 * DAY_S, DAY_S  # that are compared without a baseline; a whole day cancels the sun's cycle
_FEWEST_RECORDS = 3  # after the shock
_SHAPES_STAYED = "the frequencies have come back, but the mode shapes have not"
_WILL_FOLLOW = "A follow-up will say whether the frequencies came back."


def update_alarms(connection: Connection, record: Analysed, config: Config) -> list[Notice]:
    notices = [
        notice
        for alarm in alarms.load_alarms(connection, "shock", only_open=True)
        if (notice := _follow_up(connection, alarm, record.start_utc, config))
    ]
    if (struck := _struck_channels(connection, record, config)).any():
        levels.mark_shock(connection, record.entry.id)
        notices += _raise(connection, record.result, struck, config)
    messages.post_notification(connection, "shock", notices, config)
    return notices


def _struck_channels(connection: Connection, record: Analysed, config: Config) -> BoolArray:
    result, factor = record.result, config.shock.factor
    peak, background = np.array([(each.peak, each.background) for each in result.levels.values()]).reshape(-1, 2).T
    struck = peak > (config.shock.peak or np.inf)
    if factor and result.levels:
        latest = levels.past_peaks(connection, record.start_utc, list(result.levels), result.unit, _LATEST_RECORDS)
        if not np.all(peak <= factor * latest.highest_ordinary()):  # which spares most records the whole history
            past = levels.past_peaks(connection, record.start_utc, list(result.levels), result.unit, _MOST_RECORDS)
            struck |= shocks.far_above(peak, background, past, factor)
    return np.asarray(struck)


def _raise(connection: Connection, result: RecordResult, struck: BoolArray, config: Config) -> list[Notice]:
    names = [name for name, is_struck in zip(result.levels, struck, strict=True) if is_struck]
    names.sort(key=lambda name: -result.levels[name].peak)
    highest = result.levels[names[0]]
    time_utc = format_utc(result.start + timedelta(seconds=highest.peak_s))
    earlier_s = [unix_seconds(alarm.start_utc) for alarm in alarms.load_alarms(connection, "shock")]
    if any(abs(each - unix_seconds(time_utc)) < _SAME_SHOCK_S for each in earlier_s):
        return []
    peak = f"{highest.peak:.3g} {result.unit or '(unit unknown)'}"
    message = (
        f"a shock at {time_utc} on {counted(len(names), 'channel')} ({listed(names)}), with a peak of {peak} "
        f"on {names[0]}. Look for an earthquake or an impact. {_WILL_FOLLOW}"
    )
    return [lifecycle.raise_alarm(connection, "shock", "", message, config, start_utc=time_utc)]


def _follow_up(connection: Connection, alarm: Alarm, latest_utc: str, config: Config) -> Notice | None:
    if latest_utc <= alarm.start_utc or (finding := _finding(connection, alarm.start_utc, latest_utc)) is None:
        return None
    fallen, text = finding
    ended = replace(alarm, message=alarm.message.replace(_WILL_FOLLOW, f"Follow-up: {text}."))
    alarms.update_alarm(connection, alarm.id, message=ended.message)
    notice = lifecycle.end_alarm(connection, ended, latest_utc, config)
    return Notice(f"{notice.text}; since the shock at {alarm.start_utc}, {text}", is_alarm=fallen)


def _finding(connection: Connection, shock_utc: str, latest_utc: str) -> tuple[bool, str] | None:
    """Whether the frequencies have stayed away, and that in words. It is None while it is too early to say."""
    stored, since = baselines.current_baseline(connection), Period(shock_utc, LATEST_UTC)
    before, last = (verdicts.last_before(connection, time_utc) for time_utc in (shock_utc, shifted(latest_utc, 1)))
    is_judged = stored and stored.healthy.period.until_utc <= shock_utc and last and last.start_utc == latest_utc
    if not (stored and is_judged and last and before and before.level != "alarm" and (model := stored.model())):
        return _finding_without_baseline(connection, shock_utc, latest_utc)
    waited = shifted(shock_utc, model.smoothing.window_s) <= latest_utc
    if last.level != "alarm" and not (waited and len(verdicts.levels_in(connection, since)) >= _FEWEST_RECORDS):
        return None
    changes = damage.changes_in(connection, Period(latest_utc, shifted(latest_utc, 1)))
    if changes or last.level == "alarm":
        changes = changes or damage.changes_in(connection, since)
        return True, f"the frequencies have not come back ({listed(changes)})" if changes else _SHAPES_STAYED
    return False, "the frequencies have come back to what the conditions explain"


def _finding_without_baseline(connection: Connection, shock_utc: str, latest_utc: str) -> tuple[bool, str] | None:
    if latest_utc < shifted(shock_utc, _AFTER_S):
        return None
    names = references.active_names(connection)
    before, after = (
        load_observations(connection, [period], list(names), []).data.frequency_hz
        for period in (Period(shifted(shock_utc, -_BEFORE_S), shock_utc), Period(shock_utc, shifted(latest_utc, 1)))
    )
    if len(after) < _FEWEST_RECORDS:
        return None
    change, fallen = shocks.lasting_change(before, after)
    if np.isnan(change).all():
        return True, "no mode was tracked both before and after it, so it is unknown whether the frequencies came back"
    changes = [f"{name} {100 * change[at]:+.1f} %" for at, name in enumerate(names.values()) if fallen[at]]
    if changes:
        return True, f"the frequencies have not come back ({listed(changes)}, with the weather not allowed for)"
    return False, "the frequencies have come back, to within their scatter in the days before"
