"""Gantner, Campbell, HBM and Dewesoft. The measured files are from pyudbf, camp2ascii, APReader and dwdatareader."""

import csv
import locale
import platform
import subprocess
import sys
from datetime import UTC, datetime

import numpy as np
import pytest

from edgemon.errors import RecordError
from edgemon.records.binary.campbell import table_fields
from tests.helpers import LOGGERS, needs_loggers
from tests.samples import RATE_HZ, START
from tests.vendor_writers import catman_bytes, tob3_parts, udbf_bytes, write_catman, write_udbf
from tests.writers import read

SAMPLES = np.random.default_rng(0).standard_normal((3020, 3)).astype("f4")
LOCAL_START = START.replace(tzinfo=None)
on_x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="Dewesoft's library is for x86-64")


def read_bytes(tmp_path, content, **options):
    (tmp_path / "a.dat").write_bytes(content)
    return read(tmp_path / "a.dat", **options)


@pytest.mark.parametrize("layout", [{"order": ">"}, {"version": 106}, {"timed": False}, {"checksum": True}])
def test_udbf_variants(tmp_path, layout):
    write_udbf(tmp_path / "a.dat", SAMPLES, **layout)
    record, samples = read(tmp_path / "a.dat")
    assert (record.sample_rate_hz, record.start, record.remarks.cut_short) == (RATE_HZ, LOCAL_START, None)
    assert (record.units, record.remarks.other_columns["running"]) == (("m/s²",) * 3, "flags")
    np.testing.assert_array_equal(samples, SAMPLES)


@pytest.mark.parametrize("outputs_stored", [False, True])
def test_udbf_with_outputs_and_mixed_types(tmp_path, outputs_stored):
    counts = (1000 * SAMPLES[:, 1]).astype("i2")
    variables = [("a", "", SAMPLES[:, 0].astype("f8"), 0), ("set", "", SAMPLES[:, 2], 1), ("b", "", counts, 2)]
    samples = read_bytes(tmp_path, udbf_bytes(variables, outputs_stored=outputs_stored), exclude=["set"])[1]
    np.testing.assert_array_equal(samples, np.column_stack([SAMPLES[:, 0], counts]))


def test_udbf_times_show_lost_rows(tmp_path):
    kept = np.r_[:1000, 1100 : len(SAMPLES)]
    record, samples = read_bytes(tmp_path, udbf_bytes([("a", "g", SAMPLES[kept, 0], 0)], rows=kept))
    assert record.remarks.lost_samples == 100
    np.testing.assert_array_equal(samples[kept, 0], SAMPLES[kept, 0])


@pytest.mark.parametrize("kind", ["TOB2", "TOB3"])
def test_tob3_with_a_pause_a_ring_and_what_the_card_held_before(tmp_path, kind):
    header, frames = tob3_parts(SAMPLES, lost=range(1020, 1300), kind=kind)
    old_data = np.random.default_rng(1).bytes(20 * len(frames[0]))
    record, samples = read_bytes(tmp_path, b"".join([header, *frames[40:], old_data, *frames[:40]]))
    expected = SAMPLES.copy()
    expected[1020:1300] = np.nan
    assert (record.sample_rate_hz, record.start, record.remarks.gaps) == (RATE_HZ, LOCAL_START, 1)
    np.testing.assert_array_equal(samples, expected)


def test_campbells_two_byte_numbers():
    [field] = table_fields(["a"], [""], ["FP2"])
    codes = np.array([0x6131, 0xE131, 0x1F3F, 0x4001, 0x9FFE, 0x1FFF, 0x9FFF], field.dtype)
    np.testing.assert_array_equal(field.decode(codes), [0.305, -0.305, 7999, 0.01, np.nan, np.nan, np.nan])


@pytest.mark.parametrize(
    ("layout", "error"), [({"export_format": 0}, 0), ({"export_format": 2}, 2e-4), ({"version": 5011}, 0)]
)
def test_catman_variants(tmp_path, layout, error):
    write_catman(tmp_path / "a.bin", SAMPLES, **layout)
    record, samples = read(tmp_path / "a.bin")
    assert (record.sample_rate_hz, record.start, record.remarks.gaps) == (RATE_HZ, LOCAL_START, 0)
    np.testing.assert_allclose(samples, SAMPLES, atol=error)


