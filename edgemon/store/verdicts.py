"""The rows of verdicts, which the `health` view shows."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from sqlalchemy import Connection, delete, insert, select, update

from edgemon.diagnosis.episodes import Episode, EpisodeKind, Level, State
from edgemon.diagnosis.shapes.judging import ShapeEpisode, ShapeState
from edgemon.store.packed import pack_shape_state, pack_state, unpack_shape_state, unpack_state
from edgemon.store.tables import records, verdicts
from edgemon.support.arrays import FloatArray
from edgemon.support.times import LATEST_UTC, Period

_FROM = "FROM records r CROSS JOIN verdicts v ON v.record_id = r.id"
_FLAGS = {"damage": "in_alarm", "change": "in_change"}
_TURNS = f"""SELECT start_utc, state, shape_state FROM (
    SELECT r.start_utc, r.id, {{flag}} AS now, lag({{flag}}, 1, 0) OVER (ORDER BY r.start_utc, r.id) AS earlier {_FROM}
) CROSS JOIN verdicts ON record_id = id WHERE now != earlier ORDER BY start_utc"""
# A state may hold NaN, which SQLite does not take for JSON, so an episode is known by the text of its time.
_RAISED = "substr({0}, instr({0}, 'raised_s'), 24)"
_BEGINNINGS = f"""SELECT min(r.start_utc), v.state, v.shape_state {_FROM}
                  WHERE r.start_utc > ? AND r.start_utc < ? AND v.in_alarm
                  GROUP BY {_RAISED.format("v.state")}, {_RAISED.format("v.shape_state")} ORDER BY 1"""
_LATEST_MOVED = """SELECT moved FROM health WHERE start_utc >= ? AND start_utc < ? AND moved IS NOT NULL
                   ORDER BY start_utc DESC LIMIT 1"""
_LAST_BEFORE = f"""SELECT r.start_utc, v.level, v.state, v.shape_state {_FROM}
                   WHERE r.start_utc < ? ORDER BY r.start_utc DESC LIMIT 1"""
_PROFILES = f"""SELECT strftime('%s', r.start_utc) + 0, v.shape_profile {_FROM}
                WHERE v.shape_profile IS NOT NULL ORDER BY r.start_utc"""
_LARGEST_Z = 1e4  # fits half precision
_LEVELS = f"SELECT r.id, v.level, v.shape_state {_FROM} WHERE r.start_utc >= ? AND r.start_utc < ?"


@dataclass(frozen=True)
class Verdict:
    record_id: int
    score: float
    threshold: float
    level: Level
    outside_conditions: bool
    model: Literal["regression", "latent"]
    moved: Mapping[str, float] | None  # relative changes by mode, if the record deviates
    expected_hz: FloatArray  # for each of the baseline's modes
    state: State
    shape_state: ShapeState | None  # None if there is no baseline for shapes
    shape_profile: FloatArray | None


class LastVerdict(NamedTuple):
    start_utc: str
    level: Level
    packed_state: str | None  # None in the usual state, and in the rows of formats before 0006
    packed_shape_state: str | None


class AlarmRun(NamedTuple):
    """Successive verdicts that are in an alarm of one kind."""

    start_utc: str
    end_utc: str | None  # the start of the first record after them; None if they reach to the latest
    episode: Episode | None  # None if only the shapes raised it, or a release before format 0006 did
    shape_episode: ShapeEpisode | None = None


def add_verdicts(connection: Connection, added: Sequence[Verdict]) -> None:
    pack_shapes = lru_cache(maxsize=1)(pack_shape_state)  # the records between two checks share one state
    rows = [
        vars(each)
        | {
            "in_alarm": each.level == "alarm",
            "in_change": each.state.episode is not None and each.state.episode.kind == "change",
            "moved": None if each.moved is None else json.dumps(each.moved, ensure_ascii=False),
            "expected_hz": each.expected_hz.astype("<f4").tobytes(),
            "state": pack_state(each.state),
            "shape_score": each.shape_state and each.shape_state.score,
            "shape_state": each.shape_state and pack_shapes(each.shape_state),
            "shape_profile": None if each.shape_profile is None else _pack_profile(each.shape_profile),
        }
        for each in added
    ]
    if rows:
        connection.execute(insert(verdicts), rows)


def delete_verdicts(connection: Connection, period: Period) -> bool:
    """Delete the period's verdicts, and return whether any of them was in an alarm."""
    within = select(records.c.id).where(records.c.start_utc >= period.from_utc, records.c.start_utc < period.until_utc)
    in_period = verdicts.c.record_id.in_(within)
    any_in_alarm = any(connection.scalars(select(verdicts.c.in_alarm + verdicts.c.in_change).where(in_period)).all())
    connection.execute(delete(verdicts).where(in_period))
    return any_in_alarm


