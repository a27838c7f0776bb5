"""`reprocess` with real analyses: on a scheduler and workers that are processes, and beside a real daemon."""

import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

from tests.helpers import EDGEMON, ROOT, Site, small_record, wait_for
from tests.kills import is_alive
from tests.pieces import beam_record, save, save_minutes

pytestmark = pytest.mark.long

# For every process. It ends one that turns to another address, and stops an analysis at the file that `hold` names.
SITECUSTOMIZE = """import os, signal, sys
def check(event, given):
    if event in ("socket.connect", "socket.bind") and isinstance(given[1], tuple) and given[1][0] != "127.0.0.1":
        print(event, given[1], file=sys.stderr, flush=True)
        os._exit(9)
    if event == "open" and "edgemon.archive.child_main" in sys.orig_argv and str(given[0]).endswith(".npy"):
        mark = os.path.join(os.path.dirname(__file__), os.path.basename(given[0]))
        if os.path.exists(mark + ".hold"):
            os.rename(mark + ".hold", f"{mark}.{os.getpid()}.held")
            os.kill(os.getpid(), signal.SIGSTOP)
sys.addaudithook(check)
"""
DASK = [sys.executable, "-m", "dask"]
ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
BLIND = "SELECT file, frequency_hz, damping_ratio, shape FROM identified_modes JOIN mode_shapes USING (mode_id)"


class Processes:
    def __init__(self, folder):
        self.folder, self.started = folder, []
        (folder / "sitecustomize.py").write_text(SITECUSTOMIZE)
        self.environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(folder), "PYTHONPATH": f"{folder}:{ROOT}"}

    def hold(self, hour):
        (self.folder / f"{name_at(hour)}.hold").touch()

    def held(self):
        """The child that has stopped at its file, so that the test decides what happens to it."""
        [mark] = wait_for(lambda: list(self.folder.glob("*.held")))
        mark.unlink()
        return psutil.Process(int(mark.suffixes[-2][1:]))

    def start(self, *command, cwd=None, **environment):
        log = self.folder / f"process{len(self.started)}.log"
        with log.open("w") as file:
            process = psutil.Popen(
                list(map(str, command)), stdout=file, stderr=file, cwd=cwd, env=self.environment | environment
            )
        process.log = log.read_text
        self.started.append(process)
        return process

    def reprocess(self, site, *flags, **options):
        return self.start(*EDGEMON, "reprocess", "--config", site.config, *flags, **options)

    def scheduler(self, *flags):
        file = self.folder / "scheduler.json"
        self.start(*DASK, "scheduler", *ON_LOOPBACK, "--port", 0, "--scheduler-file", file, *flags)
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        return json.loads(file.read_text())["address"]

    def worker(self, address, **options):
        return self.start(*DASK, "worker", address, *ON_LOOPBACK, "--no-nanny", "--nthreads", 1, **options)


@pytest.fixture
def processes(tmp_path):
    yield (processes := Processes(tmp_path))
    for each in processes.started:
        with suppress(psutil.NoSuchProcess):
            each.kill()
        each.wait()


@pytest.fixture
def site(site):
    site.configure(input={"settle_seconds": 0}, daemon={"retry_seconds": 0})
    return site


def name_at(hour):
    return f"deck_20230327_{hour:02}0000.npy"


def add_records(site, hours):
    for hour in hours:
        site.drop(name_at(hour), small_record(hour, 120))


def twin_after_run_once(site):
    (site.folder / "twin").mkdir()
    twin = Site(site.folder / "twin")
    twin.config.write_text(site.config.read_text().replace('"inbox"', json.dumps(str(site.inbox))))
    twin.catch_up()
    return twin


def count(site, status):
    with suppress(Exception):  # the database may be in the making
        return site.query("SELECT count(*) FROM record_log WHERE status = ?", status)[0][0]
    return 0


def test_a_cluster_over_tls_loses_a_worker_and_stores_what_the_daemon_does(site, processes):
    if shutil.which("openssl"):
        request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=dask -keyout dask.key -out dask.pem"
        subprocess.run(["openssl", *request.split()], cwd=site.folder, check=True, capture_output=True)
        files = {"CA_FILE": "dask.pem"}
        for role in ("SCHEDULER", "WORKER", "CLIENT"):
            files |= {f"{role}__CERT": "dask.pem", f"{role}__KEY": "dask.key"}
        processes.environment |= {
            f"DASK_DISTRIBUTED__COMM__TLS__{key}": str(site.folder / name) for key, name in files.items()
        }
    address = processes.scheduler(*["--protocol", "tls"] * bool(shutil.which("openssl")))
    add_records(site, range(5))
    processes.hold(2)
    shutil.copy(site.inbox / name_at(4), site.inbox / "copy_20230328_000000.npy")
    (site.inbox / "bad_20230327_013000.npy").write_text("not a record")

    run = processes.reprocess(site, "--scheduler", address)
    wait_for(lambda: "the cluster has no worker" in run.log())
    doomed = processes.worker(address)
    child = processes.held()
    survivor = processes.worker(address)
    wait_for(survivor.children)
    doomed.kill()
    assert run.wait(120) == 0, run.log()
    assert "is lost; another takes its work" in run.log()
    assert "5 records analysed, 1 failed, 1 duplicate\n" in run.log()
    wait_for(lambda: not (is_alive(child) or survivor.children()))
    twin = twin_after_run_once(site)
    assert site.results() == twin.results()


