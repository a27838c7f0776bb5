"""The sensor alarm of a thermometer: its readings are impossible or stuck, or have jumped."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

from sqlalchemy import Connection

from edgemon.config import Config
from edgemon.diagnosis import thermometers
from edgemon.diagnosis.climate import DAY_S, Series, thermometers_among
from edgemon.diagnosis.thermometer_jumps import bridge_did_not_follow, is_alone
from edgemon.monitoring import messages
from edgemon.monitoring.alarms import lifecycle
from edgemon.monitoring.judge import Judge
from edgemon.monitoring.notices import Notice
from edgemon.monitoring.observations import Readings, load_readings
from edgemon.store import alarms, environment
from edgemon.store.alarms import Alarm
from edgemon.support.times import Period, shifted, unix_seconds, utc_at

_REACH_S = 10 * DAY_S  # to either side of a change: longer than any fault takes to show
_THERMOMETER, _JUMPED = "thermometer ", " has jumped by "  # the second tells a jump's alarm from the others
_LEFT_OUT = "records are judged without it. Check it and its cable"
_FAULTS = {"impossible": "reads {:g} °C, which cannot be", "stuck": "is stuck at {:g} °C"}


class _Fault(NamedTuple):
    start_utc: str
    end_utc: str | None
    message: str


def update_alarms(
    connection: Connection, changed: Period, judge: Judge | None, config: Config, series: Readings | None = None
) -> list[Notice]:
    """Look for faults around this period. Without a baseline, a lone thermometer's jump cannot be told from weather.

    A caller that has the `series` of all quantities around the period can give them.
    """
    around = Period(shifted(changed.from_utc, -_REACH_S), shifted(changed.until_utc, _REACH_S))
    series = load_readings(connection, around) if series is None else series
    known = [each for each in alarms.load_alarms(connection, "sensor") if each.cause == "thermometer"]
    learnt = judge.model.measured.offsets if judge and judge.model.measured else {}
    names = {*thermometers_among(series, config.environment.temperatures), *learnt, *(each.subject for each in known)}
    sound = {name: thermometers.sound_readings(series[name]) for name in sorted(names & series.keys())}

    notices, news = [], []
    for name in sound:
        own = [each for each in known if each.subject == name]
        of_jumps, others = ([each for each in own if (_JUMPED in each.message) == wanted] for wanted in (True, False))
        is_latest = not environment.has_readings(connection, name, since_utc=around.until_utc)
        for earlier, faults in (
            (others, _faults(name, series[name], others, is_latest)),
            (of_jumps, _jumps(name, sound, of_jumps, judge)),
        ):
            for fault in faults:
                if alarm := next((each for each in earlier if lifecycle.overlaps(each, *fault[:2])), None):
                    found = lifecycle.revise_alarm(connection, alarm, replace(alarm, end_utc=fault.end_utc), config)
                else:
                    raise_alarm = partial(lifecycle.raise_alarm, connection, "sensor", name, fault.message, config)
                    found = [raise_alarm(start_utc=fault.start_utc, end_utc=fault.end_utc, cause="thermometer")]
                notices += found
                news += found if alarm or not fault.end_utc else []
    messages.post_notification(connection, "sensor", news, config)
    return notices


def _faults(name: str, series: Series, earlier: list[Alarm], is_latest: bool) -> list[_Fault]:
    """`is_latest` says whether the series reaches to the last reading, so that a fault at its end still lasts."""
    found = [
        _Fault(
            utc_at(each.from_s),
            None if each.until_s is None else utc_at(each.until_s),
            f"{_THERMOMETER}{name} {_FAULTS[each.kind].format(each.reading_c)}; {_LEFT_OUT}",
        )
        for each in thermometers.faults(series)
        if each.until_s is not None or is_latest
    ]
    # After a pause, the readings of an open fault are no longer among those that were loaded.
    sound_s = thermometers.sound_readings(series)[0]
    for alarm in earlier:
        resumed = alarm.end_utc is None and len(sound_s) > 1 and unix_seconds(alarm.start_utc) < series[0][0]
        if resumed and not any(lifecycle.overlaps(alarm, *each[:2]) for each in found) and series[1].std() > 0:
            found.append(_Fault(alarm.start_utc, utc_at(sound_s[0]), alarm.message))
    return found


def _jumps(name: str, sound: dict[str, Series], earlier: list[Alarm], judge: Judge | None) -> list[_Fault]:
    """A jump is a fault until the next one, the end of a pause in the readings, or a baseline that takes it in."""
    jumps = thermometers.shifts(sound[name])
    ends_utc = list(map(utc_at, [*(each.time_s for each in jumps), *thermometers.resumptions_s(sound[name])]))
    ends_utc += [judge.stored.healthy.period.until_utc] if judge else []

    def ended(start_utc: str, message: str) -> _Fault:
        return _Fault(start_utc, min((each for each in ends_utc if each > start_utc), default=None), message)

    found = [ended(alarm.start_utc, alarm.message) for alarm in earlier if alarm.end_utc is None]
    for jump in jumps:
        time_utc = utc_at(jump.time_s)
        known_utc = {each for alarm in earlier for each in (alarm.start_utc, alarm.end_utc)}
        if time_utc not in known_utc | {each.end_utc for each in found} and _is_a_fault(name, jump, sound, judge):
            advice = "check it, and learn the baseline again if it was replaced"
            found.append(
                ended(time_utc, f"{_THERMOMETER}{name}{_JUMPED}{jump.size_c:+.0f} °C, unlike the bridge; {advice}")
            )
    return found


def _is_a_fault(name: str, jump: thermometers.Jump, sound: dict[str, Series], judge: Judge | None) -> bool:
    if is_alone(jump, sound[name], [series for other, series in sound.items() if other != name]):
        return True
    if not (judge and judge.model.measured and name in judge.model.measured.offsets):
        return False
    data = judge.observe(Period(utc_at(jump.time_s), utc_at(jump.time_s + 2 * judge.model.smoothing.window_s))).data
    return len(data.times_s) > 0 and bridge_did_not_follow(jump, judge.model, data)
