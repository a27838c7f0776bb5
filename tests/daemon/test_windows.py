"""Windows through the daemon, with real files and SQLite."""

import gzip
import json
import shutil
import time

import numpy as np
import pytest

import edgemon
from edgemon.config import load_config
from edgemon.daemon import scans
from edgemon.daemon.jobs.windows import forget_files_that_have_gone
from edgemon.intake import inbox
from edgemon.intake.context import JobContext
from edgemon.intake.troubles import Troubles
from edgemon.store.sqlite.database import open_for_daemon
from edgemon.workers import analysis as worker
from edgemon.workers import analysis_main, survey_main
from edgemon.workers.process import ChildError
from tests.cases import BEAM_HZ, RATE_HZ
from tests.helpers import frequencies, wait_for
from tests.pieces import NAMES, START, beam_record, csv_rows, random_cuts, save, save_minutes

RECORD = beam_record()
FIRST, SECOND, THIRD = (f"window_20260301T00{minute:02}00Z" for minute in (0, 5, 10))


def configure(site, window_minutes=5, **keys):
    site.configure(input={"sample_rate_hz": None, "settle_seconds": 0, "window_minutes": window_minutes} | keys)


@pytest.fixture
def site(site):
    configure(site)
    return site


def records(site):
    return site.query("SELECT file, status, duration_s FROM record_log ORDER BY start_utc, file")


def files_of(site, record):
    return dict(site.query("SELECT file, fault FROM record_files WHERE record = ?", record))


def modes_hz(site, record=FIRST):
    return [hz for (hz,) in site.query("SELECT frequency_hz FROM identified_modes WHERE file = ? ORDER BY 1", record)]


def channels_of(site):
    return [len(json.loads(each)) for (each,) in site.query("SELECT channels FROM record_details ORDER BY start_utc")]


def save_units(site, samples, start_s, units=("north", "south")):
    parts = {"north": (samples[:, :4], start_s, NAMES[:4]), "south": (samples[:, 4:], start_s, NAMES[4:])}
    return [save(site.inbox, *parts[unit], unit=unit) for unit in units]


def test_files_of_a_minute_give_the_modes_of_the_one_file(site):
    paths = save_minutes(site.inbox, RECORD)
    assert f"{FIRST}: 5 min record analysed" in site.run_once()
    assert (records(site), files_of(site, FIRST)) == ([(FIRST, "done", 300)], {path.name: None for path in paths})
    assert modes_hz(site) == pytest.approx(frequencies(edgemon.identify(RECORD, RATE_HZ)), rel=1e-6)
    assert "analysed" not in site.catch_up()
    assert site.command("export", "record_files").stdout.count(FIRST) == 5


def test_a_file_for_each_unit_gives_each_mode_once(site):
    configure(site, 120)
    for index in range(4):
        save_units(site, beam_record(seed=index), 7200 * index)
    site.catch_up()
    assert ([row[1:] for row in records(site)], channels_of(site)) == ([("done", 300)] * 4, [8] * 4)
    references = site.query("SELECT reference_frequency_hz, success_ratio FROM success_ratios ORDER BY 1")
    np.testing.assert_allclose(references, np.column_stack([BEAM_HZ, np.ones(5)]), rtol=0.01)


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.long), pytest.param(2, marks=pytest.mark.long)])
def test_a_record_cut_at_random_and_delivered_in_any_order_between_kills(site, seed):
    rng = np.random.default_rng([seed, 17])
    cuts = random_cuts(rng, RECORD, [["named"], ["npz", "tdms", "csv", "csv.gz"]][(seed + 1) % 2])
    configure(site, window_wait_minutes=0)  # so that incomplete windows are analysed too, and must be replaced
    for batch in np.array_split(rng.permutation(len(cuts)), 4):
        for arguments, how in (cuts[index] for index in batch):
            save(site.inbox, *arguments, **how)
        site.start()
        time.sleep(rng.uniform(0, 2.5))
        site.kill()
    site.catch_up()
    assert (records(site), len(files_of(site, FIRST))) == ([(FIRST, "done", 300)], len(cuts))
    expected = edgemon.identify(RECORD, RATE_HZ)
    assert modes_hz(site) == pytest.approx(frequencies(expected), rel=1e-4)
    assert site.query("SELECT count(*) FROM modes") == [(len(expected.modes),)]
    assert site.query("PRAGMA foreign_key_check") == []


