"""Runs the daemon once for each of its file operations, with that operation failing, and prints what came of it.

    python -m tests.daemon.fault_trials FOLDER ERRNO_NAME [SEED]

Hundreds of daemons must start in seconds. So each is forked from this process, waits for hundredths of a second where
it would wait for minutes, and reads each record itself but takes the modes from the first, undisturbed run.
"""

import errno
import gc
import json
import mmap
import os
import random
import shutil
import signal
import sys
import time
import traceback
from collections import Counter
from pathlib import Path

import prometheus_client  # noqa: F401 - or each daemon imports it anew
import sqlalchemy

from edgemon.cli import main
from edgemon.daemon import life_signs, scans, service, startup, watcher
from edgemon.daemon.jobs import analysis, backup, daily
from edgemon.errors import EdgemonError, SetbackError
from edgemon.intake import context, environment_file
from edgemon.monitoring import status
from edgemon.records.opening import open_record
from edgemon.records.options import ReadOptions
from edgemon.store.sqlite import database
from edgemon.workers import analysis as worker
from edgemon.workers import analysis_main
from tests.faults import Operation, intercept
from tests.helpers import FIRST, SECOND, THIRD, Site, small_record

PATIENCE_S = 60
SHORT_WAITS = {
    service: ["_TICK_S", "RETRY_WRITE_S"],
    scans: ["_EVENT_SCAN_INTERVAL_S"],
    context: ["RETRY_WRITE_S"],
    startup: ["RETRY_WRITE_S"],
    life_signs: ["_RETRY_S"],
    watcher: ["_RETRY_S"],
    analysis: ["_INBOX_PAUSE_S"],
    backup: ["_FIRST_RETRY_S", "_LATER_RETRY_S"],
    daily: ["_CATCH_UP_AFTER_S", "_RETRY_S"],
    environment_file: ["_RETRY_S"],
}
SQLITE_CAUSES = "disk I/O error", "read error", "disk is full", "unable to open database file", "readonly database"
DISKS = "inbox", "data", "backups", ""
replies = {}


def answer_in_process(module, request, timeout_s, pause):
    path = Path(json.loads(request)["path"])
    try:
        with open_record(path, ReadOptions(sample_rate_hz=125)) as record:
            list(record.blocks)
    except EdgemonError as error:
        return {"reason": str(error), "setback": isinstance(error, SetbackError)}
    return replies[path.name]


