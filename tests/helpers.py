"""Records with known modes, and an installation to run the real commands in."""

import io
import json
import os
import re
import sqlite3
import subprocess
import sys
import time
import zlib
from contextlib import closing, redirect_stderr, redirect_stdout, suppress
from functools import cache
from pathlib import Path

import numpy as np
import psutil
import pytest

import edgemon
from edgemon.cli import main
from edgemon.simulate.structure import Structure, add_noise
from tests import forked

ROOT = Path(__file__).parents[1]
PALISADEN = ROOT.parent / "shared/data/palisaden_30min.npy"
PALISADEN_HZ = [1.882, 2.422, 2.687]  # published with the data: Aloisio, Pasca, Tomasi and Fragiacomo, in pyOMA2
needs_palisaden = pytest.mark.skipif(not PALISADEN.exists(), reason="the measured record is not beside the checkout")
GUANHE = ROOT.parent / "shared/data/guanhe_30min.npy"  # 5 Hz; published by Lin Dinan under the MIT licence
needs_guanhe = pytest.mark.skipif(not GUANHE.exists(), reason="the measured record is not beside the checkout")
LOGGERS = ROOT.parent / "shared/data/loggers"
needs_loggers = pytest.mark.skipif(not LOGGERS.exists(), reason="the loggers' files are not beside the checkout")
EDGEMON = [sys.executable, "-m", "edgemon"]
SMALL_HZ = [2.0, 5.0, 11.0]
FIRST, SECOND, THIRD = (f"deck_20230327_{hour}0000.npy" for hour in (14, 16, 18))


def structure(frequency_hz, damping_ratio, channels, seed=0):
    shapes = np.random.default_rng(seed).standard_normal((len(frequency_hz), channels))
    return Structure(np.array(frequency_hz, float), np.broadcast_to(damping_ratio, len(frequency_hz)), shapes)


def ambient(model, duration_s, rate_hz=125, seed=0, signal_to_noise_db=20):
    rng = np.random.default_rng([seed, 1])
    forces = rng.standard_normal((len(model.frequency_hz), round(duration_s * rate_hz)))
    return add_noise(model.acceleration(forces, rate_hz), signal_to_noise_db, rng)


@cache
def small_record(seed=0, duration_s=240):
    """Four channels at 125 Hz with the modes of SMALL_HZ; read-only, because it is shared."""
    record = ambient(structure(SMALL_HZ, 0.01, 4), duration_s, seed=seed).astype(np.float32)
    record.flags.writeable = False
    return record


def frequencies(result):
    return [mode.frequency_hz for mode in result.modes]


def assert_modes(result, model, tolerance=0.005, least_mac=0.98):
    """Exactly the model's modes."""
    assert frequencies(result) == pytest.approx(list(model.frequency_hz), rel=tolerance)
    for mode, shape in zip(result.modes, model.shapes, strict=True):
        assert edgemon.mac(mode.shape, shape) > least_mac


def run(*arguments, timeout=200, **options):
    return subprocess.run([*EDGEMON, *map(str, arguments)], capture_output=True, text=True, timeout=timeout, **options)


def page_content(path):
    """The figures of a report's page."""
    [text] = re.findall(r'<script type="application/json" id="content">(.*?)</script>', path.read_text())
    shared = json.loads(text)["shared"]
    return json.loads(text, object_hook=lambda value: shared[value["$"]] if "$" in value else value)


def wait_for(condition, timeout_s=90):
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, "the condition never came true"
        time.sleep(0.05)
    return value


