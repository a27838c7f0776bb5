"""What the daemon makes of forced response, of modes that are not firm, and of clocks that are out of step."""

import json
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from edgemon.oma.mode import Mode
from edgemon.tracking.matching import Tolerances
from edgemon.tracking.track import RecordModes
from edgemon.tracking.tracker import Tracker
from tests import cases
from tests.cases import BEAM_HZ, ambient, beam

CHANNELS = [f"ch{number}" for number in range(1, 9)]


def drop(site, records):
    site.configure(input={"sample_rate_hz": cases.RATE_HZ})
    for index, samples in enumerate(records):
        site.drop(f"deck_20260301_{index:02}0000.npy", samples)


def test_only_firm_modes_found_a_reference_but_any_continues_one():
    tracker, channels = Tracker([], Tolerances(0.05, 0.15, 0.15)), tuple(CHANNELS)
    first, second = (Mode(hertz, 0.02, shape + 0j, 1) for hertz, shape in zip([2.1, 4.7], beam().T, strict=False))
    counts = []
    for record in range(8):
        found = RecordModes(record, channels, {1: replace(first, firm=record == 0), 2: replace(second, firm=False)})
        entries = tracker.follow(found)
        counts.append(len(entries + tracker.learn(found, entries, adding=True, refining=True)))
    assert ([track.reference.frequency_hz for track in tracker.tracks], counts) == ([2.1], [1] * 8)


@pytest.mark.parametrize(("load", "false_hz", "records"), [("pump", 9.5, 6), ("trains", 3.81, 12)])
def test_a_reference_from_a_machine_or_a_train_is_pointed_out_once(site, load, false_hz, records):
    rng = np.random.default_rng(1)
    forced = {"pump": lambda: cases.pump(rng, 360, 9.5), "trains": lambda: cases.trains(rng, 360, 33)}[load]
    drop(site, [ambient(rng, 360) + forced() for _ in range(records + 1)])
    shapes = [*beam().T, np.random.default_rng(5).standard_normal(8) if load == "pump" else beam()[:, 1]]
    modes = [
        {"frequency_hz": hertz, "shape_real": shape.tolist()}
        for hertz, shape in zip([*BEAM_HZ, false_hz], shapes, strict=True)
    ]
    modes.append({"frequency_hz": 17, "shape_real": [1] * 8, "firm": False})
    (site.folder / "modes.json").write_text(json.dumps({"channels": CHANNELS, "modes": modes}))
    assert "6 references imported" in site.command("reference", "import", site.folder / "modes.json").stdout

    log = site.catch_up()
    assert (log.count("probably no mode"), log.count("WARNING the reference M06 is probably no mode")) == (1, 1)
    assert site.query("SELECT records_tracked FROM success_ratios ORDER BY mode") == [(records + 1,)] * 5 + [(0,)]
    assert "probably no modes, and best retired: M06" in str(site.status()["warnings"])
    site.command("reference", "retire", "M06")
    assert "M06" not in str(site.status()["warnings"])


@pytest.mark.parametrize("seed", cases.SEEDS)
@pytest.mark.parametrize("load", ["pump", "trains"])
@pytest.mark.long
def test_a_pump_or_trains_that_slow_down_found_no_reference_and_raise_no_alarm(site, load, seed):
    rng = np.random.default_rng(seed)
    site.configure(input={"sample_rate_hz": cases.RATE_HZ}, baseline={"learn_after_days": 27 / 24})
    for index in range(27):
        hertz, is_slower = BEAM_HZ * (1 + 0.004 * np.sin(np.pi * index / 6)), index >= 14
        samples = ambient(rng, 600, hertz)
        if load == "pump":
            samples += cases.pump(rng, 600, 9.5 * (1 - 0.015 * is_slower))
        else:
            samples += cases.trains(rng, 600, 33 - is_slower, hertz)
        site.drop(f"deck_202603{1 + index // 12:02}_{2 * index % 24:02}0000.npy", samples)
    assert "baseline learnt" in site.catch_up()
    references = site.query("SELECT frequency_hz FROM reference_modes ORDER BY 1")
    assert np.ravel(references) == pytest.approx(BEAM_HZ, rel=0.01)
    assert site.query("SELECT count(*) FROM tracked_modes") == [(5 * 27,)]
    assert site.query("SELECT * FROM alarm_log") == []


def test_a_mode_that_locks_in_for_whole_records_keeps_its_reference(site):
    rng = np.random.default_rng(1)
    drop(site, [ambient(rng, 600) + cases.lock_in(rng, 600, 1, size) for size in (0, 0.03, *[0.4] * 6)])
    assert "probably no mode" not in site.catch_up()
    entries = site.query("SELECT frequency_hz FROM tracked_modes WHERE mode = 'M02'")
    assert np.ravel(entries) == pytest.approx([4.7, 4.7], rel=0.01)  # the flanks show beside the weaker lock-in


def test_offsets_are_stored_and_said_once_and_inspect_agrees(site):
    rng = np.random.default_rng(1)
    drop(site, [cases.late(ambient(rng, 240), cases.RATE_HZ, offset_s) for offset_s in (0.06, 0.1)])
    assert site.catch_up().count("out of step") == 1
    stored = [json.loads(each) for (each,) in site.query("SELECT clock_offsets_s FROM record_details ORDER BY file")]
    assert stored == [pytest.approx(dict.fromkeys(CHANNELS[4:], each), abs=0.002) for each in (0.06, 0.1)]
    assert (
        json.loads(site.command("inspect", min(site.inbox.iterdir()), "--json").stdout)["clock_offsets_s"] == stored[0]
    )
    assert site.query("SELECT count(*), min(firm), min(mpc) > 0.98 FROM tracked_modes") == [(10, 1, 1)]

    with closing(sqlite3.connect(site.database)) as connection, connection:
        connection.execute("UPDATE modes SET firm = NULL, mpc = NULL")  # as an earlier release stored them
    assert "5 references set" in site.command("reference", "set", "--record", "deck_20260301_000000.npy").stdout