class Trial(Site):
    """A site that has one record, and whose daemon meets a fault whenever `fails(operation)` returns an errno."""

    def __init__(self, folder, template=None):
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        super().__init__(folder)
        self.database, self.log_file = folder / "data/edgemon.db", folder.with_suffix(".log")
        self.log_file.write_text("")
        self.configure(
            input={"settle_seconds": 0, "rescan_seconds": 0.1},
            storage={"database": "data/edgemon.db", "backup_directory": "backups"},
            environment={"file": "weather.csv"},
            metrics={"file": "edgemon.prom", "interval_seconds": 1},
            daemon={"retry_seconds": 0},
        )
        self.flags = mmap.mmap(-1, 2)  # shared with the daemon: whether the fault has struck, and is lifted
        self.pid = self.exit_status = None
        if template:
            self.database.parent.mkdir()
            shutil.copy(template, self.database)
            (folder / "weather.csv").write_text("time,air [°C]\n2023-03-27T15:00Z,12\n")

    def add(self, name):
        self.drop(f".{name}", small_record([FIRST, SECOND, THIRD].index(name), 120)).rename(self.inbox / name)

    def start(self, fails):
        def decide(operation):
            number = None if self.flags[1] else fails(operation)
            self.flags[0] |= bool(number)
            return number

        self.exit_status, self.pid = None, os.fork()
        if not self.pid:
            exit_status = 70
            try:
                os.dup2(os.open(self.log_file, os.O_WRONLY | os.O_APPEND), 2)
                intercept(self.folder, decide)
                exit_status = main(["run", "--config", str(self.config)])
            except BaseException:
                traceback.print_exc()
            finally:
                os._exit(exit_status)

    def has_exited(self):
        if self.exit_status is None and (ended := os.waitpid(self.pid, os.WNOHANG))[0]:
            self.exit_status = os.waitstatus_to_exitcode(ended[1])
        return self.exit_status is not None

    def stop(self):
        if not self.has_exited():
            os.kill(self.pid, signal.SIGTERM)
            self.wait("it does not stop", self.has_exited)

    def kill(self):
        if self.pid and not self.has_exited():
            os.kill(self.pid, signal.SIGKILL)
            os.waitpid(self.pid, 0)

    def wait(self, complaint, condition):
        deadline_s = time.monotonic() + PATIENCE_S
        while not (value := condition()):
            assert time.monotonic() < deadline_s, complaint
            time.sleep(0.02)
        return value

    def said(self):
        """The exit status of `status`, and all that it says is amiss."""
        finished = self.command("status", "--json")
        warnings = json.loads(finished.stdout)["warnings"] if finished.stdout else []
        return finished.returncode, "\n".join([finished.stderr, *warnings]).strip()

    def has_analysed(self, name):
        return f"{name}: 2 min record analysed" in self.log()

    def has_done_all(self):
        written = (self.folder / "edgemon.prom").exists() and any(self.folder.glob("backups/*.db"))
        return written and self.has_analysed(SECOND) and self.has_analysed(THIRD) and self.readings()

    def has_overcome(self, causes):
        """The cause was logged, and a further try did without the operation, maybe before `status` was read."""
        if not (self.flags[0] and any(cause in self.log() for cause in causes)):
            return False
        self.flags[0] = False
        time.sleep(0.3)  # several of the daemon's shortened waits
        strikes_still, self.flags[0] = self.flags[0], True
        return not strikes_still

    def readings(self):
        return self.query("SELECT * FROM environment")

    def stored(self):
        """Without the MACs and the references, which are still being learnt and so depend on the order of analysis."""
        records, modes, tracked, ratios, *others = self.results()
        return [records, modes, [row[:-1] for row in tracked], [row[2:] for row in ratios], *others, self.readings()]


def outcome_of(trial, number):
    """How the daemon has met its fault, or None if that is not plain yet."""
    causes = os.strerror(number), *SQLITE_CAUSES
    if trial.has_exited():
        assert trial.exit_status == 1, f"exit status {trial.exit_status}"
        assert any(cause in trial.log().splitlines()[-1] for cause in causes), "it exits without the cause"
        assert trial.said()[0] == 1, "it has exited, and looks healthy"
        return "exits"
    is_logged = any(cause in trial.log() for cause in causes)
    if is_logged or trial.has_analysed(THIRD):
        exit_status, words = trial.said()
        if exit_status == 1 and is_logged:
            return "unhealthy"
        if trial.has_analysed(THIRD):
            if words:
                return "warns"
            if trial.has_done_all():
                return "warns" if trial.has_overcome(causes) else "unharmed"
    return None


def run_trial(trial, fails, number, expected, may_strike_last):
    trial.add(SECOND)
    trial.start(fails)
    trial.wait("it hangs", lambda: trial.flags[0] or trial.has_analysed(SECOND) or trial.has_exited())
    trial.add(THIRD)  # whatever has failed so far, this record shows whether the bridge is still monitored
    outcome = trial.wait("it is not monitoring, and looks healthy", lambda: outcome_of(trial, number))
    has_struck = trial.flags[0]
    if has_struck and may_strike_last and outcome == "unharmed":
        time.sleep(2)  # the fault may have struck only just now, after all was done; a heartbeat must follow
        outcome = trial.wait("it is not monitoring, and looks healthy", lambda: outcome_of(trial, number))
    if not has_struck:  # an operation of the way out
        trial.stop()
        assert trial.exit_status in (0, 1)
        outcome = "stops" if trial.flags[0] else "not reached"

    trial.flags[1] = True

    def has_recovered():
        if trial.has_exited():
            trial.start(fails)  # as systemd does
        elif "failed" in trial.log() and "failed" in trial.statuses().values():
            trial.command("retry")
        return trial.has_done_all() and trial.said() == (0, "")

    trial.wait("it does not recover", has_recovered)
    trial.stop()
    assert (trial.exit_status, "Traceback" in trial.log()) == (0, False), "it crashes"
    for found, wanted in zip(trial.stored(), expected, strict=True):
        assert found == wanted, f"it stores {found} in place of {wanted}"
    return outcome