def hand_over(connection: Connection, earlier_ids: Sequence[int], record_id: int) -> None:
    """Give a record the verdict of one that it replaces, until it is judged itself."""
    for earlier_id in earlier_ids[:1]:
        connection.execute(update(verdicts).where(verdicts.c.record_id == earlier_id).values(record_id=record_id))


def last_before(connection: Connection, time_utc: str) -> LastVerdict | None:
    row = connection.exec_driver_sql(_LAST_BEFORE, (time_utc,)).first()
    return LastVerdict(*row) if row else None


def levels_in(connection: Connection, period: Period) -> dict[int, Level]:
    """By the id of the record."""
    return {row.id: row.level for row in connection.exec_driver_sql(_LEVELS, tuple(period))}


def shape_states_in(connection: Connection, period: Period) -> dict[int, ShapeState]:
    """By the id of the record."""
    rows = connection.exec_driver_sql(_LEVELS, tuple(period))
    return {row.id: unpack_shape_state(row.shape_state) for row in rows}


def alarm_runs(connection: Connection, kind: EpisodeKind) -> list[AlarmRun]:
    turns = connection.exec_driver_sql(_TURNS.format(flag=_FLAGS[kind])).all()
    ends_utc = [*(time_utc for time_utc, *_ in turns[1::2]), None]
    return [
        AlarmRun(start_utc, end_utc, unpack_state(state).episode, unpack_shape_state(shape_state).episode)
        for (start_utc, state, shape_state), end_utc in zip(turns[::2], ends_utc, strict=False)
    ]


def stages_of(connection: Connection, run: AlarmRun) -> list[AlarmRun]:
    """The rest of a run of damage, from each record at which one of its episodes begins or ends."""
    rows = connection.exec_driver_sql(_BEGINNINGS, (run.start_utc, run.end_utc or LATEST_UTC))
    return [
        AlarmRun(start_utc, run.end_utc, unpack_state(state).episode, unpack_shape_state(shape_state).episode)
        for start_utc, state, shape_state in rows
    ]


def latest_moved(connection: Connection, period: Period) -> dict[str, float]:
    """The relative changes of frequency, by mode, in the period's last verdict that deviates."""
    return dict(json.loads(connection.exec_driver_sql(_LATEST_MOVED, tuple(period)).scalar() or "{}"))


def shape_profiles(connection: Connection, places: int) -> tuple[FloatArray, FloatArray]:
    """Their times, and the (times, places) of z."""
    rows = [row for row in connection.exec_driver_sql(_PROFILES) if len(row[1]) == 2 * places]
    z = np.frombuffer(b"".join(packed for _, packed in rows), "<f2").reshape(len(rows), places)
    return np.array([time_s for time_s, _ in rows], float), z.astype(np.float32)


def delete_shape_profiles(connection: Connection) -> None:
    connection.execute(update(verdicts).where(verdicts.c.shape_profile.is_not(None)).values(shape_profile=None))


def _pack_profile(z: FloatArray) -> bytes:
    return np.clip(z, -_LARGEST_Z, _LARGEST_Z).astype("<f2").tobytes()
