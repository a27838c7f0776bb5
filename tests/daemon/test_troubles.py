"""What is amiss with the machine reaches the log and `status`, and stops nothing that could go on."""

import ctypes
import errno
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from edgemon.monitoring.heartbeat import LAST_ERROR, Heartbeat, read_heartbeat, write_heartbeat
from edgemon.store.sqlite.lock import daemon_lock
from edgemon.support import mounts
from tests.helpers import FIRST, Site, wait_for

FEW_WATCHES = ["unshare", "-Ur", "sh", "-c", 'echo 3 > /proc/sys/user/max_inotify_watches && exec "$@"', "sh"]
REFRESHES = """
import sys, threading, time, psutil
from pathlib import Path
from edgemon.daemon import watcher
from edgemon.intake import troubles
watcher._RETRY_S = 0
refreshed = watcher.Watcher(Path(sys.argv[1]), troubles.Troubles(), print)
for _ in range(40):
    refreshed.refresh()
    print(psutil.Process().num_fds(), threading.active_count())
    time.sleep(0.01)
"""
# Stands before `python -m edgemon ...`: the daily jobs run at once, and a share gets two seconds to answer.
HURRIED_SCRIPT = """
import sys
from edgemon.cli import main
from edgemon.daemon.jobs import daily
from edgemon.support import mounts
daily._CATCH_UP_AFTER_S, mounts.PATIENCE_S = 0, 2
sys.exit(main(sys.argv[4:]))
"""
HURRIED = [sys.executable, "-c", HURRIED_SCRIPT]


@contextmanager
def share_that_does_not_answer(folder):
    """A FUSE mount that nobody serves. Closing the file that is yielded turns each call into an error."""
    if not os.access("/dev/fuse", os.R_OK | os.W_OK):
        pytest.skip("there is no FUSE")
    library = ctypes.CDLL(None)
    with Path("/dev/fuse").open("r+b", buffering=0) as connection:
        options = f"fd={connection.fileno()},rootmode=40000,user_id={os.getuid()},group_id={os.getgid()}"
        if library.mount(b"share", bytes(folder), b"fuse", 0, options.encode()):
            pytest.skip("this user cannot mount")
        try:
            yield connection
        finally:
            connection.close()
            library.umount2(bytes(folder), 2)  # lazily


def test_an_inbox_that_hangs_and_then_fails_stops_neither_the_backup_nor_status(site, monkeypatch):
    monkeypatch.setattr(mounts, "PATIENCE_S", 1)
    (share := site.folder / "share").mkdir()
    site.configure(input={"directory": "share/inbox"})
    with share_that_does_not_answer(share) as connection:
        site.start(prefix=HURRIED)
        site.wait_for_log("backup written")
        site.wait_for_log("does not answer")
        assert "cannot read the inbox" in site.status()["problems"][0]
        connection.close()
        site.wait_for_log("not connected")
    site.drop(f"../share/inbox/{FIRST}")
    site.wait_for_status(FIRST, "done")
    assert site.status()["healthy"]
    site.stop()


@pytest.fixture(scope="module")
def timer_site(tmp_path_factory):
    """A site whose inbox is worked off by `run --once`, so that no daemon is there to tell of it."""
    site = Site(tmp_path_factory.mktemp("timer"))
    site.run_once()
    return site


@pytest.mark.parametrize("number", [errno.EACCES, errno.ESTALE, errno.EIO], ids=errno.errorcode.get)
def test_status_and_the_report_name_an_inbox_that_is_out_of_reach(timer_site, monkeypatch, number):
    assert timer_site.status()["healthy"]
    for name in ("stat", "lstat", "statvfs", "scandir"):

        def failing(path, *arguments, real=getattr(os, name), **options):  # noqa: B008
            if str(path).startswith(str(timer_site.inbox)):
                raise OSError(number, os.strerror(number), path)
            return real(path, *arguments, **options)

        monkeypatch.setattr(os, name, failing)
    cause = f"cannot read the inbox {timer_site.inbox}: {os.strerror(number)}"
    status = timer_site.status()
    assert (status["monitoring"], status["problems"][0].startswith(cause)) == (False, True)
    assert timer_site.command("report").returncode == 0
    assert cause in (timer_site.folder / "report/index.html").read_text()


