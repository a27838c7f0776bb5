"""The damage alarm and the change alarm: one for each cause that the verdicts show, in frequencies or in shapes.

Verdicts can be revised, also in the past, so these alarms are compared with the whole history each time. A run that a
new baseline shifts a little stays the same alarm, with its id and its acknowledgement.
"""

from dataclasses import replace
from functools import partial

from sqlalchemy import Connection

from edgemon.config import Config
from edgemon.diagnosis.climate import DAY_S
from edgemon.diagnosis.episodes import EpisodeKind, continues
from edgemon.monitoring import messages
from edgemon.monitoring.alarms import lifecycle
from edgemon.monitoring.notices import Notice
from edgemon.monitoring.shapes.placing import describe_placement, has_moved, placement_of
from edgemon.monitoring.shapes.watch import ShapeWatch
from edgemon.store import alarms, placements, verdicts
from edgemon.store.placements import StoredPlacement
from edgemon.store.verdicts import AlarmRun
from edgemon.support.text import listed
from edgemon.support.times import LATEST_UTC, Period, shifted, unix_seconds, utc_at

_FALLEN = "frequencies have fallen beyond what the conditions explain"
_SHAPES_CHANGED = "mode shapes have changed as a local loss of stiffness changes them"
_STAYED_AWAY = "frequencies have stayed away from what the conditions explain"
_ADVICE = {
    "damage": "This calls for an inspection; it is no verdict on safety.",
    "change": "This is no clear sign of damage. "
    "A bearing, new surfacing or the tracking may be the cause, and is worth a look.",
}
_MODES_NOTIFIED = 5
_FURTHER_AFTER_S = 2 * DAY_S  # from the start of an alarm; an onset is not known better than that


def update_alarms(connection: Connection, watch: ShapeWatch | None, config: Config) -> list[Notice]:
    return [*_update_kind(connection, "change", None, config), *_update_kind(connection, "damage", watch, config)]


def changes_in(connection: Connection, period: Period) -> list[str]:
    """Each mode that has moved in the period's last deviating record, and by how much; the largest change first."""
    largest_first = sorted(verdicts.latest_moved(connection, period).items(), key=lambda item: -abs(item[1]))
    return [f"{name} {100 * change:+.1f} %" for name, change in largest_first]


def _update_kind(connection: Connection, kind: EpisodeKind, watch: ShapeWatch | None, config: Config) -> list[Notice]:
    unmatched = alarms.load_alarms(connection, kind)
    notices, news = [], []
    runs = _by_cause(verdicts.alarm_runs(connection, kind))
    for run in _with_further_damage(connection, runs) if kind == "damage" else runs:
        alarm = next((each for each in unmatched if lifecycle.overlaps(each, run.start_utc, run.end_utc)), None)
        earlier = placements.load_placement(connection, alarm.id) if alarm else None
        is_older = not (run.episode or run.shape_episode)  # an earlier release's alarm keeps its words
        placed = None if is_older else placement_of(connection, run, watch, earlier)
        message, brief = _messages(connection, kind, run, placed)
        if alarm:
            unmatched.remove(alarm)
            if placed != earlier:
                placements.save_placement(connection, alarm.id, placed)
            message = alarm.message if is_older else message
            revised = replace(alarm, message=message, start_utc=run.start_utc, end_utc=run.end_utc)
            of_run = lifecycle.revise_alarm(connection, alarm, revised, config)
            if not (of_run or run.end_utc) and placed and has_moved(earlier, placed):
                of_run = [Notice(f"ALARM {alarm.id} ({kind}) since {run.start_utc}: {message}", is_alarm=True)]
        else:
            raise_alarm = partial(lifecycle.raise_alarm, connection, kind, "", message, config)
            of_run = [raise_alarm(start_utc=run.start_utc, end_utc=run.end_utc, placement=placed)]
        notices += of_run
        if alarm or not run.end_utc:  # an alarm that is over by the time it is found is only history, and wakes nobody
            news += [notice._replace(text=notice.text.replace(message, brief)) for notice in of_run]
    withdrawn = []
    for alarm in (each for each in unmatched if each.end_utc is None):
        placements.save_placement(connection, alarm.id, None)
        withdrawn.append(lifecycle.withdraw_alarm(connection, alarm, config))
    messages.post_notification(connection, kind, news + withdrawn, config)
    return notices + withdrawn


def _messages(
    connection: Connection, kind: EpisodeKind, run: AlarmRun, placed: StoredPlacement | None
) -> tuple[str, str]:
    """In full, and for a notification. That loses its middle if it is too long, so the place comes last there."""
    # A day into the alarm, the window holds only records from after a step, and so shows its full size.
    first_day = Period(run.start_utc, min(run.end_utc or LATEST_UTC, shifted(run.start_utc, DAY_S)))
    changes = changes_in(connection, first_day)
    if kind == "change" or not run.shape_episode or (run.episode and run.episode.kind == "damage"):
        onset = _onset(run.episode.onset_s, run.episode.gradual) if run.episode else ""
        cause = f"{_FALLEN if kind == 'damage' else _STAYED_AWAY}{onset}: "
    else:
        cause = _SHAPES_CHANGED + _onset(run.shape_episode.onset_s, gradual=False)
        cause += "; frequencies: " if changes else ""
    whole, brief = f"{cause}{', '.join(changes)}.", f"{cause}{listed(changes, _MODES_NOTIFIED)}."
    if placed is None:
        return f"{whole} {_ADVICE[kind]}", f"{brief} {_ADVICE[kind]}"
    return (
        f"{whole} {describe_placement(placed.placement)} {_ADVICE[kind]}",
        f"{brief} {_ADVICE[kind]} {describe_placement(placed.placement, brief=True)}",
    )


def _by_cause(runs: list[AlarmRun]) -> list[AlarmRun]:
    """Join each run to the one before, if it is the same change that has come back."""
    joined: list[AlarmRun] = []
    for run in runs:
        last = joined[-1] if joined else None
        if (
            last
            and last.episode
            and last.end_utc
            and run.episode
            and continues(run.episode, last.episode, unix_seconds(last.end_utc))
        ):
            joined[-1] = last._replace(end_utc=run.end_utc)
        else:
            joined.append(run)
    return joined


def _with_further_damage(connection: Connection, runs: list[AlarmRun]) -> list[AlarmRun]:
    """A step that comes during an alarm gets its own, so that a small crack cannot hide a larger damage after it."""
    found: list[AlarmRun] = []
    for run in runs:
        found.append(run)
        for stage in verdicts.stages_of(connection, run):
            after_s, episode = unix_seconds(found[-1].start_utc) + _FURTHER_AFTER_S, stage.episode
            if stage.shape_episode and (stage.shape_episode.onset_s or 0) > after_s:
                found.append(stage._replace(episode=None))
            elif stage.shape_episode and episode and episode.kind == "damage" and not episode.gradual:
                found += [stage._replace(shape_episode=None)] * ((episode.onset_s or 0) > after_s)
    return found


def _onset(onset_s: float | None, gradual: bool) -> str:
    if onset_s is None:
        return ""
    onset_utc = utc_at(onset_s)
    return (
        f", in a slow drift since about {onset_utc[:10]}" if gradual else f", in a step at about {onset_utc[:13]}:00Z"
    )
