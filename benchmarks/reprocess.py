"""`edgemon reprocess` on two local workers beside `run --once`, and the limit of its one writer. All data is simulated.

Run it on an idle machine with two cores and 6 GB of disk. docs/archive.md gives the method.
"""

import json
import os
import re
import resource
import sys
import tempfile
import time
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from unittest.mock import patch

import numpy as np
import ten_years
import viaduct
from measure import EDGEMON, HERE, argument_parser, conclude, describe_machine, measure

import edgemon
from edgemon.analysis.results import RecordResult, VibrationLevel
from edgemon.archive.writer import Writer
from edgemon.config import load_config

sys.path.insert(0, str(HERE.parent))
from tests.helpers import Site

BLIND = """SELECT file, frequency_hz, damping_ratio, shape FROM identified_modes JOIN mode_shapes USING (mode_id)
           ORDER BY 1, 2"""
TEN_YEARS, A_YEAR = 43_800, 4380


def cpu_of_children_s():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def compare(folder, records, hours, spans, seed, workers):
    """Each command is a whole process that starts on an empty database, with the same files in the cache."""
    inbox, bridge = folder / "records", viaduct.build(seed, spans)
    inbox.mkdir()
    for index in range(records):
        start, samples, _ = viaduct.record(bridge, seed, index, hours)
        np.save(inbox / f"viaduct_{start:%Y%m%d_%H%M%S}.npy", samples)
    os.sync()
    runs = []
    for command in (["run", "--once"], ["reprocess", "--workers", workers]):
        (folder / command[0]).mkdir()
        site, before_s = Site(folder / command[0]), cpu_of_children_s()
        site.configure(input={"directory": str(inbox), "settle_seconds": 0})
        seconds = measure(*EDGEMON, *command, "--config", site.config).seconds
        assert list(site.statuses().values()) == ["done"] * records
        [(tracked,)] = site.query("SELECT count(*) FROM tracked_modes")
        print(f"  {command[0]}: {seconds:.1f} s, and {cpu_of_children_s() - before_s:.1f} s of CPU")
        runs.append((seconds, site.query(BLIND), tracked))
    (once_s, once_blind, once_tracked), (seconds, blind, tracked) = runs
    return (
        f"{records} records of {60 * hours:g} min and {len(bridge.gain)} channels: reprocess takes {seconds:.1f} s and "
        f"run --once {once_s:.1f} s, a ratio of {once_s / seconds:.2f}; the {len(once_blind)} blind modes are "
        f"{'identical' if blind == once_blind else 'NOT THE SAME'}; {tracked} against {once_tracked} are tracked "
        f"({tracked / once_tracked:.1%})"
    )


def invented_reply(found, number):
    """With one stray mode, as most real records have. The tracker then looks through the last days for its like."""
    rng = np.random.default_rng(number)
    found = ten_years.with_scatter(found)
    stray = replace(
        found.modes[0], frequency_hz=rng.uniform(17, 19), shape=rng.standard_normal(len(found.channels)) + 0j
    )
    levels = np.outer(np.random.default_rng(0).lognormal(-6, 0.5, len(found.channels)), [1, 12, 0.3, 1]).tolist()
    result = RecordResult(
        replace(found, modes=(*found.modes, stray)),
        "npy",
        ten_years.START + number * ten_years.STEP,
        "name",
        edgemon.__version__,
        levels={name: VibrationLevel(*row) for name, row in zip(found.channels, levels, strict=True)},
    )
    return {"answer": json.dumps({"result": result.to_json(), "diagram": ""}), "content_hash": rng.bytes(16).hex()}


def time_writer(site, found, numbers, *flags):
    """The real command, whose workers reply at once. Returns its records a second, and the time for judging them."""
    replies = {number: invented_reply(found, number) for number in numbers}
    stored_s, judging_s, store, judge = [], [], Writer.store, Writer.judge_history

    def carry_out(order, sharing):
        name = re.search(r"deck_\d+_\d+", order)[0]
        start = datetime.strptime(name, "deck_%Y%m%d_%H%M%S").replace(tzinfo=UTC)
        return replies[(start - ten_years.START) // ten_years.STEP]

    def timed_store(writer, record):
        assert store(writer, record)
        stored_s.append(time.perf_counter())
        return True

    def timed_judge(writer):
        began_s = time.perf_counter()
        judge(writer)
        judging_s.append(time.perf_counter() - began_s)

    with (
        patch("edgemon.archive.task.carry_out", carry_out),
        patch.multiple(Writer, store=timed_store, judge_history=timed_judge),
    ):
        finished = site.command("reprocess", "--workers", 4, *flags)
    assert (finished.returncode, len(stored_s)) == (0, len(numbers)), finished.stderr
    judged = "SELECT count(shape_score) FROM health WHERE start_utc >= ?"
    assert site.query(judged, utc_of(numbers[0]))[0][0] >= len(numbers)
    timed_s = stored_s[len(numbers) // 4 - 1 :]  # whole days, without the first
    return (len(timed_s) - 1) / (timed_s[-1] - timed_s[0]), sum(judging_s)


def utc_of(number):
    return f"{ten_years.START + number * ten_years.STEP:%FT%TZ}"


def writer_limit(folder, history, count):
    site, found = Site(folder), ten_years.full_size_result()
    (folder / "geometry.csv").write_text(ten_years.geometry_table())
    site.configure(input={"settle_seconds": 0}, report={"geometry_file": "geometry.csv"})
    site.run_once()
    ten_years.store(site, load_config(site.config), 0, found)
    ten_years.multiply(site, history)
    site.process("baseline", "--until", utc_of(min(A_YEAR, history // 2)), timeout=None).check_returncode()
    for number in (new := range(history, history + count)):
        ten_years.new_file(site, number)
    new_per_s, _ = time_writer(site, found, new)
    old = range(history * 3 // 4, history * 3 // 4 + count)
    again_per_s, judging_s = time_writer(site, found, old, "--from", utc_of(old[0]), "--until", utc_of(old.stop))
    judging_ms = 1000 * judging_s / (new.stop - old[0])
    return (
        f"the writer, on a history of {history} records: {new_per_s:.1f} new records a second; {again_per_s:.1f} a "
        f"second in place of old ones, and then {judging_ms:.1f} ms for judging each from the first of them on"
    )


def main():
    parser = argument_parser(__doc__, with_summary=True)
    parser.add_argument("--parts", nargs="+", choices=["small", "full", "writer"], default=["small", "full", "writer"])
    parser.add_argument("--small", type=int, default=36, help="the number of 15-minute records of 25 channels")
    parser.add_argument("--full", type=int, default=8, help="the number of 2-hour records of 114 channels")
    parser.add_argument("--history", type=int, default=A_YEAR * 3 // 2, help="the records before the writer's")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--seed", type=int, default=101)
    options = parser.parse_args()
    parts = {
        "small": lambda folder: compare(folder, options.small, 0.25, 2, options.seed, options.workers),
        "full": lambda folder: compare(folder, options.full, 2, 9, options.seed, options.workers),
        "writer": lambda folder: writer_limit(folder, options.history, 48),
    }
    print(describe_machine())
    lines = []
    for name in options.parts:
        with tempfile.TemporaryDirectory() as folder:
            began_s = time.perf_counter()
            lines.append(parts[name](Path(folder)))
            print(f"{lines[-1]} (this part took {time.perf_counter() - began_s:.0f} s)", flush=True)
    conclude(lines, options.summary)


if __name__ == "__main__":
    main()