def test_catman_with_two_rates_and_an_empty_channel(tmp_path):
    slow = [
        ("t1", "s", np.arange(302) / 12.5, 12.5),
        ("slow", "g", SAMPLES[::10, 2], 12.5),
        ("off", "g", SAMPLES[:0, 0], 1),
    ]
    fast = [("t2", "s", np.arange(3020) / 125, 125), ("a", "g", SAMPLES[:, 0], 125)]
    record, samples = read_bytes(tmp_path, catman_bytes(slow + fast))
    assert (record.channels, record.sample_rate_hz) == (("a",), 125)
    np.testing.assert_array_equal(samples, SAMPLES[:, :1])


def test_a_described_headerless_file_is_not_taken_for_catman(tmp_path):
    counts = np.array([[5012, 7], [3, 2], *(100 * SAMPLES[:, :2])], "<i2")
    (tmp_path / "a.bin").write_bytes(counts.tobytes())
    samples = read(tmp_path / "a.bin", binary={"sample_type": "int16", "channels": 2})[1]
    np.testing.assert_array_equal(samples, counts)


def test_dewesoft_on_another_processor(tmp_path, monkeypatch):
    monkeypatch.setattr(platform, "machine", lambda: "aarch64")
    with pytest.raises(RecordError, match="Dewesoft files can be read only on x86_64"):
        read_bytes(tmp_path, b"MULTI_STREAM_FILE_VER0200-\0\0")


@on_x86
def test_dewesoft_refuses_a_file_that_is_none_and_leaves_the_locale_as_it_was(tmp_path):
    before = locale.setlocale(locale.LC_ALL)
    (tmp_path / "a.dxd").write_bytes(b"not a record")
    with pytest.raises(RecordError, match="not a valid Dewesoft file"):
        read(tmp_path / "a.dxd")
    assert locale.setlocale(locale.LC_ALL) == before


@needs_loggers
def test_the_gantner_sample():
    record, samples = read(LOGGERS / "gantner.udbf")
    assert (samples.shape, record.sample_rate_hz, record.channels[0], record.units[0]) == (
        (6000, 24),
        100,
        "dish links X",
        "mA",
    )
    assert abs(record.start - datetime.fromisoformat("2018-07-20 19:38:52.33")).total_seconds() < 1e-3
    assert (samples[0, 0], samples[-1, -1]) == pytest.approx((11.817034, 18.030489))


@needs_loggers
@pytest.mark.parametrize("kind", ["tob1", "tob3"])
def test_the_campbell_samples_equal_their_conversions(kind):
    record, samples = read(LOGGERS / f"campbell_{kind}.dat", unit="g")
    _, names, _, _, *rows = csv.reader((LOGGERS / f"campbell_{kind}_as_toa5.dat").read_text().splitlines())
    expected = np.array([[row[names.index(name)] for name in record.channels] for row in rows], float)
    assert len(record.channels) >= 8
    assert (record.sample_rate_hz, record.start) == (200, datetime.fromisoformat(rows[0][0]))
    np.testing.assert_allclose(samples, expected, rtol=1e-6)


@needs_loggers
@pytest.mark.parametrize(
    ("name", "shape", "rate_hz", "start"),
    [
        ("catman_2byte.bin", (100, 3), 300, "2022-04-12 13:32:09"),
        ("catman_8byte.bin", (100, 3), 300, "2022-04-12 13:31:23"),
        ("catman_example.bin", (12_164, 10), 20, "2021-11-04 13:39:11"),
    ],
)
def test_the_catman_samples(name, shape, rate_hz, start):
    record, samples = read(LOGGERS / name)
    assert (samples.shape, record.sample_rate_hz, str(record.start)) == (shape, rate_hz, start)
    assert samples[:, 0].std() == pytest.approx(0.025 if "example" in name else 0.054, rel=0.01)


@needs_loggers
@on_x86
def test_the_dewesoft_sample():
    record, samples = read(LOGGERS / "dewesoft.d7d")
    assert (record.channels, record.sample_rate_hz, len(samples)) == (("GPSvel", "Math 0"), 100, 9580)
    assert record.start == datetime(2003, 10, 9, 21, 27, 46, 812_000, UTC)
    assert record.remarks.other_columns["Velocity"] == "not evenly sampled"
    code = (
        "import sys; from edgemon.records.binary.dewesoft import _library; "
        "print(_library().DWFile(sys.argv[1])['GPSvel'].scaled()[1].sum(), 'pandas' in sys.modules)"
    )
    total, has_pandas = subprocess.check_output(
        [sys.executable, "-c", code, LOGGERS / "dewesoft.d7d"], text=True
    ).split()
    assert (samples[:, 0].sum(), has_pandas) == (pytest.approx(float(total)), "False")
