"""Time and memory of whole processes on one full viaduct record, side by side. Run it on an idle machine.

The textbook baseline takes about ten minutes. The others run five times, before and after it; the median is shown.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import (
    EDGEMON,
    HERE,
    Score,
    describe_machine,
    identify,
    load_viaduct,
    measure,
    modes_from_json,
    parser_with_viaduct,
)

# Start Python and numpy, read the file, filter it once: what any identification must do.
FLOOR = """
import sys
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from pathlib import Path
from threadpoolctl import threadpool_limits
from edgemon.conditioning.resampling import resample_array
from edgemon.records.opening import open_record
with threadpool_limits(1), ThreadPoolExecutor(2) as pool, open_record(Path(sys.argv[1])) as record:
    resample_array(record.blocks, Fraction(8, 25), "sharp", pool)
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


def main():
    parser = parser_with_viaduct(__doc__)
    parser.add_argument("--no-baseline", action="store_true", help="skip the textbook baseline")
    parser.add_argument("--scaling", action="store_true", help="also 20 hours, and 304 channels (needs 12 GB to make)")
    options = parser.parse_args()
    viaduct = load_viaduct(options.viaduct)
    print(describe_machine())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        path = folder / "inbox/record.npy"
        path.parent.mkdir()
        _, samples, truth = viaduct.record(viaduct.build(0), 0, 0)
        np.save(path, samples)
        commands = {
            "published": lambda: identify(path, "--preset", "published"),
            "auto": lambda: identify(path),
            "floor": lambda: measure(sys.executable, "-c", FLOOR, path),
        }
        runs = {label: [command() for _ in range(3)] for label, command in commands.items()}
        if not options.no_baseline:
            runs = {"textbook": [measure(sys.executable, HERE / "textbook.py", path)], **runs}
        for label, command in commands.items():
            runs[label] += [command() for _ in range(2)]
        for label, repeats in runs.items():
            seconds = [run.seconds for run in repeats]
            line = f"{label:18} {np.median(seconds):6.1f} s {max(run.megabytes for run in repeats):5.0f} MB"
            line += f"  ({min(seconds):.1f} to {max(seconds):.1f} s)"
            if "textbook" in runs:
                line += f"  {runs['textbook'][0].seconds / np.median(seconds):.0f} x"
            if label != "floor":
                line += f"  {Score().add_viaduct(modes_from_json(repeats[0].result), truth)}"
            print(line, flush=True)
        for preset in ("published", "auto"):
            through_daemon(folder, preset)

        for label, hours, spans in [("20 hours", 20, 9), ("304 channels", 2, 24)] if options.scaling else []:
            _, samples, truth = viaduct.record(viaduct.build(0, spans), 0, 0, hours)
            np.save(path, samples)
            run = identify(path)
            score = Score().add_viaduct(modes_from_json(run.result), truth)
            print(f"auto, {label:12} {run.seconds:6.1f} s {run.megabytes:5.0f} MB  {score}", flush=True)


if __name__ == "__main__":
    main()
