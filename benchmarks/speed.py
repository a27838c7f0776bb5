"""Time and memory of whole processes on one full viaduct record, side by side. Run it on an idle machine.

The textbook method runs once, and takes over ten minutes and 4 GB. The presets and the floor run five times, before
and after it, and their median is shown.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import viaduct
from measure import (
    EDGEMON,
    HERE,
    Score,
    argument_parser,
    conclude,
    describe_machine,
    identify,
    measure,
    median_seconds,
    modes_from_json,
    peak_megabytes,
)

OTHERS = ["textbook", "published", "floor", "daemon"]

# Start Python and numpy, read the file, filter it once: what any identification must do.
FLOOR = """
from edgemon.support.memory import prepare_for_analysis
prepare_for_analysis()
import sys
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from pathlib import Path
from threadpoolctl import threadpool_limits
from edgemon.conditioning.resampling import resample
from edgemon.records.opening import open_record
with threadpool_limits(1), ThreadPoolExecutor(2) as pool, open_record(Path(sys.argv[1])) as record:
    for _ in resample(record.blocks, Fraction(8, 25), "sharp", pool):
        pass
"""


def through_daemon(folder, preset):
    config = folder / "config.toml"
    config.write_text(
        '[input]\ndirectory = "inbox"\nsample_rate_hz = 125\nsettle_seconds = 0\n'
        f'[storage]\ndatabase = "{preset}.db"\n[identification]\npreset = "{preset}"\n'
    )
    run = measure(*EDGEMON, "run", "--once", "--config", config)
    last = measure(*EDGEMON, "status", "--json", "--config", config).result["last_record"]
    print(f"daemon, {preset:10} {run.seconds:6.1f} s {run.megabytes:5.0f} MB  {last['modes_tracked']} modes tracked")


def time_methods(path, beside):
    """Returns the runs of `auto` and of the other methods, by name."""
    commands = {
        "published": lambda: identify(path, "--preset", "published"),
        "auto": lambda: identify(path),
        "floor": lambda: measure(sys.executable, "-c", FLOOR, path),
    }
    commands = {label: command for label, command in commands.items() if label in ("auto", *beside)}
    runs = {label: [command() for _ in range(3)] for label, command in commands.items()}
    if "textbook" in beside:
        runs = {"textbook": [measure(sys.executable, HERE / "textbook.py", path)], **runs}
    for label, command in commands.items():
        runs[label] += [command() for _ in range(2)]
    return runs


def show(runs, truth):
    for label, repeats in runs.items():
        seconds = [run.seconds for run in repeats]
        line = f"{label:18} {median_seconds(repeats):6.1f} s {peak_megabytes(repeats):5.0f} MB"
        line += f" {max(run.scratch_megabytes for run in repeats):5.0f} MB of scratch"
        line += f"  ({min(seconds):.1f} to {max(seconds):.1f} s)"
        if "textbook" in runs:
            line += f"  {median_seconds(runs['textbook']) / median_seconds(repeats):.0f} x"
        if label != "floor":
            line += f"  {Score().add_viaduct(modes_from_json(repeats[0].result), truth)}"
        print(line, flush=True)
    timings_s = [run.result["timings_s"] for run in runs["auto"]]
    parts_s = {name: np.median([each[name] for each in timings_s]) for name in ("conditioning", "identification")}
    parts_s["start and exit"] = median_seconds(runs["auto"]) - sum(parts_s.values())
    print("auto:", ", ".join(f"{name} {seconds:.2f} s" for name, seconds in parts_s.items()), flush=True)


def larger_records(full):
    path = full.with_name("larger.npy")
    for label, hours, spans in [("20 hours", 20, 9), ("304 channels", 2, 24)]:
        _, samples, truth = viaduct.record(viaduct.build(0, spans), 0, 0, hours)
        np.save(path, samples)
        del samples
        os.sync()  # or the analysis would share the disk with the writing of its own input
        before, run, after = identify(full), identify(path), identify(full)
        ratio, score = (
            run.seconds / median_seconds([before, after]),
            Score().add_viaduct(modes_from_json(run.result), truth),
        )
        line = (
            f"auto, {label:12} {run.seconds:6.1f} s {run.megabytes:5.0f} MB {run.scratch_megabytes:5.0f} MB of scratch"
        )
        print(f"{line}  {ratio:.1f} times the full record's time  {score}", flush=True)


def summary(runs):
    auto_s = median_seconds(runs["auto"])
    text = f"Speed, one record: {auto_s:.1f} s and {peak_megabytes(runs['auto']):.0f} MB"
    if "textbook" in runs:
        textbook_s = median_seconds(runs["textbook"])
        text += f", which is {textbook_s / auto_s:.0f} times faster than the textbook method ({textbook_s:.0f} s)"
    return f"{text}; on {describe_machine()}"


def main():
    parser = argument_parser(__doc__, with_summary=True)
    parser.add_argument(
        "--beside", nargs="*", choices=OTHERS, default=OTHERS, help="what to time beside `auto` (default: all)"
    )
    parser.add_argument("--scaling", action="store_true", help="also 20 hours, and 304 channels (needs 13 GB to make)")
    options = parser.parse_args()
    print(describe_machine(), flush=True)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        path = folder / "inbox/record.npy"
        path.parent.mkdir()
        _, samples, truth = viaduct.record(viaduct.build(0), 0, 0)
        np.save(path, samples)
        os.sync()
        runs = time_methods(path, options.beside)
        show(runs, truth)
        if "daemon" in options.beside:
            for preset in ("published", "auto"):
                through_daemon(folder, preset)
        if options.scaling:
            larger_records(path)
    conclude([summary(runs)], options.summary)


if __name__ == "__main__":
    main()
