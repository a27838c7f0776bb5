"""Local damage and changed sensors on girder bridges, through the real daemon, after a baseline of three weeks.

Each trial copies the healthy site. Its change begins at a random time in the next six days, after a pause in the
records, so that the trials of one bridge see different traffic and weather. The damage is a loss of 20 % in a random
element, or of 50 % in a random bearing. Records arrive until there is a damage alarm, or for two days.
"""

import json
import shutil
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import girder
import numpy as np
from girder_site import BRIDGES, HEALTHY_RECORDS, RECORDS_A_DAY, deliver, healthy_database, new_site, start_of
from measure import argument_parser, conclude

from edgemon.config import load_config
from edgemon.monitoring.judge import Judge
from edgemon.monitoring.shapes.sight import sight_of
from edgemon.store.baselines import current_baseline
from edgemon.store.sqlite.database import reading

BATCHES = 6, 2, 2, 2, 4  # of records, two days in all; the daemon is started for each
SENSOR_RECORDS = 12
SENSOR_CHANGES = 1.05, "reversed", 0.95, "swapped", 1.02, 1.5, 0.9, 0.5, 1.2, 0.97  # gains, unless named
FIRST_PLACE = "SELECT kind, x, line, from_m, to_m, probability, size, outcome FROM damage_locations WHERE rank = 1"


def baselined(folder, seed):
    """Returns the site after its healthy weeks, and what its report marks as blind."""
    bridge = girder.build(seed, *BRIDGES[seed])
    database, site = healthy_database(folder, bridge), new_site(folder / f"site-{seed}", bridge)
    shutil.copy(database, site.database)
    site.run_once()
    site.process("retrack", timeout=None).check_returncode()  # the kept database may be an earlier commit's
    site.process("baseline", "--until", start_of(HEALTHY_RECORDS).isoformat()).check_returncode()
    config = load_config(site.config)
    with reading(config.storage) as connection:
        sight = sight_of(Judge.of(connection, current_baseline(connection), config))
    alarms = site.query("SELECT kind, message FROM alarm_log")
    print(
        f"seed {seed}, {BRIDGES[seed]}: {sight.blind_share:.1%} of the deck is blind; alarms so far: {alarms}",
        flush=True,
    )
    return site, sight


def trial_site(healthy, bridge, name):
    site = new_site(healthy.folder.parent / f"trial-{bridge.seed}-{name}", bridge)
    shutil.copy(healthy.database, site.database)
    return site


def damage_trial(healthy, sight, bridge, number):
    rng = np.random.default_rng([bridge.seed, 7, number])
    side, first = girder.SIDES[rng.integers(2)], HEALTHY_RECORDS + int(rng.integers(6 * RECORDS_A_DAY))
    if is_bearing := number % 4 == 3:
        support = int(rng.integers(len(bridge.supports_m)))
        damage, x_m = girder.Damage("bearing", support, side, 0.5), bridge.supports_m[support]
    else:
        x_m = rng.choice((bridge.nodes_m[1:] + bridge.nodes_m[:-1]) / 2)
        damage = girder.Damage("crack", float(x_m), side, 0.2)
    y_m = girder.WIDTH_M * (0.5 - girder.SIDES.index(side))
    if sight.blind[sight.places.nearest(np.array([x_m, y_m, 0]), is_bearing)]:
        print(f"seed {bridge.seed}, {damage}: marked as blind", flush=True)
        return Counter({"left out as blind": 1})

    site, alarms, end = trial_site(healthy, bridge, number), [], first
    for count in BATCHES:
        deliver(site, bridge, range(end, end := end + count), damage)
        if alarms := site.query("SELECT start_utc, message FROM alarm_log WHERE kind = 'damage'"):
            break
    counts = Counter(
        {"damages": 1, f"{damage.kind}s": 1, "alarms": bool(alarms), f"{damage.kind} alarms": bool(alarms)}
    )
    counts["sensor alarms at a damage"] = len(site.query("SELECT 1 FROM alarm_log WHERE kind = 'sensor'"))
    if alarms:
        counts["hours to the alarm"] = (datetime.fromisoformat(alarms[0][0]) - start_of(first)) / timedelta(hours=1)
    for kind, found_m, line, from_m, to_m, probability, size, outcome in site.query(FIRST_PLACE):
        counts["within 5 m on the right side"] = bool(line == side and abs(found_m - x_m) <= 5)
        counts["range holds"] = bool(line == side and from_m <= x_m <= to_m)
        counts["range claims"], counts["range in m"], counts[outcome] = probability or 0, to_m - from_m, 1
        counts["kind is right"] = (kind == "support") == is_bearing
        counts["size within a factor of 2"] = kind == "span" and not is_bearing and 0.1 <= size <= 0.4
    print(f"seed {bridge.seed}, {damage} at {x_m:.1f} m from {start_of(first):%a %H} h: {alarms}", flush=True)
    return counts


