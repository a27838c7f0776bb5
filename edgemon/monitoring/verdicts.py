"""Keeping the verdicts, and the alarms that follow from them, up to date."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from edgemon.config import Config
from edgemon.diagnosis.climate import DAY_S, HOUR_S
from edgemon.diagnosis.episodes import Episode, State
from edgemon.monitoring.alarms import damage, thermometer
from edgemon.monitoring.judge import Judge, Piece
from edgemon.monitoring.notices import Notice
from edgemon.monitoring.observations import Readings
from edgemon.monitoring.shapes.watch import learn_shapes
from edgemon.store import baselines, placements, references, shapes, verdicts
from edgemon.store.packed import pack_shape_state, unpack_shape_state, unpack_state
from edgemon.store.verdicts import LastVerdict
from edgemon.support.memory import release_freed_memory
from edgemon.support.times import ALL_TIME, EARLIEST_UTC, LATEST_UTC, Period, shifted

_REACH_BACK_S = 6 * HOUR_S  # a reading also serves the records that started shortly before it
_LAST_WEEKS_S = 30 * DAY_S
_CHANGE_DECIMALS = 5
_SAME_SCORE = 1e-3  # its last digits depend on how many records were judged together


class Judged(NamedTuple):
    judge: Judge | None  # None without a baseline
    any_in_alarm: bool  # of the verdicts that were replaced, or of the new ones


def update_verdicts(connection: Connection, changed: Period, config: Config, *, readings: bool = True) -> list[Notice]:
    """Judge the records again that a change of tracks or readings in this period can affect, and update the alarms.

    A caller that knows that no reading has changed turns `readings` off.
    """
    # A single record hardly moves what it is to the verdicts of a year later, but a longer period does.
    is_long = shifted(changed.from_utc, DAY_S) < changed.until_utc
    judged = judge_again(connection, changed, config, readings=readings, to_the_end=is_long)
    return _update_alarms(connection, changed, judged, config)


def judge_again(connection: Connection, changed: Period, config: Config, *, readings: bool, to_the_end: bool) -> Judged:
    """The verdicts of `update_verdicts`, without their alarms."""
    if (stored := baselines.current_baseline(connection)) is None:
        return Judged(None, False)
    judge = Judge.of(connection, stored, config)
    if stored.model() is None:
        baselines.replace_model(connection, judge.model)
    if not shapes.has_shape_baseline(connection):  # the baseline is new, or an earlier release learnt it
        shapes.save_shape_baseline(connection, learn_shapes(connection, stored, judge.model.smoothing.window_s))
        release_freed_memory()

    from_utc = shifted(changed.from_utc, -_REACH_BACK_S if readings and judge.model.measured else 0)
    until_utc = LATEST_UTC if to_the_end else shifted(changed.until_utc, judge.context_s)
    last = verdicts.last_before(connection, until_utc)
    any_in_alarm = _judge_period(judge, Period(from_utc, until_utc))
    if not (to_the_end or _hand_on_the_same(last, verdicts.last_before(connection, until_utc))):
        # Each state follows from the one before, so a change runs on through all later records.
        any_in_alarm |= _judge_period(judge, Period(until_utc, LATEST_UTC))
    return Judged(judge, any_in_alarm)


def update_all_alarms(connection: Connection, config: Config, series: Readings | None = None) -> list[Notice]:
    """After `judge_again` for all time, or once the baseline and its verdicts are gone."""
    if (stored := baselines.current_baseline(connection)) is None:
        return damage.update_alarms(connection, None, config)
    return _update_alarms(connection, ALL_TIME, Judged(Judge.of(connection, stored, config), True), config, series)


def _update_alarms(
    connection: Connection, changed: Period, judged: Judged, config: Config, series: Readings | None = None
) -> list[Notice]:
    notices = thermometer.update_alarms(connection, changed, judged.judge, config, series)
    is_all = changed.from_utc == EARLIEST_UTC
    if judged.judge and (judged.any_in_alarm or is_all):  # which spares a healthy bridge a pass over all its verdicts
        if is_all:
            placements.outdate_placements(connection)
        notices += damage.update_alarms(connection, judged.judge.watch, config)
    return notices


def judge_shapes_again(connection: Connection, config: Config) -> list[Notice]:
    """After a change of the geometry: judge the last weeks again, and place every alarm's damage anew."""
    stored, last = baselines.current_baseline(connection), verdicts.last_before(connection, LATEST_UTC)
    if not (stored and last and shapes.has_shape_baseline(connection)):
        return []
    placements.outdate_placements(connection)
    notices = update_verdicts(connection, Period(shifted(last.start_utc, -_LAST_WEEKS_S), LATEST_UTC), config)
    return notices + damage.update_alarms(connection, Judge.of(connection, stored, config).watch, config)


def _judge_period(judge: Judge, period: Period) -> bool:
    """Replace the period's verdicts. Returns whether any of them, or the one before, was or is in an alarm."""
    active = references.active_names(judge.connection)
    names = [active.get(key, "") for key in judge.stored.reference_ids]
    last = verdicts.last_before(judge.connection, period.from_utc)
    state = _state_after(judge.connection, last, period.from_utc, names)
    shape_state = unpack_shape_state(last and last.packed_shape_state)
    any_in_alarm = verdicts.delete_verdicts(judge.connection, period) or bool(state.episode or shape_state.episode)
    for piece in judge.pieces(period, state, shape_state):
        verdicts.add_verdicts(judge.connection, [_verdict(piece, row, names) for row in piece.judged_rows()])
        any_in_alarm |= any(each.episode for each in piece.verdicts.states)
        any_in_alarm |= any(each.episode for each, _ in piece.shapes.values())
    return any_in_alarm


def _hand_on_the_same(first: LastVerdict | None, second: LastVerdict | None) -> bool:
    if not (first and second and first.packed_shape_state and second.packed_shape_state):
        return first == second
    one, other = unpack_shape_state(first.packed_shape_state), unpack_shape_state(second.packed_shape_state)
    if one.score is not None and other.score is not None and math.isclose(one.score, other.score, abs_tol=_SAME_SCORE):
        return first == second._replace(packed_shape_state=pack_shape_state(replace(other, score=one.score)))
    return first == second


def _state_after(connection: Connection, last: LastVerdict | None, time_utc: str, names: Sequence[str]) -> State:
    if last and last.level == "alarm" and not (last.packed_state or last.packed_shape_state):
        # An earlier release raised it, for a change from what the baseline expects.
        moved = verdicts.latest_moved(connection, Period(EARLIEST_UTC, time_utc))
        if (signature := np.log1p([moved.get(name, 0) for name in names])).any():
            return State(Episode("damage", 0, signature, before=np.zeros(len(names))))
    return unpack_state(last and last.packed_state)


def _verdict(piece: Piece, row: int, names: Sequence[str]) -> verdicts.Verdict:
    found = piece.verdicts
    changes = zip(names, found.moved[row].tolist(), strict=True)
    moved = {name: round(change, _CHANGE_DECIMALS) for name, change in changes if change}
    shape_state, shape_profile = piece.shapes.get(row, (None, None))
    return verdicts.Verdict(
        record_id=piece.records[row].id,
        score=float(found.score[row]),
        threshold=float(found.threshold[row]),
        level=piece.level(row),
        outside_conditions=bool(found.outside[row]),
        model="regression" if found.by_regression[row] else "latent",
        moved=moved or None,
        expected_hz=found.expected_hz[row],
        state=found.states[row],
        shape_state=shape_state,
        shape_profile=shape_profile,
    )
