"""`edgemon retrack`: it gives what record after record gave, and others can write while it works."""

import shutil
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager

import pytest

from edgemon.config import load_config
from edgemon.monitoring import rebuild, verdicts
from edgemon.simulate.deck import Crack
from edgemon.store import drafts, results
from edgemon.store.environment import store_readings
from edgemon.store.sqlite.database import changing
from tests.decks import HEALTHY, MODES, after, deck_site, deliver, utc_of, wiring_of
from tests.helpers import Site

CRACK, REVERSED = Crack(56, "left", 0.3), wiring_of(ch3={"ch3": -1})
DERIVED = [
    "SELECT reference_id, record_id, mode_id, method FROM tracks ORDER BY mode_id",
    "SELECT mac FROM tracks ORDER BY mode_id",
    "SELECT channel, kind, from_utc, source FROM corrections ORDER BY id",
    "SELECT record_id, level, in_alarm, in_change, score, shape_score FROM verdicts ORDER BY record_id",
    "SELECT id, kind, subject, start_utc, end_utc, message FROM alarms ORDER BY id",
]
# `retrack`, which pauses after the function that its first argument names until it reads a line.
PAUSING = """
import sys
from edgemon.cli import main
from edgemon.store import drafts

def pausing(*arguments, function=getattr(drafts, sys.argv[1])):
    result = function(*arguments)
    print("paused", flush=True)
    sys.stdin.readline()
    return result

setattr(drafts, sys.argv[1], pausing)
sys.exit(main(["retrack", "--config", sys.argv[2]]))
"""


def derived(site):
    return [value for query in DERIVED for row in site.query(query) for value in row]


def assert_same(site, expected):
    assert derived(site) == [pytest.approx(each, rel=1e-4) if isinstance(each, float) else each for each in expected]


def copy_of(site):
    (folder := site.folder / "copy").mkdir()
    shutil.copy(site.database, folder)
    return deck_site(Site(folder))


def meanwhile(monkeypatch, *actions):
    """One action while each draft is being made. Returns a list that gets an entry for each draft."""
    begin, drafted = drafts.begin_draft, []

    def begin_and_act(*arguments):
        draft = begin(*arguments)
        drafted.append(draft)
        for action in actions[len(drafted) - 1 : len(drafted)]:
            action()
        return draft

    monkeypatch.setattr(drafts, "begin_draft", begin_and_act)
    return drafted


def unnoticed_reversal(deck, monkeypatch):
    """Records whose tracks and verdicts `retrack` will change."""
    with monkeypatch.context() as patch:
        patch.setattr("edgemon.monitoring.sensors.changes._Search.look", lambda self: ([], True))
        deliver(deck, after(0, 4), wiring=REVERSED)


@contextmanager
def paused_retrack(site, function):
    command = [sys.executable, "-c", PAUSING, function, site.config]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "paused\n"
            yield process
        finally:
            process.kill()


def test_in_small_parts_and_on_several_cores_it_gives_what_record_after_record_gave(deck, monkeypatch):
    deck.command("retrack")  # the first records were matched while the references were still being refined
    deliver(deck, after(0, 5), wiring=REVERSED)
    deliver(deck, after(5, 17), CRACK, wiring=REVERSED, change=lambda hertz, shapes: (hertz[1:], shapes[1:]))
    assert deck.query("SELECT kind FROM alarms") == [("sensor",), ("damage",), ("tracking",)]
    expected = derived(deck)
    with changing(load_config(deck.config).storage) as connection:
        for statement in (
            "DELETE FROM corrections",
            "DELETE FROM tracks WHERE record_id % 3 = 0",
            "UPDATE tracks SET mac = 0.5 WHERE record_id % 3 = 1",
            "UPDATE tracks SET method = 'guided' WHERE record_id = 5",
            "UPDATE verdicts SET score = 0, shape_score = 0",
        ):
            connection.exec_driver_sql(statement)
    # A part ends between the reversal and its confirmation.
    monkeypatch.setattr("edgemon.monitoring.sensors.changes._RECORDS_A_PART", 13)
    monkeypatch.setattr("edgemon.monitoring.shapes.watch._RECORDS_A_STRETCH", 8)
    monkeypatch.setattr("edgemon.monitoring.judge._RECORDS_A_PIECE", 25)
    monkeypatch.setattr("edgemon.support.processes.cores_to_use", lambda: 2)
    monkeypatch.setattr(threading, "active_count", lambda: 1)
    assert deck.command("retrack").returncode == 0
    assert_same(deck, expected)
    assert deck.query("PRAGMA journal_mode") == [("delete",)]


def test_what_arrives_meanwhile_is_tracked_and_judged_as_if_it_had_come_later(deck, monkeypatch):
    deliver(deck, [*after(0, 2), *after(3, 2)])
    deck.command("retrack")
    other, arrivals = copy_of(deck), [HEALTHY + 2, *after(5, 10)]
    deliver(other, arrivals, CRACK)
    deck_site(deck, notifications={"urls": ["json://localhost"]})  # nothing is sent without a daemon
    drafted = meanwhile(monkeypatch, lambda: deliver(deck, arrivals, CRACK))
    assert "ALARM" not in deck.command("retrack").stdout
    assert_same(deck, derived(other))
    assert (len(drafted), deck.query("SELECT title LIKE '%damage alarm' FROM outbox")) == (1, [(1,)])


