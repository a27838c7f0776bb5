"""A full viaduct record in many files against the same in one, and a year of one-minute files in the inbox.

    benchmarks/windows.py files [--formats npz tdms csv]
    benchmarks/windows.py year [--idle-seconds 300]

Run it on an idle machine. It needs about 3 GB of disk.
"""

import os
import sqlite3
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
import pyarrow
import pyarrow.csv
import viaduct
from measure import EDGEMON, HERE, argument_parser, describe_machine, measure

sys.path.insert(0, str(HERE.parent))
from tests import pieces
from tests.helpers import Site, wait_for

RATE_HZ, MINUTES_A_YEAR = 125, 525_600
# By name: the number of units, and of files for each.
LAYOUTS = {"one file": (1, 1), "120 files": (1, 120), "6 units x 12 files": (6, 12)}


def write(folder, samples, start_s, names, unit, kind):
    path = folder / f"{unit}_{pieces.at(start_s):%Y%m%d_%H%M%S}.{kind}"
    if kind == "npz":
        np.savez(path, data=samples, fs=RATE_HZ, channels=names)
    elif kind == "csv":
        times = np.datetime64(pieces.at(start_s).replace(tzinfo=None), "ms") + 8 * np.arange(len(samples))
        pyarrow.csv.write_csv(pyarrow.table({"time": times} | dict(zip(names, samples.T, strict=True))), path)
    else:
        pieces.save(folder, samples, start_s, names, unit=unit, kind=kind, rate_hz=RATE_HZ)


def measure_command(*arguments):
    run = measure(*EDGEMON, *arguments)
    return run.seconds, run.megabytes


def run_once(site):
    for path in site.folder.glob("edgemon.db*"):
        path.unlink()
    figures = measure_command("run", "--once", "--config", site.config)
    assert site.query("SELECT status, duration_s FROM record_log") == [("done", 7200)]
    return figures


def compare_layouts(kind, repeats):
    samples = viaduct.record(viaduct.build(0), 0, 0)[1]
    names = [f"ch{number}" for number in range(1, samples.shape[1] + 1)]
    with tempfile.TemporaryDirectory() as folder:
        sites = {}
        for layout, (units, files) in LAYOUTS.items():
            (Path(folder) / layout).mkdir()
            site = sites[layout] = Site(Path(folder) / layout)
            window = {"window_minutes": 120} if files > 1 else {}
            site.configure(input={"settle_seconds": 0, **window}, storage={"backup_days": 0})
            for unit, columns in enumerate(np.split(np.arange(len(names)), units)):
                for number, part in enumerate(np.split(samples[:, columns[0] : columns[-1] + 1], files)):
                    own = names[columns[0] : columns[-1] + 1]
                    write(site.inbox, np.ascontiguousarray(part), number * 7200 / files, own, f"unit{unit}", kind)
        os.sync()
        runs = {layout: [] for layout in sites}
        for _ in range(repeats):
            for layout, site in sites.items():
                identified = measure_command("identify", *sorted(site.inbox.iterdir()), "--json")
                runs[layout].append((*identified, *run_once(site)))
        modes = {layout: site.query("SELECT frequency_hz FROM identified_modes") for layout, site in sites.items()}
    figures = {layout: np.median(each, axis=0) for layout, each in runs.items()}
    for layout, values in figures.items():
        np.testing.assert_allclose(modes[layout], modes["one file"], rtol=1e-4)
        cells = [
            f"{value:5.{digits}f} {unit} ({value / base:.2f})"
            for value, base, digits, unit in zip(
                values, figures["one file"], (1, 0, 1, 0), ("s", "MB") * 2, strict=True
            )
        ]
        print(f"{kind:5} {layout:19} identify {cells[0]} {cells[1]}   daemon {cells[2]} {cells[3]}", flush=True)


def name_at(minute):
    return f"deck_{pieces.at(60 * minute):%Y%m%d_%H%M%S}.npz"


