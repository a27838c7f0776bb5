"""Files joined in time and across channels give the samples of the one record that they were cut from."""

import numpy as np
import pytest

from edgemon.records import record as record_module
from tests.cases import RATE_HZ
from tests.pieces import NAMES, START, at, beam_record, joined, random_cuts, save, save_minutes

RECORD = beam_record()


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(record_module, "_VALUES_PER_BLOCK", 8 * 1024)


def by_name(result, samples):
    return samples[:, [result.record.channels.index(name) for name in NAMES]]


def lost_rows(samples):
    lost = np.flatnonzero(np.isnan(samples).any(axis=1))
    return (lost[0], lost[-1] + 1) if len(lost) and np.isnan(samples[lost[0] : lost[-1] + 1]).all() else None


@pytest.mark.parametrize("kinds", [["named"], ["npz", "tdms", "csv", "csv.gz"]], ids=["to the second", "exact"])
@pytest.mark.parametrize("seed", range(12))
def test_any_cuts_leave_no_trace(tmp_path, kinds, seed):
    for arguments, how in random_cuts(np.random.default_rng(seed), RECORD, kinds):
        save(tmp_path, *arguments, **how)
    result, samples = joined(tmp_path)
    assert (result.start, result.record.remarks.notes(RATE_HZ)) == (START, [])
    np.testing.assert_array_equal(by_name(result, samples), RECORD)


@pytest.mark.parametrize(
    "samples", [RECORD, np.random.default_rng(0).standard_normal(RECORD.shape)], ids=["beam", "noise"]
)
@pytest.mark.parametrize(("kind", "errors_s"), [("named", [0, -1, 1, -1, 0]), ("npz", [0, 0.013, -0.31, 0.007, 0.8])])
def test_starts_that_are_a_little_off_neither_break_the_signal_nor_fake_a_gap(tmp_path, samples, kind, errors_s):
    for minute, error_s in enumerate(errors_s):
        save(tmp_path, samples[3000 * minute :][:3000], 60 * minute + error_s, kind=kind)
    np.testing.assert_array_equal(joined(tmp_path)[1], samples)


def test_names_that_give_only_the_minute(tmp_path):
    for first in range(0, len(RECORD), 4100):
        path = save(tmp_path, RECORD[first : first + 4100], first / RATE_HZ)
        path.rename(path.with_stem(path.stem[:-2]))
    np.testing.assert_array_equal(joined(tmp_path)[1], RECORD)


@pytest.mark.parametrize(
    ("kind", "lost"), [("named", 25), ("named", 75), ("named", 3000), ("csv", 1), ("csv", 2), ("tdms", 40)]
)
def test_a_hole_is_a_gap_of_its_length(tmp_path, kind, lost):
    save(tmp_path, RECORD[: 6000 - lost], 0, kind=kind)
    save(tmp_path, RECORD[6000:], 120, kind=kind)
    result, samples = joined(tmp_path)
    assert (lost_rows(samples), result.record.remarks.lost_samples) == ((6000 - lost, 6000), lost)
    np.testing.assert_array_equal(samples[6000:], RECORD[6000:])


def test_a_unit_whose_file_fell_short_by_a_second_stays_in_step(tmp_path):
    noise = np.random.default_rng(0).standard_normal((6000, 8))
    save_minutes(tmp_path, noise[:, :4], unit="north")
    save(tmp_path, noise[:2950, 4:], 0, NAMES[4:], unit="south")
    save(tmp_path, noise[3000:, 4:], 60, NAMES[4:], unit="south")
    samples = joined(tmp_path)[1]
    assert lost_rows(samples) == (2950, 3000)
    np.testing.assert_array_equal(samples[3000:], noise[3000:])


def test_a_quiet_coarse_signal_is_not_taken_to_repeat_itself(tmp_path):
    steps = np.round(RECORD[:, :2] / 0.02 + 100).astype("f4")
    save_minutes(tmp_path, steps, seconds=10)
    np.testing.assert_array_equal(joined(tmp_path)[1], steps)


def test_a_window_is_cut_from_the_files_that_reach_into_it(tmp_path):
    save_minutes(tmp_path, RECORD, first_s=-20, seconds=50)
    result, samples = joined(tmp_path, at_s=130, window_minutes=2)
    assert (result.start, len(result.files)) == (at(120), 4)
    np.testing.assert_array_equal(samples, RECORD[7000:13_000])


