"""TDMS files whose properties change, whose segments come in odd orders, or that were cut and resumed."""

import io
import struct
from datetime import timedelta

import numpy as np
import pytest
from nptdms import ChannelObject, GroupObject, RootObject, TdmsWriter

from edgemon.errors import RecordError
from tests.samples import RATE_HZ, START
from tests.writers import read, tdms_channel, write_segments

SAMPLES = np.random.default_rng(0).standard_normal((6000, 3)).astype("f4")


def pieces(samples=SAMPLES, late_s=lambda first: 0, **properties):
    """Segments of 500 rows, each with a start of its own."""
    return [
        [
            tdms_channel(name, values, start=START + timedelta(seconds=first / RATE_HZ + late_s(first)), **properties)
            for name, values in zip("abc", samples[first : first + 500].T, strict=True)
        ]
        for first in range(0, len(samples), 500)
    ]


def as_bytes(segments):
    with TdmsWriter(target := io.BytesIO()) as writer:
        for segment in segments:
            writer.write_segment(segment)
    return target.getvalue()


def read_segments(tmp_path, segments):
    write_segments(tmp_path / "a.tdms", *segments)
    return read(tmp_path / "a.tdms")


def scaled(slope):
    scale = {"Scale_Type": "Linear", "Linear_Slope": slope, "Linear_Y_Intercept": 0.0}
    return {"NI_Number_Of_Scales": 1, "NI_Scaling_Status": "unscaled"} | {
        f"NI_Scale[0]_{key}": each for key, each in scale.items()
    }


@pytest.mark.parametrize(
    ("before", "after", "words"),
    [
        ({}, {"rate_hz": 250}, "from 125 Hz to 250 Hz"),
        ({}, {"wf_xunit_string": "ms"}, "from 125 Hz to 125000 Hz"),
        ({}, {"unit_string": "g"}, r"unit from m/s\^2 to g"),
        (scaled(2.0), scaled(4.0), "its scale"),
    ],
)
def test_a_change_in_what_the_values_mean_is_refused(tmp_path, before, after, words):
    with pytest.raises(RecordError, match=words):
        read_segments(tmp_path, pieces(**before) + pieces(**after))


def test_a_rate_that_changes_on_the_file_or_group_is_refused_too(tmp_path):
    for owner in (RootObject, lambda properties: GroupObject("deck", properties)):
        segments = [[owner({"sample_rate": hz}), ChannelObject("deck", "a", SAMPLES[:, 0])] for hz in (125.0, 250.0)]
        with pytest.raises(RecordError, match="from 125 Hz to 250 Hz"):
            read_segments(tmp_path, segments)


def test_properties_that_come_with_no_more_data(tmp_path):
    plain = [ChannelObject("deck", "a", SAMPLES[:, 0])]
    closing = [tdms_channel("a", SAMPLES[:0, 0])]
    record, _ = read_segments(tmp_path, [plain, closing, [tdms_channel("a", SAMPLES[:0, 0], "other", rate_hz=1)]])
    assert (record.sample_rate_hz, record.units) == (RATE_HZ, ("m/s^2",))
    record, _ = read_segments(tmp_path, [*pieces(), [tdms_channel("a", SAMPLES[:0, 0], rate_hz=250)]])
    assert record.sample_rate_hz == RATE_HZ


@pytest.mark.parametrize(("unit", "step"), [("ms", 8.0), ("µs", 8000.0), ("s", 0.008), ("Time", 0.008)])
def test_the_step_and_the_offset_are_in_the_unit_of_the_axis(tmp_path, unit, step):
    channel = tdms_channel("a", SAMPLES[:, 0], wf_increment=step, wf_xunit_string=unit, wf_start_offset=125 * step)
    record, _ = read_segments(tmp_path, [[channel]])
    assert (record.sample_rate_hz, record.start) == (RATE_HZ, START + timedelta(seconds=1))


def test_values_over_another_axis_are_no_channel(tmp_path):
    others = [tdms_channel(unit, SAMPLES[:, 0], wf_xunit_string=unit) for unit in ("Hz", "mm")]
    record, _ = read_segments(tmp_path, [[tdms_channel("a", SAMPLES[:, 0]), *others]])
    assert record.remarks.other_columns == {"deck/Hz": "a spectrum", "deck/mm": "over mm, not time"}