def test_a_result_that_is_removed_meanwhile_leaves_no_track_and_no_verdict(deck, monkeypatch):
    unnoticed_reversal(deck, monkeypatch)

    def remove():
        with changing(load_config(deck.config).storage) as connection:
            results.remove_results(connection, [HEALTHY + 4], "replaced")

    meanwhile(monkeypatch, remove)
    assert deck.command("retrack").returncode == 0
    assert deck.query("SELECT max(record_id), count(*) FROM tracks") == [(HEALTHY + 3, MODES * (HEALTHY + 3))]
    assert deck.query("SELECT max(record_id) FROM verdicts") == [(HEALTHY + 3,)]


def test_the_days_whose_readings_change_meanwhile_are_judged_again(deck, monkeypatch):
    def store(**by_index):
        with changing(load_config(deck.config).storage) as connection:
            store_readings(connection, [(utc_of(int(at[1:])), {"air": value}) for at, value in by_index.items()])

    store(r0=1, r16=1, r17=2, r24=3, r40=5)
    meanwhile(monkeypatch, lambda: store(r0=1, r16=2, r17=1, r25=0))
    judge_again, periods = verdicts.judge_again, []
    monkeypatch.setattr(
        verdicts, "judge_again", lambda *given, **options: periods.append(given[1]) or judge_again(*given, **options)
    )
    assert deck.command("retrack").returncode == 0
    assert periods == [(utc_of(16), utc_of(32))]


def test_a_thermometer_that_recovers_meanwhile_has_its_alarm_from_all_readings(deck, monkeypatch):
    def store(indices):
        readings = [(utc_of(at), {"temperature": -127 if 20 <= at < 44 else 10 + at % 8}) for at in indices]
        with changing(load_config(deck.config).storage) as connection:
            store_readings(connection, readings)

    store(range(36))
    meanwhile(monkeypatch, lambda: store(range(36, HEALTHY)))
    assert deck.command("retrack").returncode == 0
    assert deck.query("SELECT subject, start_utc, end_utc FROM alarms") == [("temperature", utc_of(20), utc_of(44))]


@pytest.mark.parametrize("changes", [1, rebuild._DRAFTS])
def test_a_change_of_the_references_meanwhile_is_kept(deck, monkeypatch, changes):
    names = [f"M0{number + 1}" for number in range(changes)]
    drafted = meanwhile(monkeypatch, *(lambda name=name: deck.command("reference", "retire", name) for name in names))
    assert deck.command("retrack").returncode == 0
    assert len(drafted) == min(changes + 1, rebuild._DRAFTS)
    assert deck.query("SELECT name FROM reference_modes WHERE state = 'retired'") == [(name,) for name in names]
    judged = "SELECT json_array_length(reference_ids) FROM baselines ORDER BY id DESC LIMIT 1"
    assert (deck.query(judged), deck.query("SELECT count(*) FROM tracks")) == (
        [(MODES - changes,)],
        [(MODES * HEALTHY,)],
    )


def test_a_database_that_is_moved_meanwhile_is_not_written_to(deck, monkeypatch):
    meanwhile(monkeypatch, lambda: deck.database.rename(deck.folder / "moved.db"))
    finished = deck.command("retrack")
    assert (finished.returncode, "was moved or replaced meanwhile" in finished.stderr) == (1, True)


@pytest.mark.long
def test_a_daemon_starts_and_stores_a_record_meanwhile_and_readers_see_no_part_of_the_draft(deck, monkeypatch):
    unnoticed_reversal(deck, monkeypatch)
    before = derived(deck)
    with paused_retrack(deck, "finish_draft") as retrack:
        assert derived(deck) == before
        deck.start()
        deck.drop(name := "20230410_000000.npy")
        deck.wait_for_status(name, "done")
        assert deck.query("SELECT * FROM corrections") == []
        assert "channel ch3 is reversed" in retrack.communicate("\n")[0]
        assert retrack.returncode == 0
    assert deck.query("SELECT count(*) FROM tracks") == [(MODES * (HEALTHY + 4),)]
    assert (deck.statuses()[name], deck.query("PRAGMA journal_mode")) == ("done", [("wal",)])
    deck.stop()


@pytest.mark.long
@pytest.mark.parametrize("function", ["finish_draft", "put_in_place"])
def test_a_kill_leaves_all_as_it_was(deck, monkeypatch, function):
    unnoticed_reversal(deck, monkeypatch)
    before = derived(deck)
    with paused_retrack(deck, function) as retrack:
        retrack.kill()
        assert retrack.wait() == -signal.SIGKILL
    assert (derived(deck), deck.query("PRAGMA integrity_check")) == (before, [("ok",)])
    assert "channel ch3 is reversed" in deck.command("retrack").stdout
