"""What goes wrong in ten years, done to the real daemon."""

import fcntl
import os
import resource
import shutil
import signal
import socket
import sqlite3
import subprocess
import time
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import psutil
import pytest

from edgemon.monitoring.heartbeat import boot_id
from tests.helpers import FIRST, SECOND, THIRD, Site, small_record, wait_for
from tests.kills import fill_backlog, is_alive, kill_at_random

FAKETIME = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)


@contextmanager
def mounted(folder, size="20m"):
    if subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", folder], capture_output=True).returncode:
        pytest.skip("this user cannot mount a tmpfs")
    try:
        yield
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


@pytest.fixture
def systemd(tmp_path):
    """The environment for a daemon, and a function that counts its heartbeats in so many seconds."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(address := f"\0edgemon-test-{os.getpid()}")
        listener.settimeout(0.05)

        def heartbeats(seconds):
            with suppress(TimeoutError):
                while listener.recv(999):
                    pass
            count, deadline_s = 0, time.monotonic() + seconds
            while time.monotonic() < deadline_s:
                with suppress(TimeoutError):
                    count += listener.recv(999) == b"WATCHDOG=1"
            return count

        yield {"NOTIFY_SOCKET": "@" + address[1:], "WATCHDOG_USEC": "900000"}, heartbeats


@pytest.mark.long
def test_killed_at_random_it_ends_with_what_an_undisturbed_run_stores(site, tmp_path):
    (tmp_path / "calm").mkdir()
    calm = Site(tmp_path / "calm")
    for each in (site, calm):
        fill_backlog(each, 5)
    calm.catch_up()
    met_work, met_worker = kill_at_random(site, 14, seed=0)
    site.run_once()
    assert site.results() == calm.results()
    assert sorted(calm.statuses().values()) == ["done"] * 6 + ["failed"]
    assert (met_work >= 8, met_worker >= 3) == (True, True)


@pytest.mark.long
def test_not_even_a_frozen_worker_outlives_the_daemon_and_no_number_of_kills_fails_a_record(site):
    site.configure(daemon={"max_attempts": 1})
    site.drop(FIRST)
    site.run_once()
    site.drop(SECOND)
    site.drop(THIRD)
    for attempt in range(5):
        site.start()
        child = site.worker()
        child.resume()
        wait_for(lambda child=child: "numpy" in Path(f"/proc/{child.pid}/maps").read_text())
        child.suspend()
        if attempt % 2:
            child.kill()  # as when the whole service is killed
        site.kill()
        wait_for(lambda child=child: not is_alive(child), timeout_s=5)
        lock = Path(f"{site.database}.lock")
        lock.write_text(lock.read_text().replace(boot_id(), "before a reboot"))
    log = site.run_once()
    assert log.count(f"{SECOND}: the last run was cut off") == 1
    assert log.index(f"{THIRD}: 4 min") < log.index(f"{SECOND}: 4 min")  # it might be what takes the machine down
    assert set(site.statuses().values()) == {"done"}


def test_a_worker_that_dies_is_tried_again_with_growing_waits_while_the_queue_goes_on(site):
    site.configure(daemon={"retry_seconds": 0.5})
    site.drop(FIRST)
    site.drop(SECOND)
    site.start()
    for fate in (signal.SIGKILL, signal.SIGSEGV, signal.SIGKILL):
        wait_for(lambda: site.statuses().get(FIRST) == "running")
        child = site.worker()
        child.send_signal(fate)
        with suppress(psutil.NoSuchProcess):
            child.resume()
        wait_for(lambda: site.statuses()[FIRST] != "running")
    site.wait_for_log("failed: the analysis was killed, most likely for lack of memory")
    lines = [line for line in site.log().splitlines() if "deck_" in line]
    for line, words in zip(
        lines, ["(attempt 1 of 3); trying again in 0.5 s", SECOND, "Segm", "3 attempts"], strict=True
    ):
        assert words in line
    assert lines[2].endswith("trying again in 3 s")
    assert site.query("SELECT status, failed_attempts FROM record_log ORDER BY file") == [("failed", 3), ("done", 0)]

    assert site.command("retry").stdout == "1 record queued\n"
    site.wait_for_status(FIRST, "done")
    assert site.query("SELECT reason FROM record_log") == [(None,)] * 2


def test_a_worker_out_of_memory_or_hung_is_retried_and_the_watchdog_is_fed_meanwhile(site, systemd):
    environment, heartbeats = systemd
    site.configure(daemon={"record_timeout_seconds": 8, "retry_seconds": 0})
    site.drop(FIRST)
    site.start(**environment)
    hung = site.worker()
    assert heartbeats(2) >= 3
    site.wait_for_log("record_timeout_seconds (attempt 1 of 3)")
    assert not is_alive(hung)
    starved = site.worker()
    starved.rlimit(resource.RLIMIT_AS, (starved.memory_info().vms + 5_000_000,) * 2)
    starved.resume()
    site.wait_for_log("attempt 2 of 3")
    site.wait_for_status(FIRST, "done")


def test_the_watchdog_starves_when_the_loop_is_stuck(site, systemd):
    environment, heartbeats = systemd
    site.start(**environment)
    assert heartbeats(1.5) >= 2
    # Opening a file on which another process has a lease blocks, like a disk that no longer answers.
    (leased := site.folder / "leased").touch()
    with leased.open() as file:
        fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)  # which is ignored
        fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        leased.rename(f"{site.database}.lock")
        wait_for(lambda: heartbeats(1.5) == 0, timeout_s=20)
    assert site.daemon.poll() is None


def test_a_result_that_cannot_be_stored_leaves_no_part_and_blocks_nothing(site):
    site.configure(daemon={"max_attempts": 1})
    site.run_once()
    site.drop(FIRST)
    with closing(sqlite3.connect(site.database, isolation_level=None)) as connection:
        connection.execute("CREATE TRIGGER fault BEFORE INSERT ON tracks BEGIN SELECT raise(FAIL, 'a fault'); END")
        assert "failed: its result could not be stored" in site.run_once()
        for table in ("modes", "shapes", "analyses", "reference_modes"):
            assert site.query(f"SELECT * FROM {table}") == []


def test_an_inbox_that_appears_late_or_is_replaced_needs_no_rescan(site):
    site.configure(input={"rescan_seconds": 86_400})
    site.inbox.rmdir()
    site.start()
    for times, name in enumerate((FIRST, SECOND), 1):
        site.wait_for_log("cannot read", times)
        assert "cannot read" in site.status()["problems"][0]
        site.drop(name)
        site.wait_for_status(name, "done")
        shutil.rmtree(site.inbox)
    assert site.log().count("the inbox can be read again") == 2


@pytest.mark.long
def test_a_backlog_waits_for_an_inbox_that_goes_away(site):
    for name in (FIRST, SECOND, THIRD):
        site.drop(name)
    site.start()
    child = site.worker()
    away = site.inbox.rename(site.folder / "away")
    child.resume()
    site.wait_for_log("vanished")
    site.wait_for_log("cannot read")
    assert site.statuses() == {FIRST: "failed", SECOND: "waiting", THIRD: "waiting"}
    away.rename(site.inbox)
    wait_for(lambda: site.query("SELECT status FROM record_log") == [("done",)] * 3)


def test_an_inbox_that_is_mounted_over(site):
    site.configure(input={"rescan_seconds": 86_400})
    site.start()
    with mounted(site.inbox):
        site.drop(f"2023/{FIRST}")
        site.wait_for_status(f"2023/{FIRST}", "done")
    site.drop(SECOND)
    site.wait_for_status(SECOND, "done")


def test_a_file_that_raises_no_event_is_found_by_the_rescan(site, tmp_path):
    site.configure(input={"rescan_seconds": 1})
    (site.inbox / FIRST).symlink_to(tmp_path / "elsewhere" / FIRST)
    site.start()
    time.sleep(1.5)
    site.drop(f"../elsewhere/{FIRST}")
    site.wait_for_status(FIRST, "done")


def test_an_unreadable_inbox_or_file_waits_for_its_rights(site):
    site.configure(input={"rescan_seconds": 86_400})
    site.drop(FIRST).chmod(0)
    site.inbox.chmod(0)
    site.start(unprivileged=True)
    site.wait_for_log("Permission denied; check the path")
    site.inbox.chmod(0o755)
    site.wait_for_log(f"cannot read {FIRST} (Permission denied)")
    assert site.statuses() == {}
    (site.inbox / FIRST).chmod(0o644)
    site.wait_for_status(FIRST, "done")


def test_a_full_disk_is_said_once_and_caught_up_with(site, tmp_path):
    (disk := tmp_path / "disk").mkdir()
    site.database = disk / "edgemon.db"
    site.configure(storage={"database": "disk/edgemon.db"})

    def fill():
        with suppress(OSError), (disk / "ballast").open("wb", buffering=0) as file:
            while file.write(bytes(4096)):
                pass

    with mounted(disk, "3m"):
        fill()
        site.start(wait=False)
        site.wait_for_log("the disk is full")
        (disk / "ballast").unlink()
        site.wait_for_log("watching")
        site.drop(FIRST)
        child = site.worker()
        fill()
        child.resume()
        site.drop(SECOND)
        site.wait_for_log("the disk is full", 2)
        status = site.status()
        assert ("disk is full" in status["problems"][0], "only 0 MB" in status["warnings"][0]) == (True, True)
        assert "no room for a backup" in site.command("backup").stderr
        (disk / "ballast").unlink()
        site.wait_for_status(SECOND, "done")
        assert site.statuses() == {FIRST: "done", SECOND: "done"}
        assert [site.log().count(words) for words in ("disk is full", "written again", "Traceback")] == [2, 2, 0]
        site.stop()


@pytest.mark.long
def test_a_database_held_by_a_shell_is_waited_for(site, systemd):
    environment, heartbeats = systemd
    site.run_once()
    with closing(sqlite3.connect(site.database, isolation_level=None)) as shell:
        shell.executescript("BEGIN; SELECT * FROM record_log")  # on a stopped database, even a reader blocks
        site.start(wait=False, **environment)
        site.wait_for_log("locked by another program")
        shell.execute("COMMIT")
        site.wait_for_log("watching")

        shell.executescript("BEGIN; SELECT * FROM record_log")
        site.drop(FIRST)
        site.wait_for_status(FIRST, "done")
        shell.execute("COMMIT").execute("BEGIN IMMEDIATE")
        site.drop(SECOND)
        site.wait_for_log("locked by another program", 2)
        assert heartbeats(2.5) >= 4
        shell.execute("ROLLBACK")
        site.wait_for_status(SECOND, "done")
    assert site.log().count("locked by another program") == 2
    site.stop()


def test_a_database_that_is_removed_while_in_use_ends_the_daemon(site):
    site.start()
    site.database.unlink()
    assert site.daemon.wait(20) == 1
    assert "removed or replaced" in site.log()


@pytest.mark.skipif(not FAKETIME, reason="faketime is not installed")
def test_the_clock_jumps_years_forward_and_back(site, systemd, tmp_path):
    environment, heartbeats = systemd
    clock = tmp_path / "clock"

    def set_clock(moment):
        clock.with_suffix(".new").write_text(f"{(moment - datetime.now(UTC)).total_seconds():+.0f}\n")
        clock.with_suffix(".new").rename(clock)

    set_clock(datetime(2023, 3, 27, 12, tzinfo=UTC))
    fake = {"LD_PRELOAD": str(FAKETIME), "FAKETIME_TIMESTAMP_FILE": str(clock), "FAKETIME_NO_CACHE": "1"}
    site.configure(storage={"backups_kept": 1, "diagnostics_days": 1})
    site.start(**environment, **fake, DONT_FAKE_MONOTONIC="1", NO_FAKE_STAT="1", FAKETIME_FORCE_MONOTONIC_FIX="0")
    for times, (year, name) in enumerate({2040: FIRST, 1971: SECOND}.items(), 1):
        site.drop(name, small_record(year, 120))
        set_clock(datetime(year, 1, 1, 3, 30, tzinfo=UTC) - timedelta(seconds=7))
        site.wait_for_log("the clock jumped " + ("forward" if year > 2023 else "back"))
        assert heartbeats(1.5) >= 2
        site.wait_for_status(name, "done")
        site.wait_for_log("backup written", times)
    site.stop()
    assert [path.name[:19] for path in (site.folder / "backups").glob("*.db")] == ["edgemon-000002-1971"]
    assert site.query("SELECT count(*) FROM record_details WHERE timings_s != '{}'") == [(2,)]
    assert [words for words in ("silent", "ERROR", "attempt") if words in site.log()] == []