@pytest.mark.parametrize("missing", [[2], [1, 2, 3]])
def test_a_hole_in_one_unit_costs_that_time_or_else_that_unit(tmp_path, missing):
    save_minutes(tmp_path, RECORD[:, :5], unit="north")
    south = save_minutes(tmp_path, RECORD[:, 5:], names=NAMES[5:], unit="south")
    for minute in missing:
        south[minute].unlink()
    expected = RECORD.copy()
    expected[3000 * missing[0] : 3000 * missing[-1] + 3000, 0 if len(missing) == 1 else 5 :] = np.nan
    np.testing.assert_array_equal(joined(tmp_path)[1], expected)


def test_a_file_that_proves_bad_costs_only_its_own_part(tmp_path):
    paths = save_minutes(tmp_path, beam_record(600), kind="csv", seconds=120)
    lines = paths[2].read_text().splitlines(keepends=True)
    paths[2].write_text("".join([*lines[:5000], lines[5000].replace(",", ",x", 1), *lines[5001:]]))
    result, samples = joined(tmp_path)
    assert lost_rows(samples) == (12_000, 18_000)
    assert [name for name, fault in result.files.items() if fault] == [paths[2].name]
    assert "line 5001, column 2" in result.record.remarks.warnings[0]


@pytest.mark.parametrize(("rate_hz", "late_s"), [(100, 0), (250, 0), (50, 0.01), (125, 0.004)])
def test_units_at_other_rates_and_instants_agree_within_the_band(tmp_path, rate_hz, late_s):
    def signal(times_s):
        waves = np.sin(2 * np.pi * np.outer(times_s, [2.1, 11.3, 19]) + [1, 2, 3])
        return 9.81 + waves @ np.random.default_rng(0).standard_normal((3, 8))

    save_minutes(tmp_path, signal(np.arange(15_000) / 125)[:, :5], unit="north", kind="csv", rate_hz=125)
    south = signal(np.arange(130 * rate_hz) / rate_hz - 5 + late_s)[:, 5:]
    save_minutes(tmp_path, south, late_s - 5, NAMES[5:], unit="south", kind="tdms", rate_hz=rate_hz, seconds=25)
    result, samples = joined(tmp_path)
    assert (result.record.sample_rate_hz, result.start, result.record.remarks.gaps) == (125, START, 0)
    np.testing.assert_allclose(samples, signal(np.arange(15_000) / 125), atol=5e-3)


def test_units_are_converted_and_other_quantities_and_slow_files_are_left_out(tmp_path):
    save(tmp_path, RECORD[:, :5], 0, unit="north", units="m/s2")
    save(tmp_path, RECORD[:, 5:] / 9.80665, 0, NAMES[5:], unit="south", units="g")
    save(tmp_path, RECORD[:, :1], 0, ["wire"], unit="wire", units="mm")
    save(tmp_path, RECORD[::5, :1], 0, ["slow"], unit="slow", rate_hz=10)
    result, samples = joined(tmp_path)
    assert (result.record.unit, sorted(name[:4] for name, fault in result.files.items() if fault)) == (
        "m/s2",
        ["slow", "wire"],
    )
    np.testing.assert_allclose(samples, RECORD, rtol=1e-6)


def test_units_with_the_same_channel_names_get_those_of_their_files(tmp_path):
    save_minutes(tmp_path / "2026/03", RECORD[:, :4], unit="north")
    save_minutes(tmp_path / "south", RECORD[:, 4:], unit="")
    result, samples = joined(tmp_path)
    assert result.record.channels == tuple(f"{unit}/{name}" for unit in ("north", "south") for name in NAMES[:4])
    np.testing.assert_array_equal(samples, RECORD)
    result, samples = joined(tmp_path, names_from_files=False)
    assert (samples.shape[1], "overlap with different samples" in result.record.remarks.warnings[0]) == (4, True)


def test_a_copy_under_another_name_is_no_other_unit(tmp_path):
    save_minutes(tmp_path, RECORD)
    save_minutes(tmp_path, RECORD, unit="copy", kind="tdms")
    result, samples = joined(tmp_path)
    assert result.record.remarks.warnings == []
    np.testing.assert_array_equal(samples, RECORD)
