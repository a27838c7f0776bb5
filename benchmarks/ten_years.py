"""Ten years of history: 43,800 records of 114 channels and 25 modes, with their files still in the inbox.

Each time is a median, beside the same on a history of one day. Run it on an idle machine with 4 GB of disk.
"""

import argparse
import itertools
import os
import re
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import psutil
from measure import HERE, describe_machine

import edgemon
from edgemon.analysis.results import RecordResult, VibrationLevel
from edgemon.config import load_config
from edgemon.intake.inbox import Inbox
from edgemon.intake.known_files import KnownFiles
from edgemon.intake.troubles import Troubles
from edgemon.monitoring import duplicates, queue
from edgemon.monitoring.accept import accept_record
from edgemon.monitoring.files import signature_of
from edgemon.monitoring.outcomes import Analysed
from edgemon.store import ledger
from edgemon.store.sqlite.database import changing
from edgemon.store.sqlite.lock import write_turn
from edgemon.support.times import format_utc

sys.path.insert(0, str(HERE.parent))
from tests.helpers import EDGEMON, Site, small_record

START, STEP = datetime(2023, 3, 27, 14, tzinfo=UTC), timedelta(hours=2)
CHANNELS, MODES = 114, 25
SCATTER = np.random.default_rng(1)
NAMES = tuple(f"span{at // 12}_sensor{at % 12}" for at in range(CHANNELS))


def full_size_result():
    """Real diagnostics, with as many channels and modes as a viaduct has."""
    found = edgemon.identify(small_record(), 125)
    shapes = np.random.default_rng(0).standard_normal((MODES, CHANNELS)) + 0j
    modes = tuple(replace(found.modes[0], frequency_hz=2 + 0.6 * at, shape=shape) for at, shape in enumerate(shapes))
    return replace(found, modes=modes, channels=NAMES, samples=900_000)


