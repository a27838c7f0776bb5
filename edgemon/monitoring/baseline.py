"""When the baseline is learnt or extended, and from which records."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from sqlalchemy import Connection

from edgemon.config import Config
from edgemon.diagnosis import growth
from edgemon.diagnosis.baseline import Baseline
from edgemon.diagnosis.climate import DAY_S
from edgemon.diagnosis.learning import FEWEST_RECORDS
from edgemon.errors import TooFewRecordsError
from edgemon.monitoring.judge import Judge, learn_model
from edgemon.monitoring.notices import Notice
from edgemon.monitoring.verdicts import judge_again, update_all_alarms
from edgemon.store import baselines, references, tracks, verdicts
from edgemon.store.baselines import HealthyTime, StoredBaseline
from edgemon.support.arrays import BoolArray
from edgemon.support.blas import one_blas_thread
from edgemon.support.text import counted, listed
from edgemon.support.times import ALL_TIME, EARLIEST_UTC, LATEST_UTC, Period, shifted


@one_blas_thread()
def learn(connection: Connection, period: Period, config: Config) -> list[Notice]:
    """Take this period as healthy, and judge all records against it. Raises `TooFewRecordsError`."""
    return _learn(connection, HealthyTime(period), "learnt from", config)


def relearn(connection: Connection, config: Config) -> list[Notice]:
    """Learn from the same records again, after their tracks have changed."""
    notices = relearn_without_alarms(connection, config)
    return [*notices, *update_all_alarms(connection, config)] if notices else []


def relearn_without_alarms(connection: Connection, config: Config) -> list[Notice]:
    """There is no notice if there is no baseline. Otherwise `update_all_alarms` must follow."""
    if (stored := baselines.current_baseline(connection)) is None:
        return []
    try:
        return [_learn_and_judge(connection, stored.healthy, "learnt from", config)]
    except TooFewRecordsError as error:
        baselines.delete_baselines(connection)
        verdicts.delete_verdicts(connection, ALL_TIME)
        return [Notice(f"the baseline is gone, as {error}; see `edgemon baseline`")]


def learn_if_due(connection: Connection, config: Config) -> list[Notice]:
    """Learn the first baseline once `baseline.learn_after_days` of records are stored.

    The days are counted as records times their usual spacing, so that one wrong date cannot cut the period short.
    """
    days = config.baseline.learn_after_days
    if not days or baselines.current_baseline(connection) is not None:
        return []
    records = tracks.record_times(connection, ALL_TIME)
    if len(records) <= FEWEST_RECORDS:
        return []
    step_s = float(np.median(np.diff([record.middle_s for record in records])))
    wanted = max(round(days * DAY_S / max(step_s, 1)), FEWEST_RECORDS)
    if len(records) < wanted:
        return []
    until_utc = shifted(records[wanted - 1].start_utc, 1)
    try:
        return _learn(connection, HealthyTime(Period(EARLIEST_UTC, until_utc), until_utc), "learnt from", config)
    except TooFewRecordsError:
        return []  # too few of them were tracked; `status` says that there is no baseline


def grow_if_due(connection: Connection, config: Config) -> list[Notice]:
    """Extend a baseline that the daemon learnt by itself, every two weeks of records, until it holds a year."""
    stored = baselines.current_baseline(connection)
    if not (stored and (model := stored.model()) and can_grow(stored, model, config)):
        return []
    step_s = model.span_s / stored.records
    count = tracks.count_records(connection, Period(stored.healthy.period.from_utc, LATEST_UTC))
    if (count - max(stored.records_at_check, stored.records)) * step_s < growth.BLOCK_S:
        return []
    try:
        longer = _extension(connection, stored, step_s, config)
        notices = _learn(connection, longer, "extended by itself to", config) if longer else []
    except TooFewRecordsError:
        notices = []  # the first period's tracks are gone, and the baseline stays as it is
    baselines.note_check(connection, count)
    return notices


def can_grow(stored: StoredBaseline, model: Baseline, config: Config) -> bool:
    return bool(config.baseline.grow and stored.healthy.first_until_utc and model.span_s < growth.FULL_S - DAY_S)


def describe(stored: StoredBaseline, model: Baseline) -> str:
    conditions = "a latent factor, as no measured quantity covers them"
    if model.measured:
        regression = model.measured.regression
        names = [*(model.measured.offsets if regression.lags else ()), *regression.others]
        conditions = f"regression on {listed(names)}"
        if regression.lag is not None:
            at = regression.lags.index(regression.lag)
            conditions += f", {regression.lowest[at]:.0f} to {regression.highest[at]:.0f} °C"
    if model.traffic:
        gauge = "the hour and the weekday" if model.traffic.by_level is None else "the vibration level"
        conditions += f"; traffic by {gauge}"
    period, left_out = stored.healthy.period, stored.healthy.left_out
    without = f", without {counted(len(left_out), 'period')} of doubt" * bool(left_out)
    records, modes = counted(stored.records, "record"), counted(np.isfinite(model.centre_hz).sum(), "mode")
    return f"{records}, {period.from_utc} to {period.until_utc}{without}: {modes}, {conditions}"


def _learn(connection: Connection, healthy: HealthyTime, action: str, config: Config) -> list[Notice]:
    return [_learn_and_judge(connection, healthy, action, config), *update_all_alarms(connection, config)]


def _learn_and_judge(connection: Connection, healthy: HealthyTime, action: str, config: Config) -> Notice:
    reference_ids = list(references.active_names(connection))
    model, starts_utc = learn_model(connection, healthy, reference_ids, config)
    # Records that come later are never part of it, even if the period was given to reach into the future.
    covered = Period(min(starts_utc), min(healthy.period.until_utc, shifted(max(starts_utc), 1)))
    stored = baselines.add_baseline(connection, model, replace(healthy, period=covered), len(starts_utc), reference_ids)
    judge_again(connection, ALL_TIME, config, readings=True, to_the_end=True)
    return Notice(f"baseline {action} {describe(stored, model)}")


def _extension(connection: Connection, stored: StoredBaseline, step_s: float, config: Config) -> HealthyTime | None:
    """The records of the extended baseline. It is None if too few would be new, or while the bridge is in doubt."""
    period, first_until_utc = stored.healthy.period, stored.healthy.first_until_utc
    assert first_until_utc
    if (last := verdicts.last_before(connection, LATEST_UTC)) is None or last.level != "normal":
        return None
    first = learn_model(connection, HealthyTime(Period(period.from_utc, first_until_utc)), stored.reference_ids, config)
    since = Period(first_until_utc, LATEST_UTC)
    observed, levels = (
        Judge(connection, stored, first.model, config).observe(since),
        verdicts.levels_in(connection, since),
    )
    is_later = np.array([record.start_utc >= first_until_utc for record in observed.records], bool)
    later = [record for record in observed.records if record.start_utc >= first_until_utc]
    normal = np.array([levels.get(record.id, "normal") == "normal" for record in later], bool)
    data = observed.data.rows(is_later)
    added = growth.records_to_add(first.model, data, normal, step_s)

    total_s = first.model.span_s + added.sum() * step_s
    if not added.any() or total_s < min(stored.records * step_s + growth.BLOCK_S / 2, growth.FULL_S - DAY_S):
        return None
    starts_utc = [record.start_utc for record in later]
    until_utc = shifted(starts_utc[np.flatnonzero(added)[-1]], 1)
    return HealthyTime(Period(period.from_utc, until_utc), first_until_utc, _gaps(starts_utc, added))


def _gaps(starts_utc: Sequence[str], added: BoolArray) -> list[Period]:
    """The runs of records that were not added, before the last one that was."""
    turns = np.flatnonzero(np.diff(added, prepend=True)).tolist()
    return [Period(starts_utc[first], starts_utc[end]) for first, end in zip(turns[::2], turns[1::2], strict=False)]
