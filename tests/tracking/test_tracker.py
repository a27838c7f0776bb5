import numpy as np
import pytest

import edgemon
from edgemon.oma.mode import Mode
from edgemon.tracking.matching import Tolerances
from edgemon.tracking.references import Reference
from edgemon.tracking.track import RecordModes, Track
from edgemon.tracking.tracker import Tracker

CHANNELS = tuple("abcdefghijkl")
SHAPES = np.random.default_rng(0).standard_normal((6, 12))
FREQUENCIES_HZ = np.array([2.0, 4.0, 4.1, 7.0, 7.6, 12.0])


def feed(tracker, key, frequencies_hz, rng, present=range(6), lost=0, adding=True, shapes=SHAPES):
    """Returns (name, record, true mode) for each entry."""
    modes = {}
    for true in present:
        shape = shapes[true] + 0.15 * rng.standard_normal(12) + 0j
        shape[:lost] = np.nan
        modes[true] = Mode(frequencies_hz[true] * (1 + 0.002 * rng.standard_normal()), 0.02, shape, 1)
    found = RecordModes(key, CHANNELS, modes)
    entries = tracker.follow(found)
    entries += tracker.learn(found, entries, adding=adding, refining=adding)
    return [(entry.track.reference.name, entry.record, entry.mode) for entry in entries]


@pytest.mark.parametrize("seed", range(3))
def test_tracks_hold_through_seasons_frost_a_crossing_damage_and_lost_channels(seed):
    rng, tracker, entries, offered = np.random.default_rng(seed), Tracker([], Tolerances()), [], 0
    for record in range(600):
        season = (
            0.05 * np.sin(2 * np.pi * record / 400) * np.array([1, 1.6, 0.4, 1, 1, 1])
        )  # the second passes the third
        frost = np.interp(record, [100, 104, 130, 131], [0, 1, 1, 0]) * np.array([0.12, 0.05, 0.08, 0.1, 0.03, 0.06])
        damage = 0.06 * (record >= 450) * np.array([1, 0, 1, 0, 1, 1])
        present = np.flatnonzero(rng.random(6) > 0.3) if record else range(6)
        frequencies_hz = FREQUENCIES_HZ * (1 + season + frost - damage)
        entries += feed(tracker, record, frequencies_hz, rng, present, lost=4 * (record > 500), adding=record < 20)
        offered += len(present)
        if record == 20:
            learnt_hz = [track.reference.frequency_hz for track in tracker.tracks]
    assert {(name, true) for name, _, true in entries} == {(f"M0{true + 1}", true) for true in range(6)}
    assert len(entries) > 0.98 * offered
    assert [track.reference.frequency_hz for track in tracker.tracks] == learnt_hz


def test_after_a_quiet_first_night_recurring_modes_are_added_then_proposed_and_chance_ones_never():
    rng, tracker, entries = np.random.default_rng(0), Tracker([], Tolerances()), []
    for record in range(30):
        present = [3] if record == 0 else [0, 1, 3] + [5] * (record == 4) + [4] * (record >= 20)
        entries += feed(tracker, record, FREQUENCIES_HZ, rng, present, adding=record < 20)
    tracks = [(each.reference.name, round(each.reference.frequency_hz, 1), each.state) for each in tracker.tracks]
    assert tracks == [("M01", 7, "active"), ("M02", 2, "active"), ("M03", 4, "active"), ("M04", 7.6, "proposed")]
    assert sorted(record for name, record, _ in entries if name == "M02") == list(range(1, 30))
    assert edgemon.mac(tracker.tracks[0].reference.shape, SHAPES[3]) > 0.997  # one record gives 0.98


def test_a_blend_of_a_close_pair_becomes_no_reference():
    rng, tracker = np.random.default_rng(0), Tracker([], Tolerances())
    blended = np.vstack([SHAPES[:5], (SHAPES[1] + SHAPES[2]) / 1.4])
    for record in range(20):
        feed(tracker, record, [2, 4, 4.1, 7, 7.6, 4.05], rng, [0, 5] if record % 2 else [0, 1, 2], shapes=blended)
    assert len(tracker.tracks) == 3


def test_a_reference_gains_channels_that_come_back_or_are_added():
    rng, tracker = np.random.default_rng(0), Tracker([], Tolerances())
    for record in range(9):
        feed(tracker, record, FREQUENCIES_HZ, rng, [0], lost=3 * (record < 2))
    [track] = tracker.tracks
    assert np.isfinite(track.reference.shape).all()
    assert edgemon.mac(track.reference.shape, SHAPES[0]) > 0.99


def test_following_many_records_at_once_gives_the_matches_of_one_by_one():
    """With a close pair, two alike shapes, strays, misses, poor shapes, a lost channel, frost and jumps."""
    rng, channels, hertz = np.random.default_rng(0), tuple("abcdefgh"), np.array([2, 2.03, 3, 3.6, 5])
    shapes = rng.standard_normal((5, 8)) + 0j
    shapes[3] = shapes[2] + 0.3 * shapes[3]
    records = []
    for key in range(300):
        own = np.r_[np.flatnonzero(rng.random(5) < 0.7), rng.integers(0, 5, int(rng.random() < 0.1))]
        found = shapes[own] + rng.standard_normal((len(own), 8)) * rng.choice([0.05, 0.5], (len(own), 1), p=[0.9, 0.1])
        found[:, : int(key % 50 > 40)] = np.nan
        factors = (1 + 0.12 * (key % 100 > 60)) * rng.choice([1, 1.1, 1.3], len(own), p=[0.9, 0.05, 0.05])
        records.append((found, hertz[own] * factors * rng.normal(1, 0.004, len(own))))

    for kept in ([0, 1, 2, 3, 4], [0, 2, 4]):
        single, together = (
            Tracker([Track(Reference("", hertz[at], channels, shapes[at]), key=at) for at in kept], Tolerances())
            for _ in range(2)
        )
        for (found, found_hz), matches in zip(
            records, together.follow_all(channels, *zip(*records, strict=True)), strict=True
        ):
            modes = {at: Mode(hz, 0.01, shape, 1) for at, (hz, shape) in enumerate(zip(found_hz, found, strict=True))}
            entries = single.follow(RecordModes(0, channels, modes))
            assert [(track.key, at) for track, at, _ in matches] == [(each.track.key, each.mode) for each in entries]
            assert [mac for *_, mac in matches] == pytest.approx([each.mac for each in entries])
