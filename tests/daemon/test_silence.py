"""Only a new record that could be analysed shows that the logger lives."""

import itertools
import shutil
import time
from dataclasses import replace
from types import SimpleNamespace

import pytest

from edgemon.config import load_config
from edgemon.daemon import silence
from edgemon.intake.inbox import Settling
from edgemon.monitoring import queue
from edgemon.store.ledger import Signature
from edgemon.store.sqlite.database import open_for_daemon
from tests.helpers import FIRST, SECOND, wait_for

HOUR_S, SETTLE_S, RECORD_BYTES = 3600, 60, 400_000_000


class Watch:
    """A `SilenceWatch` with a limit of 6 h, on a clock that the test sets."""

    def __init__(self, site, monkeypatch):
        site.configure(input={"settle_seconds": SETTLE_S})
        config, self.now_s = load_config(site.config), 0.0
        monkeypatch.setattr(silence, "time", SimpleNamespace(monotonic=lambda: self.now_s))
        with open_for_daemon(config.storage) as database, database.transaction() as connection:
            self.watch = silence.SilenceWatch(config, connection)
            queue.enqueue(connection, [(FIRST, Signature(RECORD_BYTES, 0))], config.input)
            self.entry = queue.claim_next(connection)

    def queue(self, *paths):
        self.watch.note_queued({path: self.file(self.now_s - SETTLE_S) for path in paths})

    def finish(self, path, record_hours=None, **changes):
        self.watch.note_finished(replace(self.entry, path=path, **changes), record_hours and record_hours * HOUR_S)

    def file(self, changed_s, bytes_per_s=0):
        return Settling(Signature(round(bytes_per_s * changed_s), 0), changed_s, 0, 0)

    def is_silent_at(self, now_s, *settling, may_wait=True):
        self.now_s = now_s
        return self.watch.is_silent(settling, may_wait=may_wait)


@pytest.fixture
def watch(site, monkeypatch):
    return Watch(site, monkeypatch)


@pytest.mark.parametrize("bytes_per_s", [1, RECORD_BYTES / (2 * HOUR_S)], ids=["a log", "as fast as a record"])
def test_a_file_that_grows_for_ever_delays_the_alarm_by_one_settle_time(watch, bytes_per_s):
    watch.queue(FIRST)
    watch.finish(FIRST, record_hours=2)
    times_s = [6 * HOUR_S + after_s for after_s in (-1, 1, SETTLE_S, SETTLE_S + 2, 1e6)]
    verdicts = [watch.is_silent_at(now_s, watch.file(now_s, bytes_per_s)) for now_s in times_s]
    assert verdicts == [False, None, None, True, True]


@pytest.mark.parametrize(("share", "silent_at_hours"), [(1, 49), (0.001, 8)])
def test_a_long_record_that_is_written_in_place_is_awaited_for_twice_its_length(watch, share, silent_at_hours):
    watch.queue(FIRST)
    watch.finish(FIRST, record_hours=24)
    rate = share * RECORD_BYTES / (24 * HOUR_S)
    hours = next(n for n in range(1, 99) if watch.is_silent_at(n * HOUR_S, watch.file(n * HOUR_S, rate)))
    assert hours == silent_at_hours


def test_files_that_reprocess_has_taken_do_not_put_the_alarm_off_for_ever(watch):
    watch.queue("taken")
    assert watch.is_silent_at(7 * HOUR_S) is None
    watch.watch.note_idle(watch.now_s)
    assert watch.is_silent_at(7 * HOUR_S + 1) is True


def test_a_backlog_after_a_power_cut_raises_no_alarm_while_it_is_worked_off(watch):
    assert watch.is_silent_at(30 * HOUR_S, watch.file(30 * HOUR_S)) is None
    watch.now_s += SETTLE_S
    watch.queue("broken", "a", "b")
    watch.finish("broken")
    assert watch.is_silent_at(31 * HOUR_S) is None
    watch.finish("a", record_hours=2)
    assert [watch.is_silent_at(hours * HOUR_S) for hours in (31, 40, 41)] == [False, None, None]
    watch.finish("b", record_hours=2)
    assert watch.is_silent_at(41 * HOUR_S) is True


def test_files_are_not_awaited_from_an_inbox_that_is_out_of_reach(watch):
    watch.queue(FIRST)
    assert watch.is_silent_at(7 * HOUR_S, may_wait=False) is True


def test_only_a_new_record_ends_the_silence(watch):
    assert watch.is_silent_at(7 * HOUR_S) is True
    watch.now_s += HOUR_S
    watch.queue("broken", "new")
    assert watch.is_silent_at(8 * HOUR_S, watch.file(0)) is True
    watch.finish("broken")
    watch.finish("old", record_hours=2, asked_again=True)
    assert watch.is_silent_at(8 * HOUR_S) is True
    watch.finish("new", record_hours=2)
    assert [watch.is_silent_at(hours * HOUR_S) for hours in (8, 13.9, 14.1)] == [False, False, True]


@pytest.mark.long
def test_other_files_neither_hold_off_nor_end_the_alarm_of_a_dead_logger(site):
    site.drop(FIRST)
    site.run_once()
    site.configure(input={"silence_hours": 1 / 3600})
    counter = itertools.count()

    def while_others_write(condition):
        def step():
            with (site.inbox / "weather.csv").open("a") as file:
                file.write("12.5\n")
            if (count := next(counter)) % 20 == 0:
                shutil.copy(site.inbox / FIRST, site.inbox / f"copy{count}_{FIRST}")
                (site.inbox / f"state{count}.csv").touch()
            time.sleep(0.05)
            return condition()

        wait_for(step)

    def alarms():
        return site.query("SELECT end_utc IS NULL FROM alarm_log WHERE kind = 'silence'")

    site.start()
    while_others_write(alarms)
    seen = [site.log().count(words) for words in ("a duplicate", "failed")]
    while_others_write(lambda: site.log().count("a duplicate") > seen[0] + 2 and site.log().count("failed") > seen[1])
    assert alarms() == [(True,)]
    assert any("the logger is silent" in problem for problem in site.status()["problems"])

    site.stop()
    site.configure()
    site.drop(SECOND)
    site.run_once()
    assert alarms() == [(False,)]
