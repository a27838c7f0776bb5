"""What is particular to each binary format."""

import io
import pickle
import re
import subprocess
import sys

import h5py
import numpy as np
import pytest
import scipy.io
from nptdms import ChannelObject, TdmsWriter

from edgemon.errors import RecordError
from edgemon.records.binary import array_source
from edgemon.records.binary.tdms import channel_reader, segments
from tests.helpers import LOGGERS, needs_loggers
from tests.writers import (
    START,
    read,
    tdms_channel,
    write_hdf5,
    write_interleaved_tdms,
    write_segments,
    write_tdms,
    write_traces,
    write_uff,
)

COUNTS = np.random.default_rng(0).integers(-999, 999, (400_000, 3))
SAMPLES = np.random.default_rng(0).standard_normal((6000, 3)).astype("f4")
TIMES = np.arange(len(SAMPLES)) / 125


def saved(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


@pytest.mark.parametrize("dtype", ["<f4", ">f4", "<f8", "<i2", ">i4"])
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("transposed", [False, True])
def test_npy_of_any_type_layout_and_orientation(tmp_path, dtype, order, transposed):
    (tmp_path / "a.NPY").write_bytes(saved((COUNTS.T if transposed else COUNTS).astype(dtype, order=order)))
    record, samples = read(tmp_path / "a.NPY")
    assert (record.channels, record.sample_rate_hz, record.start) == (("ch1", "ch2", "ch3"), None, None)
    np.testing.assert_array_equal(samples, COUNTS)


def test_a_vector_is_one_channel(tmp_path):
    np.save(tmp_path / "a.npy", COUNTS[:, 0])
    record, samples = read(tmp_path / "a.npy")
    assert record.channels == ("ch1",)
    np.testing.assert_array_equal(samples, COUNTS[:, :1])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"not numpy at all", "not a valid .npy"),
        (saved(COUNTS[:99])[:40], "not a valid .npy"),
        (saved(COUNTS[:99]).replace(b"}", b"("), "not a valid .npy"),
        (saved(COUNTS[:99])[:130], "cut short"),
        (saved(COUNTS[:99]) * 2, "header states"),
        (saved(np.array([{}, []], object)), "not real numbers"),
        (saved(np.ones((9, 2), complex)), "not real numbers"),
        (saved(np.ones((9, 2, 2))), "shape"),
        (saved(np.ones((0, 2))), "shape"),
        (saved(np.ones((1001, 1001), "i1")), "1000 channels"),
        (saved(np.zeros((999, 2))), "every sample is zero"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_npy_names_its_cause(tmp_path, content, cause):
    (tmp_path / "a.npy").write_bytes(content)
    with pytest.raises(RecordError, match=cause):
        read(tmp_path / "a.npy")


def test_a_cut_through_an_array_stored_by_channel_loses_only_the_later_channels(tmp_path):
    (tmp_path / "a.npy").write_bytes(saved(SAMPLES.T.copy())[:-4001])
    expected = SAMPLES.copy()
    expected[-1001:, 2] = np.nan
    np.testing.assert_array_equal(read(tmp_path / "a.npy")[1], expected)


def test_nothing_is_unpickled(tmp_path):
    class Telltale:
        def __reduce__(self):
            return open, (str(tmp_path / "unpickled"), "w")

    np.savez(tmp_path / "a.npz", acc=SAMPLES, names=np.array([Telltale()], object))
    assert "pickled" in read(tmp_path / "a.npz")[0].remarks.other_columns["names"]
    for content in (saved(np.array([Telltale()], object)), pickle.dumps(Telltale())):
        (tmp_path / "a.npy").write_bytes(content)
        with pytest.raises(RecordError):
            read(tmp_path / "a.npy")
    assert not (tmp_path / "unpickled").exists()


def save(path, **variables):
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.update(variables)
    elif path.suffix == ".mat":
        scipy.io.savemat(path, variables)
    else:
        np.savez(path, **variables)
    return path


@pytest.mark.parametrize("suffix", [".npz", ".h5", ".mat"])
@pytest.mark.parametrize(
    ("variables", "names"),
    [
        ({"data": SAMPLES.T, "Fs": 125}, "ch1 ch2 ch3"),
        ({"data": SAMPLES, "t": TIMES}, "ch1 ch2 ch3"),
        ({"data": np.column_stack([TIMES, SAMPLES])}, "ch1 ch2 ch3"),
        ({"data": SAMPLES, "dt": np.float32(0.008), "labels": "x,y,z"}, "x y z"),
        ({"x": SAMPLES[:, 0], "y": SAMPLES[:, 1], "z": SAMPLES[:, 2], "time_ms": TIMES * 1000}, "x y z"),
        ({"acc": SAMPLES, "fs_acc": 125, "wind": SAMPLES[::125], "fs_wind": 1, "fs": 1000}, "ch1 ch2 ch3"),
        ({"data": SAMPLES, "temperature": SAMPLES + 20, "sampling_rate": "125 Hz"}, "ch1 ch2 ch3"),
    ],
)
def test_named_arrays_and_the_usual_names_for_a_rate(tmp_path, suffix, variables, names):
    record, samples = read(save(tmp_path / f"a{suffix}", **variables))
    assert (record.channels, record.sample_rate_hz) == (tuple(names.split()), 125)
    np.testing.assert_array_equal(samples, SAMPLES)


@pytest.mark.parametrize(
    ("variables", "cause", "remedy"),
    [
        ({"raw": SAMPLES, "other": -SAMPLES}, r"several arrays.*input\.include", {"include": ["raw/*"]}),
        ({"data": SAMPLES, "fs": 125, "dt": 0.01}, "both 125 Hz and 100 Hz", {"sample_rate_hz": 125}),
        ({"data": SAMPLES, "fs": 100, "time": TIMES}, "100 Hz but its time column gives 125", {"sample_rate_hz": 125}),
    ],
)
def test_an_ambiguous_container_names_the_setting_that_resolves_it(tmp_path, variables, cause, remedy):
    with pytest.raises(RecordError, match=cause):
        read(save(tmp_path / "a.npz", **variables))
    np.testing.assert_array_equal(read(tmp_path / "a.npz", **remedy)[1], SAMPLES)


def test_tables_of_records_and_dates(tmp_path):
    stamps = np.datetime64("2023-03-27T14:00:00", "ms") + 8 * np.arange(len(SAMPLES))
    np.save(tmp_path / "a.npy", np.rec.fromarrays([stamps, *SAMPLES.T], names="utc,x,y,z"))
    save(tmp_path / "a.h5", table=np.rec.fromarrays([START.timestamp() + TIMES, *SAMPLES.T], names="time,x,y,z"))
    for name in ("a.npy", "a.h5"):
        record, samples = read(tmp_path / name)
        assert (record.channels, record.sample_rate_hz, record.start) == (("x", "y", "z"), 125, START)
        np.testing.assert_array_equal(samples, SAMPLES)


def test_hdf5_space_that_was_never_written_is_no_data(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("acc", (900_000, 3), "f4", chunks=(1000, 3))[: len(SAMPLES)] = SAMPLES
    record, samples = read(tmp_path / "a.h5")
    assert record.remarks.cut_short == "its last rows were never written"
    np.testing.assert_array_equal(samples, SAMPLES[:-1])


@pytest.mark.parametrize("version", ["earliest", "latest"])
def test_hdf5_that_its_writer_holds_or_never_closed_is_read(tmp_path, version):
    write_hdf5(tmp_path / "a.h5", SAMPLES)
    code = (
        f"import h5py, sys; old = h5py.File('a.h5'); new = h5py.File('b.h5', 'w', libver='{version}'); "
        "old.copy('deck', new); new.flush(); print(flush=True); sys.stdin.read()"
    )
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, stdin=-1, stdout=-1) as logger:
        logger.stdout.readline()
        np.testing.assert_array_equal(read(tmp_path / "b.h5")[1], SAMPLES)
        logger.kill()
    np.testing.assert_array_equal(read(tmp_path / "b.h5")[1], SAMPLES)


def test_hdf5_reads_no_other_file(tmp_path):
    write_hdf5(tmp_path / "other.h5", SAMPLES)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["link"] = h5py.ExternalLink(str(tmp_path / "other.h5"), "deck")
        file.create_dataset("outside", (999,), "u1", external=str(tmp_path / "other.h5"))
    with pytest.raises(RecordError, match=r"no series of numbers, only outside \(stored in another file\)"):
        read(tmp_path / "a.h5")


@pytest.mark.parametrize("layout", ["one segment", "many", "channel after channel", "interleaved", "one chunk"])
def test_tdms_layouts_too_large_to_hold(tmp_path, monkeypatch, layout):
    monkeypatch.setattr(channel_reader, "_MAX_BUFFER_BYTES", 12_000)
    monkeypatch.setattr(channel_reader, "PIECE_BYTES", 5000)
    monkeypatch.setattr(segments, "PIECE_BYTES", 5000)
    monkeypatch.setattr(array_source, "_MAX_READ_BYTES", 5000)
    path = tmp_path / "a.tdms"
    if layout == "channel after channel":
        parts = [(name, part) for name, values in zip("abc", SAMPLES.T, strict=True) for part in np.split(values, 20)]
        write_segments(path, *([tdms_channel(*part)] for part in parts))
    elif layout in ("interleaved", "one chunk"):
        write_interleaved_tdms(path, SAMPLES, 100 if layout == "interleaved" else len(SAMPLES))
    else:
        write_tdms(path, SAMPLES, 130 if layout == "many" else len(SAMPLES))
    np.testing.assert_array_equal(read(path)[1], SAMPLES)


def test_a_stale_tdms_index_is_not_trusted(tmp_path):
    for mode, part in zip("wa", np.split(SAMPLES[:, 0], 2), strict=True):
        with TdmsWriter(str(tmp_path / "a.tdms"), mode, index_file=mode == "w") as writer:
            writer.write_segment([tdms_channel("a", part)])
    np.testing.assert_array_equal(read(tmp_path / "a.tdms")[1], SAMPLES[:, :1])
    with pytest.raises(RecordError, match="TDMS index"):
        read(tmp_path / "a.tdms_index")


def test_tdms_scales_are_applied_and_an_unknown_one_gives_no_raw_counts(tmp_path):
    def scaled(name, kind):
        scale = {"Scale_Type": kind, "Linear_Slope": 0.5, "Linear_Y_Intercept": 1.0}
        return tdms_channel(name, COUNTS[:999, 0].astype("i2"), **{f"NI_Scale[0]_{k}": v for k, v in scale.items()})

    write_segments(tmp_path / "a.tdms", [scaled("a", "Linear"), scaled("b", "Fancy")])
    record, samples = read(tmp_path / "a.tdms")
    assert "left out b: the file's scale is unknown (Unsupported scale type: Fancy)" in record.remarks.warnings[0]
    np.testing.assert_array_equal(samples, 0.5 * COUNTS[:999, :1] + 1)
    np.testing.assert_array_equal(read(tmp_path / "a.tdms", scale={"b": 2})[1][:, 1], 2 * COUNTS[:999, 0])


def test_tdms_without_timing_takes_it_from_a_time_channel_or_the_config(tmp_path):
    untimed = ChannelObject("g", "a", SAMPLES[:, 0].copy(), {"wf_increment": 1.0})
    write_segments(tmp_path / "a.tdms", [untimed])
    assert read(tmp_path / "a.tdms")[0].sample_rate_hz is None
    stamps = np.datetime64("2023-03-27T14:00:00", "us") + 8000 * np.arange(len(SAMPLES))
    write_segments(tmp_path / "a.tdms", [ChannelObject("g", "Zeit", stamps), untimed])
    record, _ = read(tmp_path / "a.tdms")
    assert (record.channels, record.sample_rate_hz, record.start) == (("a",), 125, START)


def test_miniseed_gaps_overlaps_late_starts_and_other_instruments(tmp_path):
    x, y, z = SAMPLES.T
    traces = [("00_H_N_E", x[:2000], 125, 0), ("00_H_N_E", x[2500:], 125, 20), ("00_H_N_N", y[125:], 125, 1)]
    traces += [("00_H_N_Z", z[:4000], 125, 0), ("00_H_N_Z", z[3750:], 125, 30)]
    write_traces(tmp_path / "a.mseed", [*traces, ("00_H_H_Z", z, 125, 0), ("00_L_K_O", z[:48], 1, 0)])
    record, samples = read(tmp_path / "a.mseed")
    assert (record.channels, record.start) == (tuple(f"XX.DECK.00.HN{axis}" for axis in "ENZ"), START)
    assert (record.remarks.gaps, record.remarks.lost_samples) == (1, 500)
    expected = SAMPLES.copy()
    expected[2000:2500, 0] = expected[:125, 1] = np.nan
    np.testing.assert_array_equal(samples, expected)


def test_a_uff_file_of_spectra_is_refused_as_such(tmp_path):
    write_uff(tmp_path / "a.uff", SAMPLES[:99])
    (tmp_path / "a.uff").write_text((tmp_path / "a.uff").read_text().replace("\n    1         0", "\n    4         0"))
    with pytest.raises(RecordError, match=r"holds a transfer function.*not a time record"):
        read(tmp_path / "a.uff")


@pytest.mark.parametrize("byte_order", ["little", "big"])
@pytest.mark.parametrize("interleaved", [True, False])
@pytest.mark.parametrize(("sample_type", "size"), [("int16", 2), ("int24", 3), ("int32", 4)])
def test_headerless_binary(tmp_path, byte_order, interleaved, sample_type, size):
    values = COUNTS[:999].ravel("C" if interleaved else "F").tolist()
    (tmp_path / "a.dat").write_bytes(b"head" + b"".join(x.to_bytes(size, byte_order, signed=True) for x in values))
    layout = {"sample_type": sample_type, "channels": 3, "byte_order": byte_order, "interleaved": interleaved}
    np.testing.assert_array_equal(read(tmp_path / "a.dat", binary=layout | {"header_bytes": 4})[1], COUNTS[:999])


@pytest.mark.parametrize(
    ("layout", "cause"),
    [
        (None, r"needs input\.binary"),
        ({"sample_type": "float32", "channels": 3, "byte_order": "big"}, "nonsense"),
        ({"sample_type": "float32", "channels": 7, "interleaved": False}, "no whole number of rows"),
    ],
)
def test_headerless_binary_that_is_described_wrongly(tmp_path, layout, cause):
    SAMPLES.tofile(tmp_path / "a.bin")
    with pytest.raises(RecordError, match=cause):
        read(tmp_path / "a.bin", binary=layout)


# The files are from OWI-Lab, LADISK, EarthScope and CESSIPy; the values are as their own headers and rows state them.
MEASURED = {
    "turbine.tdms": (8, 18_000, 30, "2020-04-09 22:00:00", None),
    "long_single_header_multi_ch.lvm": (3, 16_384, 1024, "2013-08-30 09:18:17", 0.234571),
    "multi_time_column.lvm": (1, 3, 51_200, "2016-08-23 10:45:47", 0.532608),
    "short.lvm": (1, 10, 25_600, "2013-02-19 09:51:40", 1.204792),
    "with_empty_fields.lvm": (3, 7, 1000, "2016-08-11 15:37:48", 7.254639),
    "with_comments.lvm": "not evenly spaced",
    "Sample_UFF58b_bin.uff": (1, 79_292, 65_536, "2016-04-18 13:49:58", None),
    "binary8byte.uff": (1, 250, 100, "None", 0),
    "time-history-not-all-columns-filled.uff": (1, 13, 20_000, "2020-04-30 19:12:52", -3.81956),
    "non_ascii_header.uff": "transfer function",
    "testdata-3channel-signal.mseed2": (3, 4200, 1, "2010-02-27 06:50:00", 13_106),
    "testdata-3channel-signal.mseed3": (3, 4200, 1, "2010-02-27 06:50:00", 13_106),
    "smartphone.csv": (3, 6000, 5999 / 14.11232151, "None", 0.012904630441357711),
}


@needs_loggers
@pytest.mark.parametrize("name", MEASURED)
def test_files_from_real_loggers(name):
    if isinstance(MEASURED[name], str):
        with pytest.raises(RecordError, match=MEASURED[name]):
            read(LOGGERS / name)
        return
    channels, rows, rate_hz, start, value = MEASURED[name]
    record, samples = read(LOGGERS / name)
    assert (samples.shape, str(record.start)[:19], record.remarks.cut_short) == ((rows, channels), start, None)
    assert record.sample_rate_hz == pytest.approx(rate_hz, rel=1e-5)
    assert value is None or samples[0, min(1, channels - 1)] == pytest.approx(value)


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("ending", [b" \n", b"\n\x1a", b"\x1a", b" " * 74, b" " * 74 + b"\r\n\r\n", b""])
def test_uff_keeps_its_last_channel_however_it_ends(tmp_path, binary, ending):
    write_uff(tmp_path / "a.uff", SAMPLES[:300], binary)
    (tmp_path / "a.uff").write_bytes((tmp_path / "a.uff").read_bytes().rstrip() + ending)
    record, samples = read(tmp_path / "a.uff")
    assert record.remarks.cut_short is None
    np.testing.assert_allclose(samples, SAMPLES[:300], rtol=1e-6)


@pytest.mark.parametrize("binary", [0, 1])
def test_uff_with_blanks_after_every_mark_and_a_step_in_milliseconds(tmp_path, binary):
    write_uff(tmp_path / "a.uff", SAMPLES[:300], binary)
    content = (
        (tmp_path / "a.uff").read_bytes().replace(b"    -1\n", b"    -1  \n").replace(b"8.00000e-03", b"8.00000e+00")
    )
    (tmp_path / "a.uff").write_bytes(re.sub(rb"(?m)^( +17 .{36})NONE", rb"\1  ms", content))
    record, samples = read(tmp_path / "a.uff")
    assert record.sample_rate_hz == 125
    np.testing.assert_allclose(samples, SAMPLES[:300], rtol=1e-6)
