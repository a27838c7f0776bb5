"""Windows of one long file, in every format, and a file that grows."""

import os
from datetime import timedelta

import numpy as np
import psutil
import pytest

from edgemon.records import excerpts, limits
from edgemon.records import record as record_module
from edgemon.records.binary.tdms import segments
from edgemon.records.options import ReadOptions
from edgemon.records.text import lines, stretches
from edgemon.records.windows.folder import Folder
from edgemon.records.windows.joining import join
from edgemon.records.windows.pieces import Request, Span
from edgemon.records.windows.survey import survey_file
from tests import pieces, writers
from tests.helpers import small_record
from tests.samples import RATE_HZ, START
from tests.writers import WRITERS, lvm_text, options_for, tdms_channel, write_segments

SAMPLES = np.round(1000 * small_record(0, 480)[:, :3] / small_record().std()).astype("f4")
WINDOW = 60 * RATE_HZ
OTHERS = {
    "untimed.csv": lambda path, samples: np.savetxt(path, samples, "%g", ";", header="fs = 125 Hz\na;b;c", comments=""),
    "wide.txt": lambda path, samples: path.write_text(
        "dt = 0.008\n" + "".join(f"{a}\t{b}\t{c}\r\n" for a, b, c in samples), "utf-16"
    ),
    "segments.lvm": lambda path, samples: path.write_text(lvm_text(samples, segment_rows=1000), newline=""),
    "times.lvm": lambda path, samples: path.write_text(lvm_text(samples, "One"), newline=""),
    "by channel.tdms": lambda path, samples: write_segments(
        path,
        *(
            [tdms_channel(name, samples[first : first + 700, at])]
            for first in range(0, len(samples), 700)
            for at, name in enumerate("abc")
        ),
    ),
}
APPENDED_TO = [*sorted(writers.APPENDED_TO), *OTHERS]


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(excerpts, "SECTION_BYTES", 100_000)
    monkeypatch.setattr(segments, "PIECE_BYTES", 20_000)
    monkeypatch.setattr(stretches, "_SHORTEST_BYTES", 1000)
    monkeypatch.setattr(lines, "_CHUNK_BYTES", 70_000)
    monkeypatch.setattr(record_module, "_VALUES_PER_BLOCK", 10_000)


def written(tmp_path, name, samples=SAMPLES):
    path = tmp_path / f"{START:%Y%m%d_%H%M%S} {name}"
    (WRITERS | OTHERS)[name](path, samples)
    return path, ReadOptions(**options_for(name, 3))


def window(path, found, options, from_s, length_s=60):
    span = Span(from_s, from_s + length_s)
    with join(
        Request(path.parent, [each for each in found if each.span.overlap_s(span) > 1e-4], span), options, 40
    ) as result:
        return result, np.concatenate(list(result.record.blocks))


@pytest.mark.parametrize("name", [*WRITERS, *OTHERS])
def test_each_window_of_a_long_file_has_its_own_samples(tmp_path, name):
    path, options = written(tmp_path, name)
    found = survey_file(path, path.name, options).pieces
    assert (found[0].start_s, found[-1].span.until_s) == pytest.approx(
        (START.timestamp(), START.timestamp() + 480), abs=1e-3, rel=0
    )
    for minute in (0, 2, 3, 7):
        result, samples = window(path, found, options, START.timestamp() + 60 * minute)
        assert (result.start, result.record.remarks.gaps, result.files) == (
            START + timedelta(minutes=minute),
            0,
            {path.name: None},
        )
        np.testing.assert_array_equal(samples, SAMPLES[minute * WINDOW :][:WINDOW])


