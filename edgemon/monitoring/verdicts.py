"""Keeping the verdicts, and the alarms that follow from them, up to date."""

from collections.abc import Sequence

import numpy as np
from sqlalchemy import Connection

from edgemon.config import Config
from edgemon.diagnosis.climate import DAY_S, HOUR_S
from edgemon.diagnosis.episodes import Episode, State
from edgemon.monitoring.alarms import damage, thermometer
from edgemon.monitoring.judge import Judge, Piece
from edgemon.monitoring.notices import Notice
from edgemon.monitoring.shapes.watch import learn_shapes
from edgemon.store import baselines, placements, references, shapes, verdicts
from edgemon.store.packed import unpack_shape_state, unpack_state
from edgemon.store.verdicts import LastVerdict
from edgemon.support.times import EARLIEST_UTC, LATEST_UTC, Period, shifted

_REACH_BACK_S = 6 * HOUR_S  # a reading also serves the records that started shortly before it
_LAST_WEEKS_S = 30 * DAY_S
_CHANGE_DECIMALS = 5


def update_verdicts(connection: Connection, changed: Period, config: Config) -> list[Notice]:
    """Judge the records again that a change of tracks or readings in this period can affect."""
    if (stored := baselines.current_baseline(connection)) is None:
        return thermometer.update_alarms(connection, changed, None, config)
    judge = Judge.of(connection, stored, config)
    if stored.model() is None:
        baselines.replace_model(connection, judge.model)
    if not shapes.has_shape_baseline(connection):  # the baseline is new, or an earlier release learnt it
        shapes.save_shape_baseline(connection, learn_shapes(connection, stored, judge.model.smoothing.window_s))
    if changed.from_utc == EARLIEST_UTC:
        placements.outdate_placements(connection)

    # A single record hardly moves what it is to the verdicts of a year later, but a longer period does.
    is_long = shifted(changed.from_utc, DAY_S) < changed.until_utc
    until_utc = LATEST_UTC if is_long else shifted(changed.until_utc, judge.context_s)
    last = verdicts.last_before(connection, until_utc)
    any_in_alarm = _judge_period(judge, Period(shifted(changed.from_utc, -_REACH_BACK_S), until_utc))
    if verdicts.last_before(connection, until_utc) != last and not is_long:
        # Each state follows from the one before, so a change runs on through all later records.
        any_in_alarm |= _judge_period(judge, Period(until_utc, LATEST_UTC))
    notices = thermometer.update_alarms(connection, changed, judge, config)
    if any_in_alarm or changed.from_utc == EARLIEST_UTC:  # which spares a healthy bridge a pass over all its verdicts
        notices += damage.update_alarms(connection, judge.watch, config)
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
