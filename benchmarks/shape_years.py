"""False alarms on sound girder bridges, through a year after a baseline of three weeks.

Analysing a year of records would take hours. So each record here is the bridge's true modes at its time, plus errors
that the daemon made at the same hour in `girder_site`'s healthy weeks. The baseline draws on the even days of those and
the year on the odd ones, so that the year has errors which the baseline has not seen.
"""

import sqlite3
from collections import Counter
from contextlib import closing
from datetime import datetime, timedelta
from itertools import combinations_with_replacement
from pathlib import Path

import girder
import numpy as np
from girder_site import BRIDGES, HEALTHY_RECORDS, HOURS_APART, RECORDS_A_DAY, healthy_database, start_of
from measure import argument_parser, conclude

from edgemon.diagnosis.judging import judge
from edgemon.diagnosis.learning import learn_baseline
from edgemon.diagnosis.observations import Observations
from edgemon.diagnosis.places.signatures import places_on
from edgemon.diagnosis.sensors.search import EARLIER_RECORDS, LATEST_RECORDS, find_sensor_changes
from edgemon.diagnosis.shapes.baseline import learn_shape_baseline
from edgemon.diagnosis.shapes.judging import ShapeJudge, ShapeState
from edgemon.diagnosis.shapes.series import ShapeSeries, departures
from edgemon.inputs.geometry import parse_geometry

YEAR_RECORDS = 365 * RECORDS_A_DAY
BLIND = """SELECT start_utc, mode, frequency_hz, shape FROM tracked_modes JOIN mode_shapes USING (mode_id)
           WHERE method = 'blind'"""


def true_modes_over(bridge, times, modes):
    """Frequencies and unit shapes at the sensors: a cubic in the weather and the traffic, through 150 exact ones."""
    causes = np.array([[*np.hstack(girder.stiffness_factors(bridge, time)), girder.busy_share(time)] for time in times])
    causes = (causes - causes.mean(axis=0)) / causes.std(axis=0)
    powers = combinations_with_replacement([np.ones(len(times)), *causes.T], 3)
    terms = np.column_stack([np.prod(each, axis=0) for each in powers])
    chosen = np.r_[0, np.random.default_rng(0).choice(len(times), 141), causes.argmin(axis=0), causes.argmax(axis=0)]
    exact = []
    for row in chosen:
        frequency_hz, deflection = girder.true_modes(bridge, times[row])
        shapes = deflection[:, bridge.sensor_nodes].transpose(1, 0, 2).reshape(len(bridge.gain), -1).T * bridge.gain
        shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
        first = exact[0][:, 1:] if exact else shapes[:modes]
        apart = np.abs(np.log(frequency_hz / frequency_hz[:modes, None]))
        order = np.argmax(np.abs(first @ shapes.T) - 3 * apart, axis=1)  # modes may change places
        signs = np.sign(np.sum(first * shapes[order], axis=1, keepdims=True))
        exact.append(np.c_[frequency_hz[order], shapes[order] * signs])
    fitted = terms @ np.linalg.lstsq(terms[chosen], np.reshape(exact, (len(exact), -1)), rcond=1e-6)[0]
    return fitted.reshape(len(times), *exact[0].shape)


def errors_of(database, truth):
    """(days, records of a day, modes, 1 + channels): the relative error of each frequency, and that of its shape."""
    errors = np.full(truth.shape, np.nan)
    with closing(sqlite3.connect(database)) as connection:
        for start_utc, _, frequency_hz, shape in connection.execute(BLIND):
            row = round((datetime.fromisoformat(start_utc) - girder.START) / timedelta(hours=HOURS_APART))
            shape = np.frombuffer(shape, "<c8").real.astype(float)
            near = np.abs(frequency_hz / truth[row, :, 0] - 1) < 0.05
            mode = np.argmax(near * np.abs(truth[row, :, 1:] @ np.nan_to_num(shape)))
            if near[mode]:
                errors[row, mode] = frequency_hz / truth[row, mode, 0] - 1, *departures(shape, truth[row, mode, 1:])
    return errors.reshape(-1, RECORDS_A_DAY, *truth.shape[1:])


