import csv
import io
import os

import numpy as np
import pyarrow.csv
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from edgemon.errors import RecordError
from edgemon.records.text import lines as text_lines
from edgemon.records.timing import timed_rows
from tests import writers
from tests.writers import START, lvm_text, stamp

SAMPLES = np.random.default_rng(0).standard_normal((600, 3)).round(5)
LOCAL_START = START.replace(tzinfo=None)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("text")

    def read(text, saved_as="utf-8", name="record.csv", **options):
        (folder / name).write_bytes(text.encode(saved_as))
        os.utime(folder / name, (0, 1_700_000_000))
        return writers.read(folder / name, **options)

    return read


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(text_lines, "_CHUNK_BYTES", 3000)
    monkeypatch.setattr(text_lines, "_SHORTEST_LAST_CHUNK", 300)
    monkeypatch.setattr(timed_rows, "_OPENING_ROWS", 200)
    monkeypatch.setattr(timed_rows, "_FEWEST_ROWS", 200)


def text(header="a,b,c", first_column=None, samples=SAMPLES):
    rows = [[first_column(index), *row] if first_column else row for index, row in enumerate(samples.tolist())]
    return "".join(f"{line}\n" for line in [header] * bool(header) + [",".join(map(str, row)) for row in rows])


TIMES = {
    None: ([], lambda row: []),
    "seconds": (["Time"], lambda row: [row / 125]),
    "epoch": (["Timestamp"], lambda row: [START.timestamp() + row / 125]),
    "iso": (["when"], lambda row: [stamp(row, "%Y-%m-%dT%H:%M:%S.%fZ")]),
    "day first": (["Datum"], lambda row: [stamp(row, "%d.%m.%Y %H:%M:%S.%f")]),
    "two columns": (["Date", "Time"], lambda row: [stamp(row, "%d/%m/%Y"), stamp(row, "%H:%M:%S.%f")[:-3]]),
}


@settings(max_examples=300)
@given(
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    padding=st.sampled_from(["", " ", "   "]),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
    time=st.sampled_from(list(TIMES)),
    style=st.sampled_from(["{!r}", "{:+.5f}", "{:.6E}"]),
    extras=st.sets(
        st.sampled_from(
            ["title", "no header", "units", "counter", "text", "trailing", "blank rows", "quotes", "holes", "footer"]
        )
    ),
)
def test_every_way_of_saving_gives_the_same_samples(read, marks, padding, line_end, encoding, time, style, extras):
    delimiter, mark = marks
    assume(not (delimiter == " " and "quotes" in extras and time == "day first"))
    time_names, times = TIMES[time]
    counter, remark = "counter" in extras, "text" in extras
    expected = SAMPLES.copy()
    rows = [] if "no header" in extras else [["No"] * counter + time_names + ["Süd", "b", "c"] + ["State"] * remark]
    if "units" in extras and rows:
        rows.append(["-"] * (counter + len(time_names)) + ["m/s²"] * 3 + ["-"] * remark)
    for row, values in enumerate(SAMPLES.tolist()):
        cells = [style.format(value).replace(".", mark) for value in values]
        if "holes" in extras and row % 97 == 5:
            cells[row % 3], expected[row, row % 3] = "NAN" if delimiter == " " or row % 2 else "", np.nan
        timing = [f"{cell:.3f}".replace(".", mark) if isinstance(cell, float) else cell for cell in times(row)]
        rows.append([str(row + 1)] * counter + timing + cells + ["ok"] * remark)
    quote = '"' * ("quotes" in extras)
    joint = delimiter + padding
    lines = [joint.join(quote + cell + quote for cell in row) + delimiter * ("trailing" in extras) for row in rows]
    if "blank rows" in extras:
        lines = [each for number, line in enumerate(lines) for each in [line, ""][: 1 + (number % 50 == 0)]]
    lines = ["Brücke 7: north deck, 2nd span", "", f"Operator:{delimiter}night shift"] * ("title" in extras) + lines
    lines += ["", "End of file"] * ("footer" in extras)

    record, samples = read("".join(line + line_end for line in lines), encoding)
    assert record.channels == (("ch1", "ch2", "ch3") if "no header" in extras else ("Süd", "b", "c"))
    assert (record.sample_rate_hz, record.remarks.cut_short) == (125 if time else None, None)
    assert record.start == {"seconds": None, None: None, "epoch": START, "iso": START}.get(time, LOCAL_START)
    assert set(record.units) == {"m/s²" if extras >= {"units"} and "no header" not in extras else ""}
    np.testing.assert_array_equal(samples, expected)


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("", ("ch1", "ch2", "ch3")),
        ("# a,b,c", ("a", "b", "c")),
        ("# made by a logger\na,b,c", ("a", "b", "c")),
        ('"a, left", b ,c,', ("a, left", "b", "c")),
        ("0,1,2", ("0", "1", "2")),
        ("T,U,V", ("T", "U", "V")),
        ("A,C,N", ("A", "C", "N")),
        ("Deck (N),Deck (V),Deck (C)", ("Deck (N)", "Deck (V)", "Deck (C)")),
        ("Bridge 7,,\nSite,Perugia,\n,,\na,b,c\ng,g,g", ("a", "b", "c")),
        ("9.81,9.79,9.80\na,b,c", ("a", "b", "c")),
        ("a,b,c\n[g],[g],[g]\nsn3301,3302,3303", ("a", "b", "c")),
        ("sep=,\na,b,c", ("a", "b", "c")),
        ("Deck of the north span", ("ch1", "ch2", "ch3")),
    ],
)
def test_headers(read, header, names):
    record, samples = read(text(header))
    assert record.channels == names
    np.testing.assert_array_equal(samples, SAMPLES)


