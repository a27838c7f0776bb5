"""`identify`, `inspect` and `init` on several files and on folders."""

import io
import json
import time
import tomllib
from contextlib import redirect_stderr, redirect_stdout

import numpy as np
import pytest

from edgemon.cli import main
from tests.cases import BEAM_HZ
from tests.pieces import NAMES, START, beam_record, save, save_minutes

RECORD = beam_record()


def command(*arguments):
    with redirect_stdout(io.StringIO()) as output, redirect_stderr(io.StringIO()) as errors:
        return main(list(map(str, arguments))), output.getvalue(), errors.getvalue()


def test_identify_joins_the_files_that_it_is_given_and_names_one_that_it_cannot_read(tmp_path):
    paths = save_minutes(tmp_path, RECORD)
    (tmp_path / "bad.csv").write_text("no record")
    status, output, errors = command(
        "identify", *paths[::-1], tmp_path / "bad.csv", "--json", "--report", tmp_path / "a.html"
    )
    result = json.loads(output)
    assert [mode["frequency_hz"] for mode in result["modes"]] == pytest.approx(BEAM_HZ, rel=0.01)
    assert (status, result["duration_s"], [each["file"] for each in result["files"]]) == (
        0,
        300,
        [path.name for path in paths],
    )
    assert "bad.csv is left out: found no line of numbers" in errors


def test_a_folder_of_several_records_gives_the_first_or_the_one_that_is_asked_for(tmp_path):
    for index in range(3):
        save_minutes(tmp_path / "2026", beam_record(seed=index)[:6000], 7200 * index)
    first = json.loads(command("inspect", tmp_path, "--json")[1])
    assert (first["start_utc"], first["duration_s"], "hold 3 records" in first["notes"][0]) == (
        "2026-03-01T00:00:00Z",
        120,
        True,
    )
    assert "Start    2026-03-01T02:00:00Z" in command("inspect", tmp_path, "--at", "2026-03-01T01:00")[1]
    assert "the files end at 2026-03-01T04:02:00Z" in command("inspect", tmp_path, "--at", "2027-01-01")[2]


def test_one_long_file_is_cut_to_the_window_that_is_asked_for(tmp_path):
    flags = "--set", "window_minutes=2", "--at", "2026-03-01T00:03", "--json"
    found = json.loads(command("inspect", save(tmp_path, RECORD, 0), *flags)[1])
    assert (found["start_utc"], found["duration_s"]) == ("2026-03-01T00:02:00Z", 120)


def test_a_folder_without_records(tmp_path):
    assert "holds no file" in command("identify", tmp_path)[2]


def slow(seconds):
    return np.random.default_rng(int(seconds)).standard_normal((int(seconds), 4)).astype("f4")


LOGGERS = {
    "a file a minute": (lambda folder: save_minutes(folder, RECORD), {"window_minutes": 120}),
    "a file a record": (lambda folder: [save(folder, beam_record(seed=at), 7200 * at) for at in range(3)], {}),
    "files of an hour": (lambda folder: [save(folder, slow(3600 + at), 3600 * at, rate_hz=1) for at in range(3)], {}),
    "two units, now and then": (
        lambda folder: [
            save(folder, RECORD[:, at : at + 4], 7200 * hour, NAMES[at:], unit=str(at))
            for at in (0, 4)
            for hour in range(3)
        ],
        {"window_minutes": 5},
    ),
    "two units with the same names": (
        lambda folder: [
            save(folder, slow(3600 + at), 3600 * hour, unit=f"unit{at}", rate_hz=1)
            for at in (0, 1)
            for hour in range(3)
        ],
        {"window_minutes": 60, "names_from_files": True},
    ),
    "a file a day": (lambda folder: save(folder, slow(86_400), 0, rate_hz=1), {"window_minutes": 120}),
    "a file that grows": (
        lambda folder: save(folder, RECORD, int(time.time() - START.timestamp()) - 300, kind="csv"),
        {"window_minutes": 120},
    ),
}


@pytest.mark.parametrize("logger", LOGGERS)
def test_init_on_a_folder_sets_the_window_that_suits_the_logger(tmp_path, logger):
    write, expected = LOGGERS[logger]
    write(tmp_path / "inbox")
    status, _, errors = command("init", tmp_path / "inbox", "--config", tmp_path / "config.toml")
    assert status == 0, errors
    assert tomllib.loads((tmp_path / "config.toml").read_text())["input"] == {
        "directory": str(tmp_path / "inbox"),
        **expected,
    }
