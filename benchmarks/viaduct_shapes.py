"""The sound viaduct through the real daemon: its shapes must raise no alarm, and show no changed sensor."""

import sys
import tempfile
from pathlib import Path

import viaduct
from measure import HERE, argument_parser, conclude

sys.path.insert(0, str(HERE.parent))
from tests.helpers import Site

RECORDS_A_DAY = 6


def main():
    parser = argument_parser(__doc__, with_summary=True)
    parser.add_argument("--seed", type=int, default=101)
    parser.add_argument("--days", type=int, nargs=2, default=[6, 6], help="of the baseline, and after it")
    parser.add_argument("--hours", type=float, default=1, help="the length of a record")
    parser.add_argument("--folder", type=Path, help="keep the site in this new folder")
    options = parser.parse_args()
    bridge = viaduct.build(options.seed)
    with tempfile.TemporaryDirectory() as temporary:
        folder = (options.folder or Path(temporary, "site")).absolute()
        folder.mkdir()
        site = Site(folder)
        site.configure(input={"settle_seconds": 0}, baseline={"learn_after_days": options.days[0]})
        for day in range(sum(options.days)):
            paths = []
            for index in range(12 * day, 12 * (day + 1), 12 // RECORDS_A_DAY):
                start, samples, _ = viaduct.record(bridge, options.seed, index, options.hours)
                paths.append(site.drop(f"viaduct_{start:%Y%m%d_%H%M%S}.npy", samples))
            site.run_once(timeout=None)
            for path in paths:
                path.unlink()
        [(count, highest)] = site.query("SELECT count(shape_score), max(shape_score) FROM health")
        alarms = site.query("SELECT kind, start_utc, end_utc, message FROM alarm_log")
    scores = f"shapes judged in {count} records, highest score {highest or 0:.2f} of its limit"
    conclude([f"The sound viaduct: {scores}; alarms: {alarms}"], options.summary)


if __name__ == "__main__":
    main()