def test_aligned_columns_whose_names_hold_blanks(read):
    rows = "".join(f"{row / 125:10.3f}{a:12.5f}{b:12.5f}{c:12.5f}\n" for row, (a, b, c) in enumerate(SAMPLES))
    for header in ("Time [s] a [g] b [g] c [g]", "   Time      deck a      deck b      deck c"):
        record, samples = read(f"{header}\n{rows}")
        assert (record.sample_rate_hz, len(record.channels), record.channels[0] in header) == (125, 3, True)
        assert "a" in record.channels[0].split()
        np.testing.assert_array_equal(samples, SAMPLES)


@pytest.mark.parametrize(
    ("lines", "rate_hz", "start"),
    [
        ("Sample rate: 125 Hz\nStart time: 2023-03-27 14:00:00", 125, LOCAL_START),
        ("# fs=102.4\n# start = 2023-03-27T16:00:00+02:00", 102.4, START),
        ("Sampling Frequency (Hz),125,\nDate,27.03.2023\nTime,14:00:00", 125, LOCAL_START),
        ("Abtastrate: 1,024 kHz", 1024, None),
        ("Sample interval: 8 ms", 125, None),
        ("dt = 0.0078", 128, None),
        ("Sample interval: 8", None, None),
        ("Baud rate: 9600\nFilter frequency: 40 Hz\nCalibration date: 2020-01-01 10:00", None, None),
        ("ADC sample rate: 1000 Hz\nStored sample rate: 125 Hz", None, None),
    ],
)
def test_a_rate_and_a_start_in_the_lines_above(read, lines, rate_hz, start):
    record, samples = read(text(f"{lines}\na,b,c"))
    assert (record.sample_rate_hz, record.start, len(samples)) == (rate_hz, start, len(SAMPLES))