def prepare(folder):
    """Returns a database with the first record, the operations of an undisturbed run, and that run's results."""
    trial = Trial(folder / "site")
    for name in (THIRD, SECOND, FIRST):
        trial.add(name)
        request = {"path": str(trial.inbox / name), "input": {"sample_rate_hz": 125}, "settings": {}, "guidance": None}
        request |= {"slow_channels": [], "with_diagram": False}
        replies[name] = json.loads(analysis_main.answer(json.dumps(request).encode()))
    for name in (SECOND, THIRD):
        (trial.inbox / name).unlink()
    trial.start(lambda operation: None)
    trial.wait("the first record", lambda: trial.has_analysed(FIRST))
    trial.stop()
    template = shutil.copy(trial.database, folder / "template.db")

    trial = Trial(folder / "site", template)
    with (folder / "operations").open("w", buffering=1) as listing:
        trial.add(SECOND)
        trial.start(lambda operation: print(json.dumps(operation) + "\n", end="", file=listing))
        trial.wait("the second record", lambda: trial.has_analysed(SECOND))
        trial.add(THIRD)
        trial.wait("the undisturbed run", lambda: trial.has_done_all() and trial.said() == (0, ""))
        trial.stop()
    operations = Counter(Operation(*json.loads(line)) for line in (folder / "operations").read_text().splitlines())
    return template, operations, trial.stored()


def warm_up(folder, template):
    """Run a daemon in this process, so that each fork finds its modules loaded and its SQL compiled."""
    first = database.create_engine("sqlite://")

    def create_engine(*arguments, **options):
        engine = sqlalchemy.create_engine(*arguments, **options, execution_options={"compiled_cache": compiled})
        engine.dialect = first.dialect  # which is part of each key of the cache
        return engine

    compiled, database.create_engine = {}, create_engine
    trial = Trial(folder / "site", template)
    for name in (SECOND, THIRD):
        trial.add(name)
    assert trial.command("run", "--once").returncode == 0
    signal.signal(signal.SIGTERM, signal.SIG_DFL)


def failing_from(count, applies, number):
    """Lets so many of the operations that `applies` to pass, and fails all later ones."""
    seen = Counter()

    def fails(operation):
        seen["operations"] += applies(operation)
        return number if applies(operation) and seen["operations"] > count else None

    return fails


def run_all(folder, number, seed):
    worker.ask_child = answer_in_process
    life_signs._HEARTBEAT_S, status._STUCK_AFTER_S = 1, 5  # a heartbeat that cannot even be erased must grow old
    for module, names in SHORT_WAITS.items():
        for name in names:
            assert hasattr(module, name), name
            setattr(module, name, 0.05)
    template, operations, expected = prepare(folder)
    warm_up(folder, template)
    gc.freeze()  # which spares each fork the copying of pages
    rng = random.Random(f"{seed} {number}")
    faults = {
        " ".join(each): failing_from(rng.randrange(2) * (count > 2), each.__eq__, number)
        for each, count in sorted(operations.items())
    }
    for disk in DISKS:
        total = sum(count for each, count in operations.items() if each.path.startswith(disk))
        for count in (0, *rng.sample(range(min(total, 150)), 2)):
            faults[f"all in '{disk}' after {count}"] = failing_from(
                count, lambda each, disk=disk: each.path.startswith(disk), number
            )
    for name, fails in faults.items():
        trial = Trial(folder / "site", template)
        try:
            outcome, details = (
                run_trial(trial, fails, number, expected, name.startswith("all in") or "flush_folder" in name),
                "",
            )
        except Exception as error:
            outcome, details = "FAILED", f"{error!r}\n{trial.log()[-2000:]}\nstatus: {trial.said()}"
        finally:
            trial.kill()
        print(json.dumps({"fault": name, "outcome": outcome, "details": details}), flush=True)


if __name__ == "__main__":
    run_all(Path(sys.argv[1]).resolve(), getattr(errno, sys.argv[2]), int(sys.argv[3]) if sys.argv[3:] else 0)