def geometry_table():
    """Two lines over nine spans, so that damage is looked for at nearly 600 places."""
    rows = [(40 * span, side, "") for span in range(10) for side in (0, 1)]
    rows += [(360 * (at // 2 + 0.5) / (CHANNELS // 2) + 0.1, at % 2, name) for at, name in enumerate(NAMES)]
    lines = [f"{name},{x_m:.2f},{10 * side},0,{'z' * bool(name)},line{side}" for x_m, side, name in sorted(rows)]
    return "\n".join(["channel,x,y,z,direction,line", *lines])


def new_file(site, number):
    name = f"deck_{START + number * STEP:%Y%m%d_%H%M%S}.npy"
    (site.inbox / name).write_bytes(b"x")
    return name, signature_of(site.inbox / name)


def store(site, config, number, found):
    """Queueing, claiming and storing, as the daemon does."""
    result = RecordResult(found, "npy", START + number * STEP, "name", edgemon.__version__, None, os.urandom(16).hex())
    levels = np.outer(np.random.default_rng(0).lognormal(-6, 0.5, CHANNELS), [1, 12, 0.3, 1]).tolist()
    result = replace(
        result, levels={name: VibrationLevel(*row) for name, row in zip(found.channels, levels, strict=True)}
    )
    file, content_hash = new_file(site, number), os.urandom(16)
    with changing(config.storage) as connection:
        queue.enqueue(connection, [file], config.input)
        entry = queue.claim_next(connection)
        duplicates.exact_copy(connection, entry, content_hash)
        assert accept_record(connection, Analysed(entry, content_hash, result), 1, config).tracked.matched == MODES


def scattered_shape(packed):
    return (np.frombuffer(packed, "<c8") + SCATTER.normal(0, 0.03, CHANNELS)).astype("<c8").tobytes()


def with_scatter(found):
    """As much as the history has. Values that repeat exactly would not be judged."""
    modes = [
        replace(
            mode,
            frequency_hz=mode.frequency_hz * (1 + SCATTER.uniform(-0.002, 0.002)),
            shape=mode.shape + SCATTER.normal(0, 0.03, CHANNELS),
        )
        for mode in found.modes
    ]
    return replace(found, modes=tuple(modes))


def multiply(site, records):
    """Copies of the first record's rows, with their own ids, names, times and hashes."""
    with closing(sqlite3.connect(site.database)) as connection, connection:
        connection.execute("PRAGMA synchronous = OFF")

        def copy(table, **changes):
            columns = [row[1] for row in connection.execute(f"PRAGMA table_info({table})")]
            connection.execute(f"CREATE TEMP TABLE first_{table} AS SELECT * FROM {table}")
            values = ", ".join(changes.get(column, f"first.{column}") for column in columns)
            connection.execute(f"INSERT INTO {table} SELECT {values} FROM later CROSS JOIN first_{table} first")

        connection.execute("CREATE TEMP TABLE later (n, name, size, modified, start)")
        files = ((number, *new_file(site, number)) for number in range(1, records))
        rows = [(number, name, *signature, format_utc(START + number * STEP)) for number, name, signature in files]
        connection.executemany("INSERT INTO later VALUES (?, ?, ?, ?, ?)", rows)
        hashes = dict.fromkeys(("content_hash", "opening_hash"), "randomblob(16)")
        file = {"path": "CAST(name AS BLOB)", "file": "name", "size_bytes": "size", "modified_ns": "modified"}
        copy("records", id="n + 1", start_utc="start", finished_utc="start", **file, **hashes)
        scattered = "frequency_hz * (1 + 0.002 * random() / 9e18)"
        copy("analyses", record_id="n + 1")
        copy("levels", record_id="n + 1")
        copy("modes", id=f"first.id + {MODES} * n", record_id="n + 1", frequency_hz=scattered)
        connection.create_function("scattered", 1, scattered_shape)
        copy("shapes", mode_id=f"mode_id + {MODES} * n", shape="scattered(shape)")
        copy("tracks", mode_id=f"mode_id + {MODES} * n", record_id="n + 1")


def median_seconds(action):
    return np.median(seconds_of(action))


def seconds_of(action, repeats=5):
    def once(repeat):
        began = time.perf_counter()
        action(repeat)
        return time.perf_counter() - began

    return [once(repeat) for repeat in range(repeats)]


def start_up(site):
    began = time.perf_counter()
    with subprocess.Popen([*EDGEMON, "run", "--config", site.config], stderr=subprocess.PIPE) as daemon:
        assert b"watching" in daemon.stderr.readline()
        seconds = time.perf_counter() - began
        daemon.terminate()
    return seconds


def measure_retrack(site):
    """Its time, its memory over all processes, and the longest wait of a writer that keeps asking for its turn."""
    began, longest_s, most_bytes = time.perf_counter(), 0.0, 0
    with psutil.Popen([*EDGEMON, "retrack", "--config", site.config], stdout=subprocess.DEVNULL) as retrack:
        for turn in itertools.takewhile(lambda _: retrack.poll() is None, itertools.count()):
            asked = time.perf_counter()
            with write_turn(site.database, 3600):
                longest_s = max(longest_s, time.perf_counter() - asked)
            if turn % 20 == 0:
                with suppress(psutil.Error):
                    in_use = [each.memory_full_info().pss for each in (retrack, *retrack.children())]
                    most_bytes = max(most_bytes, sum(in_use))
            time.sleep(0.05)
    assert retrack.returncode == 0
    return {
        "retrack (once), s": time.perf_counter() - began,
        "retrack, the longest wait of a writer, s": longest_s,
        "retrack, MB": most_bytes / 1e6,
    }


def measure_history(folder, records, idle_s):
    site, found = Site(folder), full_size_result()
    (folder / "geometry.csv").write_text(geometry_table())
    site.configure(input={"settle_seconds": None}, report={"geometry_file": "geometry.csv"})
    site.run_once()
    config = load_config(site.config)
    store(site, config, 0, found)
    multiply(site, records)
    began = time.perf_counter()
    site.process("baseline", "--until", f"{START + 4380 * STEP:%F}", timeout=None).check_returncode()
    figures = {"baseline (once), s": time.perf_counter() - began, "database, MB": site.database.stat().st_size / 1e6}
    figures["start-up, s"] = np.median([start_up(site) for _ in range(5)])

    site.start()
    try:
        time.sleep(5)
        daemon = psutil.Process(site.daemon.pid)
        before = sum(daemon.cpu_times()[:2])
        time.sleep(idle_s)
        figures["idle, % of a core"] = 100 * (sum(daemon.cpu_times()[:2]) - before) / idle_s
        figures["idle, MB"] = daemon.memory_info().rss / 1e6
        assert site.status()["records"] == {"done": records, "failed": 0, "waiting": 0, "running": 0}
        figures["status, s"] = median_seconds(lambda _: site.process("status").check_returncode())
    finally:
        site.stop()
    with changing(config.storage) as connection:
        figures["loading the ledger, s"] = median_seconds(lambda _: KnownFiles(ledger.known_files(connection, 1)))
        inbox = Inbox(config.input, KnownFiles(ledger.known_files(connection, 1)), Troubles())
    figures["rescan, s"] = median_seconds(inbox.scan)
    assert not inbox.settling
    # A whole day, as its first record is also compared with the baseline.
    storing_s = seconds_of(lambda repeat: store(site, config, records + repeat, with_scatter(found)), 12)
    judged = site.query(f"SELECT count(shape_score) FROM health WHERE record_id > {records}")
    assert judged == [(12,)] or records < 100, judged
    figures["storing the first record after a start, s"] = storing_s[0]
    figures["storing a record, s"] = np.median(storing_s)
    figures["storing a record, the slowest after the first, s"] = max(storing_s[1:])
    queries = re.findall(r"([^\n]+):\n\n```sql\n(.*?)```", (HERE.parent / "docs/database.md").read_text(), re.DOTALL)
    for title, query in queries:
        figures[f"{title}, s"] = median_seconds(lambda _, query=query: site.query(query))
    figures |= measure_retrack(site)
    for command in (["backup"], ["export", "--out", os.devnull], ["retry", "--from", "2000-01-01"]):
        began = time.perf_counter()
        site.process(*command, timeout=None).check_returncode()
        figures[f"{command[0]} (once), s"] = time.perf_counter() - began
    return figures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--idle-seconds", type=float, default=300, help="how long to watch the idle daemon")
    idle_s = parser.parse_args().idle_seconds
    print(describe_machine())
    with tempfile.TemporaryDirectory() as day, tempfile.TemporaryDirectory() as decade:
        short, long = measure_history(Path(day), 12, idle_s / 5), measure_history(Path(decade), 43_800, idle_s)
    print(f"{'':50} {'one day':>9} {'ten years':>9} {'ratio':>7}")
    for name in long:
        print(f"{name:50} {short[name]:9.3f} {long[name]:9.3f} {long[name] / max(short[name], 1e-3):7.1f}")


if __name__ == "__main__":
    main()