@pytest.mark.parametrize(
    ("name", "value", "rate_hz", "start"),
    [
        ("Time (s)", lambda row: 5 + row / 125, 125, None),
        ("Zeit", lambda row: row / 125, 125, None),
        ("x", lambda row: row / 125, 125, None),
        ("time_ms", lambda row: 8 * row, 125, None),
        ("t [µs]", lambda row: 8000 * row, 125, None),
        ("time", lambda row: round(row / 128, 3), 128, None),
        ("time", lambda row: round(row / 125, 2), 125, None),
        ("time", lambda row: "" if row % 25 else row / 125, 125, None),
        ("timestamp", lambda row: START.timestamp() + row / 125, 125, START),
        ("timestamp", lambda row: int(START.timestamp()) * 1000 + 8 * row, 125, START),
        ("timestamp", lambda row: int(START.timestamp()) * 10**9 + 8_000_000 * row, 125, START),
        ("time", lambda row: 3_762_770_400 + row / 125, 125, START),
        ("time", lambda row: 45_012 + (14 * 3600 + row / 125) / 86_400, 125, LOCAL_START),
        ("when", stamp, 125, LOCAL_START),
        ("when (UTC)", stamp, 125, START),
        ("when", lambda row: stamp(row + 900_000, "%Y-%m-%dT%H:%M:%S.%f+02:00"), 125, START),
        ("when", lambda row: stamp(row, "%Y-%m-%dT%H:%M:%SZ"), 125, START),
        ("when", lambda row: stamp(row, "%m/%d/%Y %I:%M:%S.%f %p"), 125, LOCAL_START),
        ("when", lambda row: stamp(row, "%d-%b-%Y %H:%M:%S.%f"), 125, LOCAL_START),
        ("when", lambda row: stamp(row, "%Y%m%dT%H%M%S.%f"), 125, LOCAL_START),
        ("when", lambda row: stamp(row, "%Y/%m/%d %H:%M:%S:%f"), 125, LOCAL_START),
        ("when", lambda row: stamp(row, "%d/%m/%Y %H:%M"), None, LOCAL_START),
        ("when", lambda row: stamp(row + 4_499_700, "%H:%M:%S.%f"), 125, None),  # over midnight
        ("time", lambda row: 8 * row, None, None),  # seconds or milliseconds: the config must say
        ("", lambda row: row, None, None),
        ("sample", lambda row: row + 1, None, None),
        ("packet", lambda row: row % 256, None, None),
        ("label", lambda row: "ok", None, None),
        ("event", lambda row: "truck" * (row == 30), None, None),
        ("vehicle", lambda row: "truck" * (row == 30), None, None),
    ],
)
def test_a_column_of_times_counts_or_text_is_no_channel(read, name, value, rate_hz, start):
    record, samples = read(text(f"{name},a,b,c", value))
    assert (record.channels, record.sample_rate_hz) == (("a", "b", "c"), rate_hz)
    assert record.start == start or abs((record.start - start).total_seconds()) < 1e-5
    np.testing.assert_array_equal(samples, SAMPLES)


def test_a_date_that_may_be_either_way_round_is_settled_by_the_name_the_file_time_or_the_config(read):
    def dated(day):
        return text("when,a,b,c", lambda row: stamp(row, f"{day} %H:%M:%S.%f"))

    assert read(dated("03/04/2023"), name="a_20230403_140000.csv")[0].start.month == 4
    assert read(dated("03/04/2023"), name="a_20230304_140000.csv")[0].start.month == 3
    assert read(dated("03/04/2023"), date_order="month_first")[0].start.month == 3
    assert read(dated("03.04.23"))[0].start.date().isoformat() == "2023-04-03"
    assert read(dated("14-11-23"))[0].start.date().isoformat() == "2023-11-14"


def test_numbers_as_other_programs_spell_them(read):
    _, samples = read(text() + "1.5D-01,\u22122,+.5\n-1.#IND,N/A,\n1,2,3\n")
    np.testing.assert_array_equal(samples[-3:], [[0.15, -2, 0.5], [np.nan] * 3, [1, 2, 3]])


def test_quoted_decimal_commas_and_a_single_column_of_them(read):
    buffer = io.StringIO()
    csv.writer(buffer).writerows([["a", "b", "c"], *[[str(x).replace(".", ",") for x in row] for row in SAMPLES]])
    np.testing.assert_array_equal(read(buffer.getvalue())[1], SAMPLES)
    for header in ("a", ""):
        np.testing.assert_array_equal(read(text(header, samples=SAMPLES[:, :1]).replace(".", ","))[1], SAMPLES[:, :1])


@pytest.mark.parametrize("cut", range(26))
def test_a_last_line_counts_only_if_it_is_whole(read, cut):
    content = "".join(",".join(f"{value:+.5f}" for value in row) + "\n" for row in SAMPLES)[: -1 - cut]
    record, samples = read(content)
    np.testing.assert_array_equal(samples, SAMPLES[:-1] if cut else SAMPLES)
    assert bool(record.remarks.cut_short) == bool(cut)


def test_a_last_line_may_end_in_nan(read):
    assert len(read(text() + '1,2,"NAN"')[1]) == len(SAMPLES) + 1


def test_a_cut_exponent_is_noticed(read):
    record, samples = read(text(samples=SAMPLES * 1e-6) + "1e-6,1e-6,1.2345678901234567")
    assert (len(samples), record.remarks.cut_short) == (len(SAMPLES), "its last line is incomplete")


def test_rows_of_separators_are_blank_rows_if_few_and_lost_samples_in_a_run(read):
    lines = text().splitlines(keepends=True)
    content = "".join([*lines[:99], ",,\n  \n", *lines[99:301], ",,\n" * 50, *lines[301:], ",,\n" * 9])
    np.testing.assert_array_equal(read(content)[1], np.insert(SAMPLES, [300] * 50, np.nan, axis=0))


