"""What `reprocess` makes of a history: its verdicts, its alarms, and who is told."""

import json
import os
import shutil
import signal
import sqlite3
from contextlib import closing

import pytest

from edgemon.monitoring import accept
from edgemon.monitoring.verdicts import judge_again
from edgemon.simulate.deck import Crack
from tests.decks import A_DAY, HEALTHY, after, deck_site, deliver, start_of, utc_of
from tests.helpers import Site

CRACK, CRACKED = Crack(56, "left", 0.2), after(0, 2 * A_DAY)
ROUTES = {"notifications": {"urls": ["json://localhost/"]}, "mqtt": {"host": "localhost"}}
HEALTH = "SELECT start_utc, level, score, coalesce(shape_score, -1) FROM health ORDER BY 1"
ALARMS = "SELECT alarm_id, kind, start_utc, end_utc, acknowledged_utc, note FROM alarm_log"


@pytest.fixture
def deck(deck, invented):
    """With the files of its healthy records, and those of two days with a crack, which have no results yet."""
    deck_site(deck, input={"settle_seconds": 0}, **ROUTES)
    invented.add_files(deck, range(CRACKED.stop))
    invented.crack, invented.cracked_from = CRACK, HEALTHY
    with closing(sqlite3.connect(deck.database)) as connection, connection:
        for index in range(HEALTHY):
            path = deck.inbox / f"{start_of(index):%Y%m%d_%H%M%S}.npy"
            values = path.stat().st_size, path.stat().st_mtime_ns, index.to_bytes(16), path.name
            connection.execute("UPDATE records SET size_bytes=?, modified_ns=?, content_hash=? WHERE file=?", values)
    return deck


def reprocess(site, *flags):
    finished = site.command("reprocess", *flags)
    assert finished.returncode == 0, finished.stderr
    return finished.stdout


def assert_same_health(found, expected):
    assert [row[:2] for row in found] == [row[:2] for row in expected]
    assert [row[2:] for row in found] == [pytest.approx(row[2:], rel=1e-3) for row in expected]


def test_an_old_alarm_is_that_of_the_daemon_tells_nobody_and_outlasts_a_second_analysis(deck, healthy_deck, invented):
    (deck.folder / "twin").mkdir()
    twin = deck_site(Site(deck.folder / "twin"))
    shutil.copy(healthy_deck, twin.database)
    deliver(twin, CRACKED, CRACK)

    printed = reprocess(deck)
    assert sorted(invented.asked) == list(CRACKED)
    assert printed.startswith("16 records analysed\nalarm 1 (damage) is open since")
    assert_same_health(deck.query(HEALTH), twin.query(HEALTH))
    assert (deck.query(ALARMS), deck.query("SELECT * FROM outbox")) == (twin.query(ALARMS), [])

    assert deck.command("alarm", "acknowledge", 1, "--note", "seen").returncode == 0
    assert deck.command("reference", "rename", "M01", "bending").returncode == 0
    kept = [ALARMS, "SELECT * FROM reference_modes", "SELECT * FROM outbox", "SELECT * FROM success_ratios"]
    before, health = list(map(deck.query, kept)), deck.query(HEALTH)
    invented.factor = 1.02  # a release with another bias, which the old baseline would take for a change
    [(old_hz,)] = deck.query("SELECT avg(frequency_hz) FROM tracked_modes")
    assert reprocess(deck, "--all").startswith("80 records analysed")
    assert deck.query("SELECT avg(frequency_hz) FROM tracked_modes") == [(pytest.approx(1.02 * old_hz),)]
    assert list(map(deck.query, kept)) == before
    assert_same_health(deck.query(HEALTH), health)
    # They are the latest arrivals again, by which lost sensors and tracks are noticed.
    assert deck.query("SELECT count(*), max(asked_again) FROM records") == [(80, 0)]


def test_an_alarm_that_is_open_today_is_announced_once(deck, invented, monkeypatch):
    monkeypatch.setattr("edgemon.monitoring.alarms.announcements.seconds_since", lambda time_utc: 3600)
    reprocess(deck)
    reprocess(deck, "--from", utc_of(CRACKED.stop - 2))
    (_, feed), (title, body) = deck.query("SELECT title, body FROM outbox ORDER BY id")
    assert (json.loads(feed)["event"], title.endswith(": damage alarm"), "ALARM 1" in body) == ("raised", True, True)

    invented.cracked_from = float("inf")
    reprocess(deck, "--from", utc_of(HEALTHY))
    (_, feed), (title, _) = deck.query("SELECT title, body FROM outbox ORDER BY id")[2:]
    assert (json.loads(feed)["event"], title.endswith(": damage alarm ended")) == ("withdrawn", True)


def test_old_records_keep_their_verdicts_until_all_are_judged_at_once_also_after_an_interruption(
    deck, invented, monkeypatch
):
    judged, update_verdicts = [], accept.update_verdicts
    monkeypatch.setattr(accept, "update_verdicts", lambda *given: judged.append(given[1]) or update_verdicts(*given))
    monkeypatch.setattr(
        "edgemon.monitoring.baseline.judge_again",
        lambda *given, **named: judged.append(given[1]) or judge_again(*given, **named),
    )
    health, period = deck.query(HEALTH), ("--from", utc_of(20), "--until", utc_of(40))
    invented.factor = 1.001
    invented.before = lambda index: os.kill(os.getpid(), signal.SIGINT) if index == 30 else None
    finished = deck.command("reprocess", *period)
    assert (finished.returncode, "the same command goes on" in finished.stderr) == (130, True)
    [(left,)] = deck.query("SELECT count(*) FROM record_log WHERE status = 'waiting'")
    assert (0 < left < 20, judged, deck.query(HEALTH)) == (True, [], health)
    assert deck.query("SELECT count(DISTINCT start_utc), count(*) FROM tracked_modes") == [(HEALTHY, 9 * HEALTHY)]

    invented.asked, invented.before = [], lambda index: None
    reprocess(deck, *period)
    assert (sorted(invented.asked), len(judged)) == (list(range(40 - left, 40)), 1)
    assert set(deck.statuses().values()) == {"done"}
    after_run = deck.query(HEALTH)
    assert deck.command("retrack").returncode == 0
    assert after_run != health
    assert_same_health(after_run, deck.query(HEALTH))
    assert list(deck.folder.glob("*.reprocess")) == []


def test_a_record_keeps_its_result_if_the_new_analysis_fails_or_its_file_has_gone(deck, invented):
    modes, health = deck.query("SELECT * FROM tracked_modes"), deck.query(HEALTH)
    (deck.inbox / f"{start_of(6):%Y%m%d_%H%M%S}.npy").unlink()
    invented.before = lambda index: {"answer": json.dumps({"reason": "unusable", "setback": False})}
    printed = reprocess(deck, "--from", utc_of(5), "--until", utc_of(7))
    assert printed.startswith("0 records analysed, 1 failed, 1 skipped")
    assert (deck.query("SELECT * FROM tracked_modes"), deck.query(HEALTH)) == (modes, health)
