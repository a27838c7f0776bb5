"""Alarms on measured histories, which are not part of edgemon: the Guanhe bridge, and a tower."""

import itertools
import sys
import tempfile
from datetime import UTC, datetime
from functools import partial
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from alarms import LEAST_CHANGE, alarms_of, lowered, released_alarms, watch_share
from measure import HERE, argument_parser
from threadpoolctl import threadpool_limits

from edgemon.diagnosis.climate import DAY_S
from edgemon.diagnosis.judging import judge
from edgemon.diagnosis.learning import learn_baseline
from edgemon.diagnosis.observations import Observations
from edgemon.oma.mode import Mode
from edgemon.oma.shapes import rotate_to_real, unit_length
from edgemon.tracking.matching import Tolerances
from edgemon.tracking.track import RecordModes
from edgemon.tracking.tracker import Tracker

sys.path.insert(0, str(HERE.parent))
from tests.decks import accept_results, identification
from tests.helpers import Site


def delay_d(baseline, data, onset_s, modes):
    """Until the damage alarm for a 1 % fall of these modes; infinite unless there is exactly one."""
    damaged = lowered(data, modes, 0.01 * (data.times_s >= onset_s))
    verdicts = judge(baseline, damaged, LEAST_CHANGE, first=int(np.searchsorted(data.times_s, onset_s)))
    after_d = (alarms_of(verdicts, damaged, "damage") - onset_s) / DAY_S
    if len(after_d) != 1 or after_d[0] > 2:
        month = np.datetime64(int(onset_s), "s").astype("datetime64[M]")
        print(f"  modes {np.add(modes, 1)} from {month}: alarms after {after_d.round(1)} days", flush=True)
    return after_d[0] if len(after_d) == 1 else np.inf


def guanhe(path, release):
    """Lowers each set of three modes by 1 % from the start of each month on."""
    cells = np.loadtxt(path, str, delimiter=",", skiprows=1)
    times, frequency_hz = cells[:, 0].astype("datetime64[s]"), cells[:, 1:].astype(float)
    data = Observations(times.astype(float), np.where(frequency_hz > 0, frequency_hz, np.nan), {})
    months_s = np.unique(times.astype("datetime64[M]")).astype("datetime64[s]").astype(float)
    for days in (90, 182):
        first = int(np.searchsorted(data.times_s, data.times_s[0] + days * DAY_S))
        baseline = learn_baseline(data.rows(data.times_s < data.times_s[first]), [])
        healthy = judge(baseline, data, LEAST_CHANGE, first=first)
        damage, change = (len(alarms_of(healthy, data, kind)) for kind in ("damage", "change"))
        print(f"Guanhe, {days} days: {damage} damage and {change} change alarms, watch {watch_share(healthy):.2%}")
        if release:
            print(f"  release {release}: {released_alarms(release, data, first)} damage alarms")
        onsets_s = months_s[months_s >= data.times_s[first] - DAY_S]
        trials = itertools.product(onsets_s, itertools.combinations(range(frequency_hz.shape[1]), 3))
        with threadpool_limits(1), Pool() as pool:
            delays_d = pool.starmap(partial(delay_d, baseline, data), trials)
        print(
            f"  exactly one damage alarm within two days in {np.sum(np.array(delays_d) <= 2)} of {len(delays_d)}, "
            f"median delay {np.median(delays_d):.1f} d",
            flush=True,
        )


def tower(path):
    data = np.load(path)
    times_s, frequency_hz = data["time"].astype(float), data["frequency_hz"]
    until_s = times_s[0] + 14 * DAY_S
    tracker, tracked = Tracker([], Tolerances()), {}
    for row, time_s in enumerate(times_s):
        modes = {
            at: Mode(frequency_hz[row, at], data["damping_ratio"][row, at], data["shapes"][row, at].astype(complex), 1)
            for at in np.flatnonzero(np.isfinite(frequency_hz[row]))
        }
        found = RecordModes(row, tuple("abcdefgh"), modes)
        entries = tracker.follow(found)
        for entry in entries + tracker.learn(found, entries, adding=time_s < until_s, refining=time_s < until_s):
            if entry.track.state == "active":
                column = tracked.setdefault(entry.track, np.full(len(times_s), np.nan))
                column[entry.record] = frequency_hz[entry.record, entry.mode]
    for track, column in sorted(tracked.items(), key=lambda item: np.nanmedian(item[1])):
        print(f"{track.reference.name} {np.nanmedian(column):.4f} Hz, {np.isfinite(column).sum()} of {len(column)} h")
    sensors = {
        f"sensor {at}": (data["temperature_time"].astype(float)[np.isfinite(values)], values[np.isfinite(values)])
        for at, values in enumerate(data["temperature_c"].T)
    }
    for environment in (sensors, {}):
        everything = Observations(times_s, np.column_stack(list(tracked.values())), environment)
        baseline = learn_baseline(everything.rows(times_s < until_s), list(environment))
        third = times_s >= until_s
        verdicts = judge(baseline, everything, LEAST_CHANGE, first=int(np.argmax(third)))
        print(
            f"{'with' if environment else 'without'} temperature: "
            f"{np.sum(np.array(verdicts.levels)[third] != 'normal')} of {third.sum()} hours of the third week not "
            f"normal, {verdicts.outside[third].sum()} outside the learnt conditions, "
            f"highest score {np.nanmax((verdicts.score / verdicts.threshold)[third]):.2f} of its limit"
        )


def tower_shapes(path):
    """The same modes through all that the daemon does with a result, with baselines of one and two weeks."""
    data = np.load(path)
    results = []
    for time_s, frequency_hz, damping_ratio, shapes in zip(
        data["time"].astype(float), data["frequency_hz"], data["damping_ratio"], data["shapes"], strict=True
    ):
        found = np.flatnonzero(np.isfinite(frequency_hz))
        units = rotate_to_real(unit_length(shapes[found].astype(complex)))
        modes = [
            Mode(float(frequency_hz[at]), float(damping_ratio[at]), unit, 1)
            for at, unit in zip(found, units, strict=True)
        ]
        results.append((datetime.fromtimestamp(float(time_s), UTC), identification(modes, "abcdefgh")))
    for days in (7, 14):
        with tempfile.TemporaryDirectory() as folder:
            site = Site(Path(folder))
            site.configure(baseline={"learn_after_days": days})
            accept_results(site, results)
            [(count, highest)] = site.query("SELECT count(shape_score), max(shape_score) FROM health")
            print(f"{days} days: shapes judged in {count} records, highest score {highest or 0:.2f} of its limit")
            print(f"    alarms: {site.query('SELECT kind, start_utc, end_utc, message FROM alarm_log')}")


def main():
    parser = argument_parser(__doc__)
    parser.add_argument("--data", type=Path, default=HERE.parents[1] / "shared/data", help="the folder of the files")
    parser.add_argument("--release", metavar="COMMIT", help="also count the alarms of 9064af9 on the bridge")
    options = parser.parse_args()
    for name, run in (
        ("tower_modes.npz", tower),
        ("tower_modes.npz", tower_shapes),
        ("guanhe_frequencies.csv", lambda path: guanhe(path, options.release)),
    ):
        if (options.data / name).exists():
            run(options.data / name)
        else:
            print(f"{name} is skipped: it is not part of edgemon, and is not in {options.data}.")


if __name__ == "__main__":
    main()