def test_a_logger_that_restarts_after_a_power_cut_leaves_a_gap(read):
    lines = text("time,a,b,c", lambda row: (row + 250 * (row >= 300)) / 125).splitlines(keepends=True)
    record, samples = read("".join([*lines[:301], "2.4,0.1" + "\0" * 5000 + "\n", lines[0], *lines[301:]]))
    np.testing.assert_array_equal(samples, np.insert(SAMPLES, [300] * 250, np.nan, axis=0))
    assert record.remarks.notes(125)[-1] == "gaps in time: 1, with 250 samples (2 s) missing"


@pytest.mark.usefixtures("small_chunks")
def test_a_long_file_is_streamed_and_a_late_fault_has_its_line_number(read):
    long = np.vstack([SAMPLES.round()] * 3 + [SAMPLES])
    for marks in (",.", ";,"):
        content = text(samples=long).replace(".0,", ",").replace(".0\n", "\n").translate(str.maketrans(",.", marks))
        np.testing.assert_array_equal(read(content)[1], long)
    with pytest.raises(RecordError, match="line 2402, column 2: 'oops' is not a number"):
        read(text(samples=long) + "1,oops,3\n")
    with pytest.raises(RecordError, match="not steady"):
        read(text("time,a,b,c", lambda row: row / 125 + max(row - 2000, 0) / 1000, long))
    for first_column in (lambda row: (row + (row >= 2000)) / 125, lambda row: 1 + row + (row >= 2000)):
        np.testing.assert_array_equal(read(text("x,a,b,c", first_column, long))[1], np.insert(long, 2000, np.nan, 0))


def test_a_stray_quote_swallows_no_rows(read):
    content = text("note,a,b,c", lambda row: {100: '"x', 200: 'y"'}.get(row, "ok"))
    with pytest.raises(RecordError, match="line 102 has 1 values"):
        read(content)


WHOLE = np.abs(SAMPLES * 100).astype(int) + 100


@pytest.mark.parametrize(
    ("content", "cause", "remedy", "first_channel"),
    [
        (text("a,b,c,d,e"), "5 names but the data has 3.*input.header_line", {"header_line": 0}, "ch1"),
        (text("a,b"), "2 names but the data has 3.*input.header_line", {"header_line": 0}, "ch1"),
        (text("a,A,c"), "more than one channel.*input.header_line", {"header_line": 0}, "ch1"),
        (text("", samples=WHOLE[:, :2]), "two whole numbers.*input.delimiter", {"delimiter": ","}, "ch1"),
        (text().replace("\n", "\n,,\n"), "blank rows or lost samples.*input.empty_rows", {"empty_rows": "skip"}, "a"),
        (text() + "oops,1,3\n1,2,3\n", "line 602, column 1.*input.exclude", {"exclude": ["a"]}, "b"),
        (text("time,a,b,c", lambda row: 0), "does not advance.*input.time_column", {"time_column": ""}, "a"),
        (text("time,a,b,c", lambda row: -row / 125), "runs backwards", {"time_column": ""}, "a"),
        (text("time,a,b,c", lambda row: row % 300 / 125), "jumps by -2.392", {"time_column": ""}, "a"),
        (text("time,a,b,c", lambda row: row / 125 + 1e6 * (row > 99)), "gaps may add up", {"time_column": ""}, "a"),
        (text("time,a,b,c", lambda row: 10 * row), "100 Hz.*125 Hz.*input.time_unit", {"time_unit": "ticks"}, "a"),
        (
            text("when,a,b,c", lambda row: stamp(row, "03/04/2023 %H:%M:%S.%f")),
            "03 April 2023 or 04 March 2023; set input.date_order",
            {"date_order": "day_first"},
            "a",
        ),
        (
            text("time 1,time 2,a,b,c", lambda row: f"{row / 125},{row / 10}"),
            "different rates.*input.time_column",
            {"time_column": "time 1"},
            "a",
        ),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_what_is_ambiguous_names_its_cause_and_a_setting_that_resolves_it(read, content, cause, remedy, first_channel):
    with pytest.raises(RecordError, match=cause):
        read(content, sample_rate_hz=125)
    record, samples = read(content, sample_rate_hz=125, **remedy)
    assert (record.channels[0], record.remarks.gaps, len(samples) >= len(SAMPLES)) == (first_channel, 0, True)


def test_another_code_page_is_guessed_aloud_and_can_be_set(read):
    assert "input.encoding" in read(text("Łuk,b,c"), "cp1250")[0].remarks.guesses[0]
    assert read(text("Łuk,b,c"), "cp1250", encoding="cp1250")[0].channels[0] == "Łuk"
    assert read(text("橋,b,c"), "shift_jis", encoding="shift_jis")[0].channels[0] == "橋"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a,b,c\n", "no line of numbers"),
        ("\n\n", "no line of data"),
        ("a,b\0,c\n1,2,3\n", "not a text file"),
        ("x" * 1_100_000, "line is longer"),
        (text("").replace(".", ","), "both decimals and columns"),
        (text() + "1,2\n1,2,3\n", "line 602 has 2 values"),
        (text() + "1,2,3,4\n1,2,3\n", "line 602 has 4 values"),
        (text() + "c,b,a\n1,2,3\n", "line 602, column 1"),
        ("a;b\n" + "1.234;999\n987;1.002\n" * 20, "thousands"),
        ("t;a\n" + "0,5;1.234\n0,6;999\n" * 20, "thousands"),
        (text("a,b,c\n0.5,#DIV/0!,0.5"), "line 2, column 2: '#DIV/0!' is not a number"),
        (text("a,b,c,d", lambda row: "(0.5)" if row % 3 else 0.5), r"column 1: '\(0.5\)' is not a number"),
        ("a;b\n" + "1.234,5;999,5\n" * 20, "thousands"),
        (text("when,a,b,c", lambda row: "noon" if row == 9 else stamp(row)), "'noon' is not a time"),
    ],
    ids=lambda value: value[:24],
)
def test_a_bad_file_names_its_cause(read, content, cause):
    with pytest.raises(RecordError, match=cause):
        read(content)