def test_a_window_waits_for_a_known_unit_and_a_late_file_replaces_its_result(site):
    now_s = time.time() // 300 * 300 - START.timestamp()
    configure(site, window_wait_minutes=60)
    save_units(site, RECORD, now_s - 900)
    save_units(site, beam_record(seed=1), now_s - 600, ["north"])
    assert "not complete; it waits for more files until" in site.catch_up()
    assert channels_of(site) == [8]

    configure(site, window_wait_minutes=0.05)
    save_units(site, beam_record(seed=2), now_s - 300, ["north"])
    site.start()
    wait_for(lambda: channels_of(site) == [8, 4, 4])
    save_units(site, beam_record(seed=1), now_s - 600, ["south"])
    site.wait_for_log("(from 2 files) (replaces an earlier result)")
    assert (channels_of(site), site.query("SELECT * FROM duplicate_files")) == ([8, 8, 4], [])


def test_a_file_that_never_ends_gives_a_record_for_each_window(site):
    configure(site, settle_seconds=0.5)
    samples = beam_record(900)
    site.start()
    with (site.inbox / "deck.csv").open("w") as file:
        file.write(",".join(["time", *NAMES]) + "\n")
        text = csv_rows(samples, 0)
        written, step = 0, len(text) // 40
        for _ in range(900):
            written += file.write(text[written : written + (step if written < 0.8 * len(text) else 7)])
            file.flush()
            time.sleep(0.1)
            if SECOND + ":" in site.log():
                break
        assert [row for row in records(site) if row[1] == "done"] == [(FIRST, "done", 300), (SECOND, "done", 300)]
        file.write(text[written:])
    site.wait_for_log(THIRD)
    assert (site.log().count("record analysed"), "WARNING" in site.log()) == (3, False)
    assert modes_hz(site, SECOND) == pytest.approx(
        frequencies(edgemon.identify(samples[15_000:30_000], RATE_HZ)), rel=1e-5
    )


def test_a_file_that_never_ends_and_cannot_be_read_is_reported(site):
    configure(site, settle_seconds=0.4)
    site.start()
    with (site.inbox / "deck.csv").open("w", buffering=1) as file:
        wait_for(lambda: file.write("1.5,2.5\n2.5,0.5\n") and "failed" in site.log())
        assert "deck.csv: failed: the file does not state its sample rate" in site.log()


def test_a_window_waits_for_a_unit_that_has_the_names_of_another(site):
    now_s = time.time() // 300 * 300 - START.timestamp()
    configure(site, names_from_files=True, window_wait_minutes=60)
    for unit, columns in (("north", slice(4)), ("south", slice(4, 8))):
        save(site.inbox, RECORD[:, columns], now_s - 900, unit=unit)
    save(site.inbox, beam_record(seed=1)[:, :4], now_s - 300, unit="north")
    site.catch_up()
    assert channels_of(site) == [8]


def test_the_daily_upkeep_forgets_files_that_have_gone_but_keeps_their_names(site):
    paths = save_minutes(site.inbox, RECORD)
    site.catch_up()
    paths[0].unlink()
    config, forgotten = load_config(site.config), []
    with open_for_daemon(config.storage) as database:
        forget_files_that_have_gone(JobContext(config, database, Troubles(), once=False), forgotten.append)
    assert (forgotten, site.query("SELECT count(*) FROM pieces"), len(files_of(site, FIRST))) == (
        [paths[0].name],
        [(4,)],
        5,
    )


