from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgemon.errors import RecordError
from edgemon.records import csv, open_record

SAMPLES = np.random.default_rng(0).standard_normal((600, 3)).round(5)
START = datetime(2023, 3, 27, 14, tzinfo=UTC)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("csv") / "record.csv"

    def read(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        with open_record(path) as record:
            return record, np.concatenate(list(record.blocks))

    return read


def lines(header="a,b,c", first_column=None, samples=SAMPLES):
    rows = [[first_column(index)] * 1 + row if first_column else row for index, row in enumerate(samples.tolist())]
    return [header] * bool(header) + [",".join(map(str, row)) for row in rows]


def text(*arguments, **options):
    return "\n".join(lines(*arguments, **options)) + "\n"


@given(
    marks=st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", "."), (", ", ".")]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    trailing=st.booleans(),
    blank_lines=st.booleans(),
    timed=st.booleans(),
)
def test_every_way_of_saving_gives_the_same_samples(read, marks, line_end, encoding, trailing, blank_lines, timed):
    rows = lines("time,Süd,b,c", lambda index: index / 125) if timed else lines("Süd,b,c")
    rows = [(row + "," * trailing).translate({ord(","): marks[0], ord("."): marks[1]}) for row in rows]
    record, samples = read("".join(row + line_end * (1 + blank_lines) for row in rows), encoding)
    assert (record.channels, record.sample_rate_hz) == (("Süd", "b", "c"), 125 if timed else None)
    np.testing.assert_array_equal(samples, SAMPLES)


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("", ("ch1", "ch2", "ch3")),
        ("# a,b,c", ("a", "b", "c")),
        ("# made by a logger\na,b,c", ("a", "b", "c")),
        ('"a, left", b ,c,', ("a, left", "b", "c")),
        ("0,1,2", ("0", "1", "2")),
        ("T,U,V", ("T", "U", "V")),
    ],
)
def test_headers(read, header, names):
    record, samples = read(text(header))
    assert record.channels == names
    np.testing.assert_array_equal(samples, SAMPLES)


@pytest.mark.parametrize(
    ("name", "value", "rate_hz", "start"),
    [
        ("Time (s)", lambda row: 5 + row / 125, 125, None),
        ("Zeit", lambda row: row / 125, 125, None),
        ("time_ms", lambda row: 8 * row, 125, None),
        ("t [µs]", lambda row: 8000 * row, 125, None),
        ("time", lambda row: round(row / 128, 3), 128, None),
        ("time", lambda row: round(row / 125, 2), 125, None),
        ("timestamp", lambda row: START.timestamp() + row / 125, 125, START),
        ("timestamp", lambda row: int(START.timestamp()) * 1000 + 8 * row, 125, START),
        ("when", lambda row: f"{START + timedelta(seconds=row / 125):%Y-%m-%d %H:%M:%S.%f}", 125, START),
        ("when", lambda row: f"{START + timedelta(hours=2, seconds=row / 125):%Y-%m-%dT%H:%M:%S.%f}+02:00", 125, START),
        ("when", lambda row: f"{START + timedelta(seconds=row / 125):%Y-%m-%dT%H:%M:%S}Z", 125, START),
        ("time", lambda row: 8 * row, None, None),  # seconds or milliseconds: the config must say
        ("", lambda row: row, None, None),
        ("sample", lambda row: row + 1, None, None),
    ],
)
def test_a_time_or_counter_column_is_no_channel(read, name, value, rate_hz, start):
    record, samples = read(text(f"{name},a,b,c", value))
    assert (record.channels, record.start) == (("a", "b", "c"), start)
    assert record.sample_rate_hz == (rate_hz and pytest.approx(rate_hz, rel=2e-5))
    np.testing.assert_array_equal(samples, SAMPLES)


def test_a_rate_that_contradicts_the_file_shows_both(read):
    record, _ = read(text("time,a,b,c", lambda row: row / 100))
    assert record.resolve_rate_hz(None) == record.resolve_rate_hz(100.01) == 100
    with pytest.raises(RecordError, match=r"100 Hz.*125 Hz"):
        record.resolve_rate_hz(125)


def test_a_last_line_that_may_be_cut_is_dropped(read):
    np.testing.assert_array_equal(read(text()[:-3])[1], SAMPLES[:-1])


def test_rows_of_bare_separators_at_the_end_are_dropped(read):
    np.testing.assert_array_equal(read(text() + ",,\n,,\n")[1], SAMPLES)


def test_a_line_of_spaces_is_a_blank_line(read):
    np.testing.assert_array_equal(read(text().replace("\n", "\n  \n", 200))[1], SAMPLES)


def test_empty_cells_are_missing_samples(read):
    assert np.isnan(read(text() + "1,,NAN\n")[1][-1]).tolist() == [False, True, True]


def test_a_long_file_is_streamed_and_a_late_fault_has_its_line_number(read, monkeypatch):
    monkeypatch.setattr(csv, "_CHARACTERS_PER_BLOCK", 1000)
    monkeypatch.setattr(csv, "_OPENING_ROWS", 200)
    whole_then_fractional = np.vstack([SAMPLES.round(), SAMPLES])
    np.testing.assert_array_equal(
        read(text(samples=whole_then_fractional).replace(".0,", ","))[1], whole_then_fractional
    )
    with pytest.raises(RecordError, match="line 602, column 2: 'oops' is not a number"):
        read(text() + "1,oops,3\n")
    with pytest.raises(RecordError, match="not steady"):
        read(text("time,a,b,c", lambda row: row / 125 + max(row - 400, 0) / 1000))
    with pytest.raises(RecordError, match=r"jumps by 0\.016 s after data row 500"):
        read(text("time,a,b,c", lambda row: (row + (row >= 500)) / 125))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a,b,c\n", "no line of numbers"),
        ("\n\n", "no complete line"),
        ("a,b\0,c\n1,2,3\n", "not a text file"),
        ("x" * 1_100_000, "line is longer"),
        (text("a,b,c\ng,g,g"), "one header line"),
        (text("a,b,c,d,e"), "5 names but the data has 3"),
        (text("a,b"), "2 names but the data has 3"),
        (text("a,A,c"), "more than one channel"),
        (text("").replace(".", ","), "both decimals and columns"),
        (text() + "1,2\n", "line 602 has 2 values"),
        (text("label,a,b,c", lambda row: "ok"), "no line of numbers"),
        (text("time,a,b,c", lambda row: 0), "does not advance"),
        (text("time,a,b,c", lambda row: row % 300 / 125), "jumps by -2.392"),
        (text("time,a,b,c", lambda row: "" if row == 7 else row / 125), "missing in data row 8"),
    ],
    ids=lambda value: value[:24],
)
def test_a_bad_file_names_its_cause(read, content, cause):
    with pytest.raises(RecordError, match=cause):
        read(content)