@pytest.mark.parametrize("layout", ["a log comes first", "a segment for each channel"])
def test_each_channel_starts_with_its_own_first_segment(tmp_path, layout):
    with_log = [[ChannelObject("log", "text", ["started"])], *pieces()]
    record, samples = read_segments(
        tmp_path, with_log if "log" in layout else [[each] for piece in pieces() for each in piece]
    )
    assert (record.start, record.remarks.notes(RATE_HZ)) == (START, [])
    np.testing.assert_array_equal(samples, SAMPLES)


def test_a_pause_is_a_gap_but_a_late_stamp_is_not(tmp_path):
    record, samples = read_segments(
        tmp_path, pieces(late_s=lambda first: 5 * (first == 1000) + 0.3 * (first % 1500 > 0))
    )
    np.testing.assert_array_equal(samples, SAMPLES)
    record, samples = read_segments(tmp_path, pieces(late_s=lambda first: 10 * (first >= 2000)))
    assert (record.remarks.gaps, record.remarks.lost_samples) == (1, 1250)
    np.testing.assert_array_equal(np.delete(samples, np.s_[2000:3250], axis=0), SAMPLES)


@pytest.mark.parametrize("zeros", [0, 20_000])
@pytest.mark.parametrize("missing_bytes", [1, 3001, 6100, 6370])  # of a segment's data, metadata and lead-in
@pytest.mark.parametrize("resumed_s", [0, 100])
def test_a_file_that_was_cut_and_resumed(tmp_path, zeros, missing_bytes, resumed_s):
    first = as_bytes(pieces(SAMPLES[:2000]))[:-missing_bytes] + bytes(zeros)
    (tmp_path / "a.tdms").write_bytes(first + as_bytes(pieces(SAMPLES[2000:], lambda first: resumed_s)))
    record, samples = read(tmp_path / "a.tdms")
    assert "cut off and resumed" in record.remarks.warnings[0]
    assert len(samples) == (12_500 + 4000 if resumed_s else 1500 + 256 + 4000)
    np.testing.assert_array_equal(samples[~np.isnan(samples).all(axis=1)], np.delete(SAMPLES, np.s_[1500:2000], axis=0))


def by_hand(order, index, data, contents=0b1110, properties=b"", count=0):
    path = b"/'deck'/'a'"
    metadata = struct.pack(f"{order}II", 1, len(path)) + path + index + struct.pack(f"{order}I", count) + properties
    lengths = struct.pack(f"{order}IQQ", 4713, len(metadata + data), len(metadata))
    return b"TDSm" + struct.pack("<I", contents | 64 * (order == ">")) + lengths + metadata + data


def test_big_endian_segments_and_a_layout_that_is_given_once(tmp_path):
    step = struct.pack(">I", 12) + b"wf_increment" + struct.pack(">Id", 10, 0.008)
    first, second = np.split(SAMPLES[:, 0].astype(">f4"), 2)
    content = by_hand(">", struct.pack(">IIIQ", 20, 9, 1, 1000), first.tobytes(), properties=step, count=1)
    (tmp_path / "a.tdms").write_bytes(content + by_hand(">", bytes(4), second.tobytes(), contents=0b1010))
    record, samples = read(tmp_path / "a.tdms")
    assert record.sample_rate_hz == RATE_HZ
    np.testing.assert_array_equal(samples, SAMPLES[:, :1])


def test_daqmx_raw_data(tmp_path):
    counts = (1000 * SAMPLES[:, :2]).astype("<i2")
    index = struct.pack("<IIIQI5III", 0x1269, 2, 1, 1000, 1, 3, 0, 2, 0, 0, 1, 4)  # the second of two 16-bit values
    (tmp_path / "a.tdms").write_bytes(by_hand("<", index, counts.tobytes(), contents=0b1010_1110))
    np.testing.assert_array_equal(read(tmp_path / "a.tdms")[1], counts[:, 1:])