@pytest.mark.parametrize("name", [name for name in APPENDED_TO if "mseed" not in name])
def test_a_file_that_grows_is_resumed_and_not_read_again(tmp_path, monkeypatch, name):
    path, options = written(tmp_path, name)
    content, found = path.read_bytes(), []
    for share in (0.301, 0.302, 0.55, 0.9, 1):
        path.write_bytes(content[: int(share * len(content) + 1) // 2 * 2])
        survey = survey_file(path, path.name, options, found[-1] if found else None)
        assert (survey.is_resumed, survey.faults) == (bool(found), [])
        found = [*found[:-1], *survey.pieces]
    np.testing.assert_array_equal(window(path, found, options, START.timestamp(), 480)[1], SAMPLES)
    # What lies between its opening and the piece that is wanted is not looked at.
    if name != "wide.txt":  # UTF-16 must be converted from its start
        with path.open("r+b") as file:
            file.seek(len(content) // 10 * 4)
            file.write(b"U" * (len(content) // 20))
    assert [each.excerpt for each in survey_file(path, path.name, options, found[-1]).pieces] == [found[-1].excerpt]
    np.testing.assert_array_equal(window(path, found, options, START.timestamp() + 420)[1], SAMPLES[-WINDOW:])


def test_a_file_beyond_the_limit_on_size_is_read_in_windows(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 1000)
    path, options = written(tmp_path, "plain.csv")
    assert len(window(path, survey_file(path, path.name, options).pieces, options, START.timestamp())[1]) == WINDOW


def test_a_file_that_was_written_anew_is_surveyed_anew(tmp_path):
    path, options = written(tmp_path, "plain.csv")
    last = survey_file(path, path.name, options).pieces[-1]
    written(tmp_path, "plain.csv", SAMPLES[::-1])
    assert not survey_file(path, path.name, options, last).is_resumed


@pytest.mark.parametrize("kind", ["csv", "npy", "tdms"])
def test_a_logger_that_was_off_for_days_and_goes_on_in_the_same_file(tmp_path, kind):
    path, (first, second), later_s = tmp_path / f"a.{kind}", np.split(SAMPLES, [22_222]), 3 * 86_400
    if kind == "csv":
        path.write_text(
            "".join(f"time,a,b,c\n{pieces.csv_rows(*each, RATE_HZ)}" for each in ((first, 0), (second, later_s)))
        )
    elif kind == "npy":
        times_s = np.r_[np.arange(len(first)), np.arange(len(second)) + later_s * RATE_HZ] / RATE_HZ
        np.save(path, np.column_stack([pieces.START.timestamp() + times_s, SAMPLES]))
    else:
        parts = (first, pieces.START), (second, pieces.at(later_s))
        write_segments(
            path,
            *([tdms_channel(*each, start=start) for each in zip("abc", part.T, strict=True)] for part, start in parts),
        )
    found = survey_file(path, path.name, ReadOptions()).pieces
    days = Folder(tmp_path, found, {}).records(600)
    assert [each.from_s - pieces.START.timestamp() for each in days] == [0, later_s]
    for day, expected in zip(days, (first, second), strict=True):
        np.testing.assert_array_equal(window(path, found, ReadOptions(), day.from_s, 600)[1], expected)


def test_a_tdms_file_whose_rate_changes_gives_a_window_at_each(tmp_path):
    path = tmp_path / "a.tdms"
    write_segments(
        path,
        [tdms_channel("a", SAMPLES[:WINDOW, 0])],
        [tdms_channel("a", SAMPLES[:, 0], rate_hz=250, start=START + timedelta(minutes=1))],
    )
    found = survey_file(path, path.name, ReadOptions()).pieces
    rates = [
        window(path, found, ReadOptions(), START.timestamp() + from_s)[0].record.sample_rate_hz for from_s in (0, 60)
    ]
    assert rates == [125, 250]


def test_a_bad_line_in_a_long_file_costs_only_its_piece(tmp_path, monkeypatch):
    monkeypatch.setattr(stretches, "_LONGEST_BRIEF_S", 120)  # so that eight minutes are a long file
    path, options = written(tmp_path, "plain.csv")
    rows = path.read_text().splitlines(keepends=True)
    path.write_text("".join([*rows[:25_000], rows[25_000].replace(",", ",x", 1), *rows[25_001:]]))
    result, samples = window(path, survey_file(path, path.name, options).pieces, options, START.timestamp(), 480)
    assert "line 25001, column 2" in result.files[path.name]
    assert 0 < np.isnan(samples).mean() < 0.3
    assert np.all((samples == SAMPLES) | np.isnan(samples))


@pytest.mark.parametrize(
    ("style", "start"), [("%H:%M:%S.%f", "2023-03-27T23:56"), ("%Y-%m-%d %H:%M:%S.%f", "2023-10-29T00:56")]
)
def test_times_that_pass_midnight_or_the_end_of_daylight_saving(tmp_path, style, start):
    options = ReadOptions(timezone="Europe/Rome" if "%Y" in style else "UTC")
    first = START.fromisoformat(start + "Z")
    moments = ((first + timedelta(seconds=row / RATE_HZ)).astimezone(options.zone) for row in range(len(SAMPLES)))
    path = tmp_path / f"{first:%Y%m%d_%H%M%S}.csv"
    path.write_text(
        "time,a\n"
        + "".join(f"{moment:{style}},{value}\n" for moment, value in zip(moments, SAMPLES[:, 0], strict=True))
    )
    os.utime(path, (first.timestamp() + 480,) * 2)
    found = survey_file(path, path.name, options).pieces
    for minute in (3, 4, 7):
        np.testing.assert_array_equal(
            window(path, found, options, first.timestamp() + 60 * minute)[1][:, 0],
            SAMPLES[minute * WINDOW :, 0][:WINDOW],
        )


def test_no_file_stays_open(tmp_path):
    pieces.save_minutes(tmp_path, pieces.beam_record(), seconds=10)
    before = psutil.Process().num_fds()
    pieces.joined(tmp_path, at_s=60, window_minutes=0.75)
    assert psutil.Process().num_fds() == before