def test_unfit_workers_are_refused_and_fail_no_file(site, processes):
    other = site.folder / "other"
    shutil.copytree(ROOT / "edgemon", other / "edgemon")
    (other / "edgemon/version.py").write_text('__version__ = "0.0.1"\n')
    # This path leads to the inbox only for a process that works in the site's folder.
    site.configure(input={"settle_seconds": 0, "directory": "/proc/self/cwd/inbox"})
    add_records(site, range(3))
    processes.hold(1)
    address = processes.scheduler()
    blind = processes.worker(address, cwd=other)
    run = processes.reprocess(site, "--scheduler", address, cwd=site.folder)
    assert run.wait(120) == 1
    assert "no worker can be used" in run.log()
    assert "it must see the same files" in run.log()
    assert set(site.statuses().values()) == {"waiting"}

    blind.kill()
    blind.wait()
    good = processes.worker(address, cwd=site.folder)
    wait_for(lambda: "Registered to" in good.log())
    run = processes.reprocess(site, "--scheduler", address, cwd=site.folder)
    child = processes.held()
    processes.worker(address, cwd=site.folder, PYTHONPATH=f"{site.folder}:{other}")
    wait_for(lambda: "another version of edgemon, 0.0.1" in run.log())
    run.send_signal(signal.SIGINT)
    assert run.wait(120) == 130
    wait_for(lambda: not is_alive(child))  # the lasting worker is free again
    assert set(site.statuses().values()) == {"done", "waiting"}


def test_after_a_kill_and_beside_the_daemon(site, processes):
    add_records(site, range(3))
    site.catch_up()
    blind, [(last_id,)] = sorted(site.query(BLIND)), site.query("SELECT max(record_id) FROM record_log")
    redone = f"SELECT record_id FROM record_log WHERE status = 'done' AND record_id > {last_id}"

    processes.hold(1)
    run = processes.reprocess(site, "--all", "--workers", 1)
    child, [first] = processes.held(), wait_for(lambda: site.query(redone))
    run.kill()
    wait_for(lambda: not is_alive(child))
    assert sorted(site.query(BLIND)) == blind

    processes.hold(1)
    run = processes.reprocess(site, "--all", "--workers", 1)
    child = processes.held()
    assert "another `edgemon reprocess` is already running" in site.command("reprocess").stderr
    site.start()
    add_records(site, [9])
    site.wait_for_status(name_at(9), "done")
    assert count(site, "waiting") == 2
    processes.hold(2)
    child.kill()  # as for lack of memory
    processes.held()
    wait_for(lambda: "attempt 1 of 3" in run.log())
    run.kill()
    wait_for(lambda: count(site, "waiting") + count(site, "running") == 0)  # the daemon takes over
    run = processes.reprocess(site, "--all")
    assert (run.wait(120), "resuming" in run.log(), "0 records analysed\n" in run.log()) == (0, True, True)
    assert (first in site.query(redone), len(site.query(redone)), count(site, "done")) == (True, 4, 4)
    assert sorted(site.query(f"{BLIND} WHERE file != ?", name_at(9))) == blind

    site.configure(input={"settle_seconds": 0}, identification={"seed": 1})
    assert "running with other settings" in site.command("reprocess", "--all").stderr
    site.stop()


def processes_log(process):
    process.wait(120)
    return process.log()


def test_windows_are_those_of_the_daemon_also_when_their_files_are_surveyed_again(site, processes):
    keys = {"sample_rate_hz": None, "settle_seconds": 0, "window_minutes": 2}
    site.configure(input=keys)
    save_minutes(site.inbox, beam_record(240)[:, :4])
    assert "2 records analysed\n" in processes_log(processes.reprocess(site, "--workers", 1))
    expected = twin_after_run_once(site).results()
    assert site.results() == expected

    site.configure(input=keys | {"exclude": ["none such"]})
    assert "2 records analysed\n" in processes_log(processes.reprocess(site, "--all", "--workers", 1))
    assert sorted(site.query(BLIND)) == expected[1]
    assert site.query("SELECT count(*) FROM record_files") == [(4,)]


def test_files_without_a_time_in_their_names_are_taken_by_the_time_that_they_state(site, processes):
    site.configure(input={"sample_rate_hz": None, "settle_seconds": 0})
    for name, hour in (("a", 2), ("b", 0), ("c", 1)):
        save(site.inbox, beam_record(120, hour)[:, :4], 3600 * hour, kind="npz").rename(site.inbox / f"{name}.npz")
    assert "3 records analysed\n" in processes_log(processes.reprocess(site, "--workers", 1))
    by_storing = "SELECT file FROM identified_modes GROUP BY file ORDER BY min(mode_id)"
    assert site.query(by_storing) == [("b.npz",), ("c.npz",), ("a.npz",)]
