"""Finding and undoing changes of sensors, on a deck's modes with the errors of identification."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgemon.diagnosis.sensors.corrections import Correction, Wiring
from edgemon.diagnosis.sensors.pairing import paired_shapes
from edgemon.diagnosis.sensors.search import find_sensor_changes
from edgemon.simulate.deck import Crack
from edgemon.tracking.references import Reference
from tests.decks import CHANNELS, deck_modes, wiring_of

REFERENCE_HZ, REFERENCES = deck_modes(4)
SWAP = {"ch2": {"ch11": 1}, "ch11": {"ch2": 1}}
TURN = {"ch5": {"ch5": 0.866, "ch14": 0.5}, "ch14": {"ch14": 0.866, "ch5": -0.5}}
CHANGES = {
    "reversed": {"ch3": {"ch3": -1}},
    "5 % more": {"ch9": {"ch9": 1.05}},
    "halved and reversed": {"ch16": {"ch16": -0.5}},
    "in other units": {"ch1": {"ch1": 9.81}},
    "swapped": SWAP,
    "three in a ring": {"ch1": {"ch8": 1}, "ch8": {"ch15": 1}, "ch15": {"ch1": 1}},
    "turned": TURN,
    "several": SWAP | TURN | {"ch7": {"ch7": -1}, "ch18": {"ch18": 1.2}},
    "a third reversed": {name: {name: -1} for name in CHANNELS[6:12]},
}


def findings(changed, later, first=0):
    """Of 48 records, of which the last so many have the modes `later(index)`."""
    modes = [later(index) if index >= first + 48 - changed else deck_modes(index) for index in range(first, first + 48)]
    paired = np.array([paired_shapes(REFERENCES, REFERENCE_HZ, shapes, hertz) for hertz, shapes in modes])
    return find_sensor_changes(paired, REFERENCES, REFERENCE_HZ, CHANNELS)


def rewired(reads, *cracks):
    return lambda index: (deck_modes(index, *cracks)[0], deck_modes(index, *cracks)[1] @ wiring_of(**reads).T)


@pytest.mark.parametrize("cracks", [(), (Crack(46, "left", 0.2),)], ids=["sound", "cracked"])
@pytest.mark.parametrize("name", CHANGES)
def test_a_change_is_named_and_dated(name, cracks):
    changes = findings(6, rewired(CHANGES[name], *cracks)).changes
    assert {each.correction.channel: each.correction.reads for each in changes} == {
        channel: pytest.approx(reads, rel=0.015, abs=0.015) for channel, reads in CHANGES[name].items()
    }
    assert {each.row for each in changes} == {42}


@pytest.mark.parametrize("records", [1, 2])
def test_a_gross_change_is_only_suspected_until_the_third_record(records):
    found = findings(records, rewired(SWAP))
    assert (found.changes, found.is_suspect) == ([], True)
    assert len(findings(3, rewired(SWAP)).changes) == 2


@pytest.mark.parametrize(
    "crack", [Crack(position_m, "left", loss) for position_m in (8, 32, 52) for loss in (0.2, 0.4)]
)
def test_a_crack_is_no_sensor_change_even_at_a_sensor(crack):
    assert [findings(records, rewired({}, crack)).changes for records in (3, 6, 12)] == [[]] * 3


def test_a_sound_deck_and_a_gain_within_calibration_show_none():
    assert not any(findings(12, deck_modes, first).changes for first in range(0, 80, 7))
    assert findings(12, rewired({"ch9": {"ch9": 1.02}})).changes == []


def test_close_modes_that_wander_into_each_other_show_none():
    def wandering(index):
        (frequency_hz, shapes), angle = deck_modes(index), 0.8 * np.sin(index / 5)
        shapes[2:4] = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]) @ shapes[2:4]
        return frequency_hz, shapes

    assert not any(findings(48, wandering, first).changes for first in range(0, 40, 3))


def test_a_sensor_that_reads_something_else_is_left_out():
    elsewhere = np.random.default_rng(1).normal(0, 0.25, len(REFERENCES))

    def moved(index):
        frequency_hz, shapes = deck_modes(index)
        shapes[:, 6] = elsewhere * np.sign(np.sum(shapes * REFERENCES, axis=1))
        return frequency_hz, shapes

    assert findings(5, moved).changes == []
    assert [each.correction for each in findings(6, moved).changes] == [Correction("ch7", {})]


def test_modes_are_paired_where_the_mac_fails():
    frequency_hz, shapes = rewired(CHANGES["a third reversed"])(12)
    paired = paired_shapes(REFERENCES, REFERENCE_HZ, 5 * shapes[::-1], frequency_hz[::-1])
    found, expected = np.isfinite(paired).all(axis=1), REFERENCES @ wiring_of(**CHANGES["a third reversed"]).T
    assert found.sum() >= 6
    np.testing.assert_allclose(paired[found][:, :6] ** 2, expected[found][:, :6] ** 2, atol=0.02)


@given(st.permutations(range(5)), st.lists(st.sampled_from([1, -1, 0.3, -4]), min_size=5, max_size=5), st.floats(-3, 3))
def test_a_correction_undoes_what_the_sensors_did(order, gains, angle):
    names, shape = tuple("abcde"), np.array([0.3, -0.5j, 0.1, 0.7, 0.2])
    matrix = np.diag(gains)[order].astype(float)
    matrix[:2] = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]) @ matrix[:2]
    wiring = Wiring.of(
        Correction(name.upper(), {source: factor for source, factor in zip(names, row, strict=True) if factor})
        for name, row in zip(names, matrix, strict=True)
    )
    recorded = wiring.as_recorded(Reference("M", 1, names, shape)).shape_on(names)
    np.testing.assert_allclose(recorded, matrix @ shape, atol=1e-12)
    channels, [corrected] = wiring.corrected(names, recorded[None])
    np.testing.assert_allclose(Reference("M", 1, channels, corrected).shape_on(names), shape, atol=1e-9)


def test_a_channel_that_no_sound_one_gives_is_unknown():
    turned = Wiring.of([Correction("a", {"a": 0.6, "b": 0.8}), Correction("b", {"a": -0.8, "b": 0.6})])
    np.testing.assert_equal(turned.corrected(tuple("abc"), np.array([[1, np.nan, 3]]))[1], [[np.nan, np.nan, 3]])
    channels, shapes = Wiring.of([Correction("a", {}), Correction("x", {"b": 2})]).corrected(
        tuple("axc"), np.ones((1, 3))
    )
    assert (channels, shapes.tolist()) == (("c", "b"), [[1, 0.5]])


def test_a_further_change_builds_on_the_correction_in_force():
    wiring = Wiring.of([Correction("a", {"a": 4}), Correction("x", {"b": -1})])
    found = wiring.after([Correction("a", {"a": 0.251}), Correction("b", {"b": 1.5})], ["a", "x", "c"])
    assert found == [Correction("a", {"a": 1}), Correction("x", {"b": -1.5})]
    assert [each.kind() for each in found] == ["restored", "replaced"]