def drawn(rng, errors, count):
    """Each keeps the bias of its hour. Its scatter is that of one day, with a random sign and a little of another's."""
    known = np.isfinite(errors)
    bias = np.nansum(errors, axis=0) / np.maximum(known.sum(axis=0), 1) * (known.sum(axis=0) > 3)
    hours, (first, second) = np.arange(count) % RECORDS_A_DAY, rng.integers(len(errors), size=(2, count))
    signs = rng.choice([-1, 1], (2, count, 1, 1))
    scatter = signs[0] * (errors - bias)[first, hours] + 0.4 * signs[1] * np.nan_to_num(errors - bias)[second, hours]
    return bias[hours] + scatter


def runs(flags):
    return int(np.sum(np.diff(np.r_[0, flags]) > 0))


def one_year(bridge, times, truth, errors, rng):
    values = np.concatenate([drawn(rng, errors[::2], HEALTHY_RECORDS), drawn(rng, errors[1::2], YEAR_RECORDS)])
    times_s, healthy = np.array([time.timestamp() for time in times]), np.arange(len(times)) < HEALTHY_RECORDS
    series = ShapeSeries(times_s, truth[:, :, 1:] + values[:, :, 1:], truth[:, :, 0] * (1 + values[:, :, 0]))
    air = {"air": (times_s, np.array([girder.air_c(bridge, time) for time in times]))}
    data = Observations(times_s, series.frequency_hz, air)
    baseline = learn_baseline(data.rows(healthy), list(air))
    by_frequency = judge(baseline, data, 0.003, declared_healthy=healthy).in_episode("damage")
    counts = Counter({"years": 1, "frequencies": runs(by_frequency)})

    shapes = learn_shape_baseline(series.rows(healthy), truth[0, :, 1:], baseline.smoothing.window_s)
    names = [f"ch{number + 1}" for number in range(len(bridge.gain))]
    places = places_on(parse_geometry(girder.geometry_csv(bridge)), np.array(names)[shapes.used_channels], shapes)
    for label, given in (("shapes", places), ("shapes without geometry", None)):
        shape_judge, states = ShapeJudge(shapes, given, shapes.residuals(series)), [ShapeState()]
        for time_s in times_s[~healthy]:
            states.append(shape_judge.advance(states[-1], time_s, declared_healthy=False)[0])
        counts[label] += runs([each.episode is not None for each in states])
        counts[f"{label}, records on watch"] += sum(each.deviates for each in states)
        print(f"    {label}: highest score {max(each.score or 0 for each in states):.2f} of its limit", flush=True)
    for end in range(HEALTHY_RECORDS, len(times), 3):
        latest = series.shapes[end - EARLIER_RECORDS - LATEST_RECORDS : end]
        counts["sensor changes"] += len(find_sensor_changes(latest, truth[0, :, 1:], truth[0, :, 0], names).changes)
    return counts


def years_of(bridge, errors_from, first_days):
    modes = int(np.sum(girder.true_modes(bridge, girder.START)[0] < 19))
    times = [start_of(index) for index in range(max(first_days) * RECORDS_A_DAY + HEALTHY_RECORDS + YEAR_RECORDS)]
    truth, total = true_modes_over(bridge, times, modes), Counter()
    errors = errors_from(truth[:HEALTHY_RECORDS])
    for day in first_days:
        rows = slice(day * RECORDS_A_DAY, day * RECORDS_A_DAY + HEALTHY_RECORDS + YEAR_RECORDS)
        counts = one_year(bridge, times[rows], truth[rows], errors, np.random.default_rng([bridge.seed, day]))
        print(f"seed {bridge.seed}, from {times[rows][0]:%F}: {dict(counts)}", flush=True)
        total.update(counts)
    return total


def main():
    parser = argument_parser(__doc__, with_summary=True)
    parser.add_argument("--folder", type=Path, default=Path("build/girder-sites"), help="keeps the healthy weeks")
    parser.add_argument("--seeds", type=int, nargs="+", default=list(BRIDGES), choices=BRIDGES)
    parser.add_argument("--first-days", type=int, nargs="+", default=[0, 91, 182, 273], help="after the 1st of April")
    options = parser.parse_args()
    total = Counter()
    for seed in options.seeds:
        bridge = girder.build(seed, *BRIDGES[seed])
        database = healthy_database(options.folder.absolute(), bridge)
        total.update(years_of(bridge, lambda truth, database=database: errors_of(database, truth), options.first_days))
    conclude([f"False alarms on sound girder bridges: {dict(total)}"], options.summary)


if __name__ == "__main__":
    main()