def test_a_file_that_brings_the_survey_down_is_singled_out(site, monkeypatch):
    paths = save_minutes(site.inbox, RECORD)

    def ask_child(module, request, timeout_s, pause):
        if paths[3].name.encode() in request:
            raise ChildError("crashed (Segmentation fault)")
        return json.loads((survey_main.answer if "survey" in module else analysis_main.answer)(request))

    monkeypatch.setattr(worker, "ask_child", ask_child)
    site.config.write_text(site.config.read_text() + "[daemon]\nretry_seconds = 0\n")
    site.command("run", "--once")
    assert records(site) == [(FIRST, "done", 300), (paths[3].name, "failed", None)]


def test_a_bad_file_costs_only_its_own_part_and_is_taken_once_it_is_mended(site):
    paths = save_minutes(site.inbox, RECORD)
    content = paths[2].read_bytes()
    paths[2].write_bytes(content[:999])
    site.catch_up()
    assert records(site) == [(FIRST, "done", 300), (paths[2].name, "failed", None)]
    assert modes_hz(site) == pytest.approx(BEAM_HZ, rel=0.01)
    paths[2].write_bytes(content)
    site.catch_up()
    assert (records(site), len(files_of(site, FIRST))) == ([(FIRST, "done", 300)], 5)


def test_copies_and_renamed_or_packed_files_change_nothing(site):
    paths = save_minutes(site.inbox, RECORD, kind="csv") + save_minutes(site.inbox, beam_record(seed=1), 300)
    site.catch_up()
    before = site.query("SELECT * FROM record_log")
    shutil.copy(paths[0], site.inbox / "copy.csv")
    shutil.copy(paths[5], site.inbox / "copy_20260302_000000.npz")
    paths[1].rename(site.inbox / "renamed.csv")
    paths[2].with_suffix(".csv.gz").write_bytes(gzip.compress(paths[2].read_bytes(), 1))
    paths[2].unlink()
    paths[3].touch()
    assert "analysed" not in site.catch_up()
    assert site.query("SELECT * FROM record_log") == before
    assert ("copy_20260302_000000.npz", f"the same content as {paths[5].name}") in site.query(
        "SELECT file, reason FROM duplicate_files"
    )


def test_a_file_that_gets_its_time_by_a_new_name_before_its_analysis_is_not_lost(site):
    unnamed = save(site.inbox, RECORD, 0, kind="named").rename(site.inbox / "current.npz")
    configure(site, 1440, window_wait_minutes=60)
    assert "not complete" in site.catch_up()
    unnamed.rename(site.inbox / "deck_20260301_000000.npz")
    site.catch_up()
    assert (records(site), site.query("SELECT * FROM duplicate_files")) == ([(FIRST, "done", 300)], [])


def test_a_file_that_is_corrected_has_its_window_analysed_again(site):
    save_units(site, RECORD, 0)
    site.catch_up()
    save_units(site, 2 * RECORD, 0, ["south"])
    assert "replaces an earlier result" in site.catch_up()


def test_a_late_file_does_not_replace_a_result_whose_other_files_have_gone(site):
    paths = save_minutes(site.inbox, RECORD)
    late = paths[4].rename(site.folder / paths[4].name)
    site.catch_up()
    for path in paths[:3]:
        path.unlink()
    late.rename(paths[4])
    site.catch_up()
    assert (records(site), len(files_of(site, FIRST))) == ([(FIRST, "done", 240)], 4)


def test_retry_repeats_a_window_with_the_present_settings_while_it_has_its_files(site):
    paths = save_minutes(site.inbox, beam_record(600))
    site.catch_up()
    paths[7].unlink()
    configure(site, exclude=["A8"])
    assert site.command("retry", "--from", "2026-01-01").stdout.splitlines()[0].startswith("1 record queued")
    site.catch_up()
    assert (records(site), channels_of(site)) == ([(FIRST, "done", 300), (SECOND, "done", 300)], [7, 8])