@pytest.mark.usefixtures("small_chunks")
@pytest.mark.parametrize("x_columns", ["No", "One", "Multi"])
@pytest.mark.parametrize("marks", ["\t.", "\t,", ",."])
@pytest.mark.parametrize(("segment_rows", "pause_s"), [(None, 0), (125, 0), (250, 2)])
def test_labview_files(read, x_columns, marks, segment_rows, pause_s):
    record, samples = read(lvm_text(SAMPLES, x_columns, segment_rows, pause_s, *marks))
    assert (record.format, record.channels, record.units[0]) == ("lvm", ("deck1", "deck2", "deck3"), "m/s^2")
    assert (record.sample_rate_hz, record.start, record.remarks.cut_short) == (125, LOCAL_START, None)
    np.testing.assert_array_equal(samples, np.insert(SAMPLES, [250] * 125 * pause_s, np.nan, axis=0))


@pytest.mark.parametrize(
    ("step", "given_hz", "rate_hz"),
    [
        ("0.000977", None, 1024),
        ("0.000977", 1024, 1024),
        ("0.000605", 1651.613, 1651.613),
        ("0.033333", None, 30),
        ("0.006000", None, 166.6667),
        ("1.000000", None, None),  # what LabVIEW writes for plain numbers
        ("1.000000", 125, 125),
    ],
)
def test_labviews_rounded_step(read, step, given_hz, rate_hz):
    assert read(lvm_text(SAMPLES, step=step), sample_rate_hz=given_hz)[0].sample_rate_hz == rate_hz


def test_labview_files_that_are_refused(read):
    for content, cause in {
        lvm_text(SAMPLES, step="0.000143"): r"too coarse.*input\.sample_rate_hz",
        lvm_text(SAMPLES)
        .replace("\tTime\t", "\tFrequency\t")
        .replace("\tTime\r", "\tFrequency\r")
        .replace("Frequency\tTime", "Frequency\tFrequency"): "over frequency, not time",
        lvm_text(SAMPLES, segment_rows=300).replace("deck1", "pier", 1): "segments differ",
        lvm_text(SAMPLES)[:200]: "no data below its header",
    }.items():
        with pytest.raises(RecordError, match=cause):
            read(content)


def test_pyarrows_threads_get_no_memory_of_pythons(read, monkeypatch):
    """They would abort the process now and then, by freeing it while Python exits."""
    inputs, read_csv = [], pyarrow.csv.read_csv
    monkeypatch.setattr(
        pyarrow.csv, "read_csv", lambda data, *rest, **more: inputs.append(data) or read_csv(data, *rest, **more)
    )
    read(text(), sample_rate_hz=125)
    # A view of a `bytes` object is read-only, unlike a buffer that pyarrow has allocated.
    assert {each.is_mutable for each in inputs} == {True}