def test_a_backup_that_fails_is_a_warning_and_one_that_keeps_failing_a_problem_across_restarts(site):
    (site.folder / "disk").touch()
    site.configure(storage={"backup_directory": "disk/backups"})
    site.start(prefix=HURRIED)
    site.wait_for_log("the backup failed")
    status = wait_for(lambda: "the backup failed" in str((status := site.status())["warnings"]) and status)
    assert status["healthy"]

    site.stop()
    site.start()
    status = wait_for(lambda: (status := site.status())["problems"] and status)
    assert (status["monitoring"], status["problems"][0].startswith("the backup keeps failing")) == (True, True)

    site.stop()
    (site.folder / "disk").unlink()
    site.start()
    status = wait_for(lambda: (status := site.status())["healthy"] and status)
    assert (status["warnings"], bool(status["last_backup"])) == ([], True)


def test_a_lock_file_that_is_removed_or_cannot_be_written_is_noticed(site):
    lock = Path(f"{site.database}.lock")
    site.start(unprivileged=True)
    lock.unlink()
    site.wait_for_log("locked anew")
    wait_for(lambda: site.status()["healthy"])
    lock.chmod(0o444)
    site.inbox.rmdir()
    site.wait_for_log("cannot read the inbox")
    site.wait_for_log("edgemon.db.lock: Permission denied")
    recoveries = site.log().count("the sign of life reaches")  # one may have been due while the file was gone
    lock.chmod(0o644)
    site.wait_for_log("the sign of life reaches", times=recoveries + 1)
    assert "cannot read the inbox" in site.status()["problems"][0]


def test_the_error_that_ended_the_daemon_stands_until_a_run_gets_through_its_work(site):
    site.run_once()
    site.configure(tracking={"reference_file": "missing.json"})
    assert site.process("run", "--once").returncode == 1
    [problem] = site.status()["problems"]
    assert (problem.startswith("the daemon is not running; it ended with"), "missing.json" in problem) == (True, True)
    with daemon_lock(site.database):
        assert site.status()["problems"][0].startswith("the daemon is starting again; it ended with")
    site.configure()
    site.start()
    wait_for(lambda: site.status()["healthy"])


def test_a_heartbeat_keeps_every_trouble_however_long_their_messages(tmp_path):
    database = tmp_path / "edgemon.db"
    troubles = dict.fromkeys([LAST_ERROR, *map(str, range(20))], "桥" * 900)
    with daemon_lock(database):
        write_heartbeat(database, Heartbeat(1, False, "", 0, troubles, time.monotonic()))
    kept = read_heartbeat(database).troubles
    assert (kept.keys(), min(map(len, kept.values())) > 40) == (troubles.keys(), True)


def test_past_the_inotify_limit_nothing_leaks_and_the_rescan_finds_the_records(site):
    if subprocess.run([*FEW_WATCHES, "true"], capture_output=True).returncode:
        pytest.skip("this user cannot lower the limit")
    for month in range(12):
        (site.inbox / str(month)).mkdir()
    command = [*FEW_WATCHES, sys.executable, "-c", REFRESHES, site.inbox]
    counts = subprocess.run(command, capture_output=True, check=True).stdout.splitlines()
    assert counts[20:] == [counts[20]] * 20

    site.configure(input={"rescan_seconds": 0.2})
    site.start(prefix=FEW_WATCHES)
    site.wait_for_log("no file events")
    site.drop(f"11/{FIRST}")
    site.wait_for_status(f"11/{FIRST}", "done")
    status = site.status()
    assert (status["healthy"], "no file events" in status["warnings"][0]) == (True, True)
    assert site.log().count("no file events") == 1


def test_an_inbox_that_is_a_link_raises_file_events(site):
    (site.inbox / "2023").mkdir()
    (site.folder / "link").symlink_to(site.inbox)
    site.configure(input={"directory": "link", "rescan_seconds": 86_400})
    site.start()
    wait_for(lambda: site.status()["silent_s"] is not None)  # the first scan is over
    (site.inbox / "2023/a.csv").touch()
    site.wait_for_status("2023/a.csv", "failed")


def test_a_link_in_the_inbox_brings_no_password_into_the_database_or_the_log(site):
    (site.folder / "urls").write_text("json://user:hunter2@127.0.0.1/\n")
    for name in ("deck.csv", "weather.csv"):
        (site.inbox / name).symlink_to("../urls")
    site.configure(notifications={"urls_file": "urls"}, environment={"file": "inbox/weather.csv"})
    said = site.run_once() + str(site.results()) + str(site.status())
    assert ("hunter2" in said, site.statuses()) == (False, {"deck.csv": "failed"})
    assert all(f"{name} leads to a file of passwords" in said for name in ("deck.csv", "weather.csv"))