def sensor_trial(healthy, bridge, number):
    rng, channels = np.random.default_rng([bridge.seed, 8, number]), len(bridge.gain)
    change, first = SENSOR_CHANGES[number % len(SENSOR_CHANGES)], HEALTHY_RECORDS + int(rng.integers(6 * RECORDS_A_DAY))
    wiring, (one, other) = np.eye(channels, dtype=np.float32), rng.choice(channels, 2, replace=False)
    if change == "swapped":
        wiring[[one, other]] = wiring[[other, one]]
    else:
        wiring[one, one] = -1 if change == "reversed" else change
    site = trial_site(healthy, bridge, f"sensor-{number}")
    deliver(site, bridge, range(first, first + SENSOR_RECORDS), rewire=lambda samples: samples @ wiring.T)

    found = np.eye(channels)
    for channel, reads in site.query("SELECT channel, reads FROM sensor_corrections ORDER BY correction_id"):
        found[int(channel[2:]) - 1] = [json.loads(reads).get(f"ch{at + 1}", 0) for at in range(channels)]
    alarms = site.query("SELECT kind, start_utc, message FROM alarm_log")
    is_named = any(kind == "sensor" and f"ch{one + 1} " in message for kind, _, message in alarms)
    is_right = is_named and np.array_equal(found != np.eye(channels), wiring != np.eye(channels))
    is_right = is_right and np.abs(found - wiring).max() < 0.02
    is_small = isinstance(change, float) and abs(change - 1) < 0.049
    print(f"seed {bridge.seed}, ch{one + 1} {change} from {start_of(first):%F %H} h: {alarms}", flush=True)
    counts = Counter({"small gain changes": 1} if is_small else {"sensor changes": 1, "named rightly": bool(is_right)})
    counts["damage alarms at a sensor change"] = sum(kind == "damage" for kind, _, _ in alarms)
    return counts


def trials_of(options, seed):
    healthy, sight = baselined(options.folder.absolute(), seed)
    bridge, counts = girder.build(seed, *BRIDGES[seed]), Counter()
    for number in range(options.first, options.first + options.damages):
        counts.update(damage_trial(healthy, sight, bridge, number))
    for number in range(options.first, options.first + options.sensor_changes):
        counts.update(sensor_trial(healthy, bridge, number))
    print(f"seed {seed} in all: {summary(counts)}", flush=True)
    return counts


def summary(counts):
    return ", ".join(f"{name} {value:.4g}" for name, value in counts.items())


def main():
    parser = argument_parser(__doc__, with_summary=True)
    parser.add_argument("--folder", type=Path, default=Path("build/girder-sites"), help="keeps the healthy weeks")
    parser.add_argument("--seeds", type=int, nargs="+", default=list(BRIDGES), choices=BRIDGES)
    parser.add_argument("--damages", type=int, default=8, help="trials on each bridge")
    parser.add_argument("--sensor-changes", type=int, default=10, help="trials on each bridge")
    parser.add_argument("--first", type=int, default=0, help="the number of the first trial; others are other trials")
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    total = Counter()
    with ProcessPoolExecutor(options.processes) as pool:
        for counts in pool.map(partial(trials_of, options), options.seeds):
            total.update(counts)
    conclude([f"Local damage and changed sensors, summed over all trials: {summary(total)}"], options.summary)


if __name__ == "__main__":
    main()