def fill_year(site):
    """Empty files for the year before the first window, and the rows that their surveys and windows would have left."""
    with closing(sqlite3.connect(site.database)) as connection, connection:
        connection.execute("CREATE TEMP TABLE earlier (minute, name, modified_ns)")
        for minute in range(-MINUTES_A_YEAR, 0):
            (path := site.inbox / name_at(minute)).touch()
            modified_ns = int(pieces.at(60 * minute + 60).timestamp()) * 10**9
            os.utime(path, ns=(modified_ns, modified_ns))
            connection.execute("INSERT INTO earlier VALUES (?, ?, ?)", (minute, path.name, modified_ns))
        connection.execute("""
            INSERT INTO surveyed_files SELECT 1000000 + minute, CAST(name AS BLOB), 0, e.modified_ns, options_digest,
                randomblob(16), randomblob(16), format, start_source, resolution_s, 0
            FROM earlier e, surveyed_files WHERE id = 1""")
        connection.execute("""
            INSERT INTO pieces SELECT NULL, 1000000 + minute, start_s + 60 * minute, duration_s, rate_hz,
                channel_set_id, unit, excerpt
            FROM earlier, pieces WHERE id = 1""")


def new_window(site, number):
    """Seconds from its last file until its result is stored, less the analysis itself."""
    samples, stored = (
        pieces.beam_record(600, number),
        "SELECT timings_s ->> 'total' FROM record_details ORDER BY start_utc",
    )
    pieces.save_minutes(site.inbox, samples[:-3000], 600 * number)
    time.sleep(4)
    began = time.perf_counter()
    pieces.save(site.inbox, samples[-3000:], 600 * number + 540)
    wait_for(lambda: len(site.query(stored)) > number)
    return time.perf_counter() - began - site.query(stored)[-1][0]


def load_on_a_core(daemon, seconds, each_minute=None):
    before, began = sum(daemon.cpu_times()[:4]), time.monotonic()
    for minute in range(round(seconds / 60)):
        if each_minute:
            each_minute(minute)
        time.sleep(60)
    return 100 * (sum(daemon.cpu_times()[:4]) - before) / (time.monotonic() - began)


def measure_inbox(site, idle_s):
    figures = {}
    began = time.perf_counter()
    site.run_once()
    figures["run --once with nothing new, s"] = time.perf_counter() - began
    samples = pieces.beam_record(600, 1)
    pieces.save_minutes(site.inbox, samples, 600)
    began = time.perf_counter()
    site.start()
    try:
        wait_for(lambda: len(site.query("SELECT 1 FROM record_details")) == 2)
        [(analysis_s,)] = site.query("SELECT timings_s ->> 'total' FROM record_details ORDER BY 0 - record_id LIMIT 1")
        figures["start until a waiting window is stored, less its analysis, s"] = (
            time.perf_counter() - began - analysis_s
        )
        figures["a new window, less its analysis, s"] = np.median([new_window(site, number) for number in (2, 3, 4)])
        daemon = psutil.Process(site.daemon.pid)
        time.sleep(3)
        figures["idle, % of a core"] = load_on_a_core(daemon, idle_s)

        def arrive(minute):
            pieces.save(site.inbox, pieces.beam_record(60, 100 + minute), 3000 + 60 * minute)

        figures["a file a minute, with the children, % of a core"] = load_on_a_core(daemon, min(idle_s, 180), arrive)
        figures["idle, MB"] = daemon.memory_info().rss / 1e6
    finally:
        site.stop()
    return figures


def compare_inboxes(idle_s):
    results = {}
    for title in ("no history", "a year"):
        with tempfile.TemporaryDirectory() as folder:
            site = Site(Path(folder))
            site.configure(
                input={"sample_rate_hz": None, "settle_seconds": 0.3, "window_minutes": 10}, storage={"backup_days": 0}
            )
            pieces.save_minutes(site.inbox, pieces.beam_record(600))
            site.run_once()
            if title == "a year":
                fill_year(site)
            os.sync()
            results[title] = measure_inbox(site, idle_s if title == "a year" else 60)
    print(f"{'':62} {'no history':>10} {'a year':>8}")
    for name, value in results["a year"].items():
        print(f"{name:62} {results['no history'][name]:10.2f} {value:8.2f}")


def main():
    parser = argument_parser(__doc__)
    parser.add_argument("part", choices=["files", "year"])
    parser.add_argument("--formats", nargs="+", choices=["npz", "tdms", "csv"], default=["npz", "tdms", "csv"])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--idle-seconds", type=float, default=300)
    options = parser.parse_args()
    print(describe_machine())
    if options.part == "year":
        compare_inboxes(options.idle_seconds)
    else:
        for kind in options.formats:
            compare_layouts(kind, options.repeats)


if __name__ == "__main__":
    main()
