"""A record that is too long for memory, made of a short one by lowering the limits."""

import numpy as np
import pytest

import edgemon
from edgemon.analysis.pipeline import analyse_record
from edgemon.records.record import Record
from edgemon.support import samples, scratch
from edgemon.support.channel_names import numbered_channels
from edgemon.tracking.matching import Tolerances
from edgemon.tracking.recovery import Guidance
from edgemon.tracking.references import Reference
from tests.helpers import frequencies, small_record


@pytest.fixture(scope="module")
def faulty():
    """With a gap, a glitch, a dead channel, a drift and a late clock, so that every step has work."""
    record = small_record(0, 1200).copy()
    record = np.column_stack([record, np.zeros(len(record), np.float32)])
    record[:, 1] = np.roll(record[:, 1], 400)
    record[:, 2] += np.linspace(0, 30 * record[:, 2].std(), len(record))
    record[20_000:21_000], record[90_000, 0] = np.nan, 1e9
    return record


def analysed(record, guidance=None, **settings):
    opened = Record("array", numbered_channels(record.shape[1]), iter(np.array_split(record, 7)), 125.0)
    return analyse_record(opened, edgemon.Settings(**settings), guidance=guidance, with_diagram=True)


def in_files(monkeypatch):
    monkeypatch.setattr(scratch, "_HELD_IN_MEMORY", ())
    monkeypatch.setattr(scratch, "MEMORY_BYTES", 0)
    monkeypatch.setattr(scratch, "RESERVE_BYTES", 0)


@pytest.mark.parametrize("preset", ["auto", "published"])
def test_neither_scratch_files_nor_threads_change_a_digit(faulty, monkeypatch, preset):
    expected = analysed(faulty, preset=preset, threads=3)
    assert (list(expected.identification.clock_offsets_s), len(expected.identification.excluded_channels)) == (
        [expected.identification.channels[1]],
        1,
    )
    in_files(monkeypatch)
    actual = analysed(faulty, preset=preset, threads=1)
    assert frequencies(actual.identification) == frequencies(expected.identification) != []
    assert (actual.levels, actual.identification.notes) == (expected.levels, expected.identification.notes)
    np.testing.assert_array_equal(actual.diagram.spectrum_db, expected.diagram.spectrum_db)


def test_short_steps_give_the_same_blind_and_guided_modes(faulty, monkeypatch):
    found = analysed(faulty).identification
    # The reference is sought where blind identification does not look.
    references = [Reference("sought", found.modes[0].frequency_hz, found.channels, found.modes[0].shape)]
    guidance = Guidance(references, [references[0].frequency_hz], [True], Tolerances(0.05, 0.15, 0.2))
    monkeypatch.setattr("edgemon.tracking.recovery.match_modes", lambda *_: [])
    expected = analysed(faulty, guidance)
    in_files(monkeypatch)
    monkeypatch.setattr(samples, "_VALUES_PER_STEP", 5003)
    monkeypatch.setattr("edgemon.conditioning.windows._VALUES_PER_GROUP", 1)
    monkeypatch.setattr("edgemon.conditioning.windows._FEWEST_IN_GROUP", 2)
    actual = analysed(faulty, guidance)
    assert frequencies(actual.identification) == pytest.approx(frequencies(expected.identification), rel=1e-5)
    assert actual.guided["sought"].frequency_hz == pytest.approx(expected.guided["sought"].frequency_hz, rel=1e-5)
    assert (actual.levels, actual.identification.notes) == (expected.levels, expected.identification.notes)


def test_without_room_on_any_disk_the_record_is_analysed_and_a_note_says_so(monkeypatch):
    expected = edgemon.identify(small_record(), 125)
    monkeypatch.setattr(scratch, "MEMORY_BYTES", 0)
    monkeypatch.setattr(scratch, "RESERVE_BYTES", 10**18)
    actual = edgemon.identify(small_record(), 125)
    assert frequencies(actual) == frequencies(expected)
    assert actual.notes[-1].startswith("no disk had room for scratch files")