class Site:
    """A config, an inbox and a database in a folder."""

    def __init__(self, folder):
        self.folder, self.inbox = folder, folder / "inbox"
        self.config, self.database, self.log_file = folder / "config.toml", folder / "edgemon.db", folder / "log"
        self.daemon = None
        self.inbox.mkdir()
        self.configure()

    def configure(self, **tables):
        """Keys by table, over the defaults; None removes one."""
        defaults = {
            "input": {"directory": "inbox", "sample_rate_hz": 125, "settle_seconds": 0.3},
            "storage": {"database": "edgemon.db"},
        }
        lines = []
        for table in {**defaults, **tables}:
            keys = defaults.get(table, {}) | tables.get(table, {})
            lines += [
                f"[{table}]",
                *(f"{key} = {json.dumps(value)}" for key, value in keys.items() if value is not None),
            ]
        self.config.write_text("\n".join(lines) + "\n")

    def drop(self, name, samples=None):
        """Unless `samples` are given, each name gets the same record with one last sample of its own."""
        if samples is None:
            samples = small_record().copy()
            samples[-1, 0] = zlib.crc32(os.fsencode(name)) / 2**32 * samples[-1, 0]
        path = self.inbox / name
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            np.save(file, samples)
        return path

    def process(self, *arguments, **options):
        return run(*arguments, "--config", self.config, **options)

    def command(self, *arguments):
        """Like `process`, but inside this one, which saves most of a second."""
        with redirect_stdout(io.StringIO()) as output, redirect_stderr(io.StringIO()) as errors:
            status = main([*map(str, arguments), "--config", str(self.config)])
        return subprocess.CompletedProcess(arguments, status, output.getvalue(), errors.getvalue())

    def run_once(self, **options):
        finished = self.process("run", "--once", **options)
        assert finished.returncode == 0, finished.stderr
        return finished.stderr

    def catch_up(self):
        """Like `run_once`, but faster; see `forked.py`."""
        exit_status, log = forked.run_once(self.config)
        assert exit_status == 0, log
        return log

    def start(self, as_journal=False, wait=True, unprivileged=False, prefix=(), **environment):
        with self.log_file.open("wb") as log:
            if as_journal:
                status = os.fstat(log.fileno())
                environment["JOURNAL_STREAM"] = f"{status.st_dev}:{status.st_ino}"
            command = [*prefix, *EDGEMON, "run", "--config", str(self.config)]
            if unprivileged and os.geteuid() == 0:  # root, but bound by the rights of files
                command = ["setpriv", "--bounding-set=-dac_override,-dac_read_search", *command]
            self.daemon = subprocess.Popen(command, stderr=log, env=os.environ | environment)
        if wait:
            self.wait_for_log("watching")

    def worker(self):
        """The child process, frozen, so that the test decides what happens to it."""

        def started():
            with suppress(psutil.Error):
                children = psutil.Process(self.daemon.pid).children()
                return [each for each in children if "edgemon.workers.analysis_main" in each.cmdline()]

        [child] = wait_for(started)
        child.suspend()
        return child

    def status(self):
        finished = self.command("status", "--json")
        status = json.loads(finished.stdout)
        assert finished.returncode == (0 if status["healthy"] else 1)
        return status

    def results(self):
        """All that is stored, less ids and the times of the work itself."""
        queries = [
            "SELECT file, start_utc, status, reason, duration_s, modes_found, modes_tracked FROM record_log",
            "SELECT file, frequency_hz, damping_ratio, shape FROM identified_modes JOIN mode_shapes USING (mode_id)",
            "SELECT file, mode, frequency_hz, mac FROM tracked_modes",
            "SELECT * FROM success_ratios",
            "SELECT file, reason FROM duplicate_files",
            "SELECT (SELECT count(*) FROM modes), (SELECT count(*) FROM shapes), (SELECT count(*) FROM analyses)",
            "PRAGMA integrity_check",
        ]
        return [sorted(self.query(query)) for query in queries]

    def stop(self):
        self.daemon.terminate()
        assert self.daemon.wait(timeout=10) == 0, self.log()

    def kill(self):
        if self.daemon:
            self.daemon.kill()
            self.daemon.wait()

    def log(self):
        return self.log_file.read_text()

    def wait_for_log(self, text, times=1):
        wait_for(lambda: self.log().count(text) >= times or self.daemon.poll() is not None)
        assert self.log().count(text) >= times, self.log()

    def query(self, sql, *parameters):
        with closing(sqlite3.connect(f"{self.database.as_uri()}?mode=ro", uri=True)) as connection:
            return connection.execute(sql, parameters).fetchall()

    def statuses(self):
        return dict(self.query("SELECT file, status FROM record_log"))

    def wait_for_status(self, file, status):
        wait_for(lambda: self.statuses().get(file) == status)