def test_a_window_that_failed_is_tried_again_by_retry_and_under_other_settings(site):
    save(site.inbox, RECORD[:500], 0)
    assert f"{FIRST}: failed: too short" in site.catch_up()
    assert len(files_of(site, FIRST)) == 1
    site.command("retry")
    assert f"{FIRST}: failed" in site.catch_up()
    configure(site, exclude=["A8"])
    assert f"{FIRST}: failed" in site.catch_up()
    assert records(site) == [(FIRST, "failed", None)]


def test_turning_windows_on_doubles_nothing(site):
    configure(site, None)
    samples = beam_record(1200)
    older = save_units(site, samples[:15_000], 0)
    straddling = save(site.inbox, samples[15_000:36_000], 300)
    assert "several files have the same start" in site.catch_up()
    configure(site)
    save(site.inbox, samples[33_000:], 660)
    save(site.inbox, samples[15_000:30_000], 300, unit="copy", kind="tdms")
    site.catch_up()
    kept = [(straddling.name, "done", 420), (THIRD, "done", 180), ("window_20260301T001500Z", "done", 300)]
    assert records(site) == [*((path.name, "done", 300) for path in older), *kept]

    site.command("retry", "--until", "2026-03-01T00:05")
    site.catch_up()
    assert records(site) == [(FIRST, "done", 300), *kept]
    configure(site, 20)
    site.command("retry", "--from", "2026-01-01")
    site.catch_up()
    assert records(site) == [(FIRST, "done", 1200)]


def test_a_unit_that_was_analysed_alone_is_taken_into_its_window(site):
    configure(site, None)
    save_units(site, RECORD, 0, ["north"])
    site.catch_up()
    configure(site)
    save_units(site, RECORD, 0, ["south"])
    site.catch_up()
    assert (records(site), channels_of(site)) == ([(FIRST, "done", 300)], [8])


def test_without_windows_the_log_suggests_them_once_for_short_files(site):
    configure(site, None)
    save_minutes(site.inbox, RECORD)
    assert site.catch_up().count("the files are short and follow each other; set input.window_minutes") == 1
    assert len(records(site)) == 5


def test_the_overhang_of_a_file_makes_no_window_and_thermometers_are_read(site):
    for first in range(0, 15_100, 3020):
        part = beam_record(302)[first : first + 3020]
        save(site.inbox, part, first / RATE_HZ - 1, kind="npz", temperature=np.full(len(part), 10.0 + first / 3020))
    site.catch_up()
    assert records(site) == [(FIRST, "done", 300)]
    assert site.query("SELECT value FROM environment") == [(pytest.approx(12, abs=0.01),)]


def test_a_backlog_is_taken_in_parts_and_each_window_once(site, monkeypatch, caplog):
    monkeypatch.setattr(inbox, "_MOST_AT_ONCE", 7)
    for unit, columns in (("north", slice(4)), ("south", slice(4, 8))):
        save_minutes(site.inbox, beam_record(600)[:, columns], names=NAMES[columns], unit=unit)
    finished = site.command("run", "--once")
    assert (records(site), channels_of(site)) == ([(FIRST, "done", 300), (SECOND, "done", 300)], [8, 8])
    assert "replaces" not in finished.stderr + caplog.text


def test_in_a_large_inbox_an_event_leads_to_its_file_alone(site):
    code = f"import {scans.__name__} as scans; assert scans.LARGE_INBOX_FILES; scans.LARGE_INBOX_FILES = 2"
    (site.folder / "sitecustomize.py").write_text(code)
    configure(site, rescan_seconds=3600)
    save_minutes(site.inbox, RECORD)
    site.catch_up()
    site.start(PYTHONPATH=f"{site.folder}:{edgemon.__path__[0]}/..")
    save_minutes(site.inbox / "later", beam_record(seed=1), 300)
    save_minutes(site.inbox, beam_record(seed=2), 600)
    wait_for(lambda: [row[1] for row in records(site)] == ["done"] * 3)
