import os
import random

import pytest

from edgemon.config import InputConfig
from edgemon.intake import known_files
from edgemon.intake.inbox import Inbox
from edgemon.intake.known_files import KnownFiles
from edgemon.intake.listing import Listing
from edgemon.intake.troubles import Troubles


@pytest.fixture
def inbox(tmp_path):
    return Inbox(
        InputConfig(directory=str(tmp_path), settle_seconds=60, ignore=["truth/*"], also_take=["*.0??"]),
        KnownFiles(),
        Troubles(),
    )


def settled(inbox, now_s):
    inbox.scan(now_s)
    files = inbox.settled(now_s)
    inbox.mark_queued(files)
    return [path for path, _ in files]


def test_a_file_is_taken_once_after_it_has_stayed_put_whatever_its_modification_time_says(inbox, tmp_path):
    (tmp_path / "a.npy").write_text("1")
    os.utime(tmp_path / "a.npy", (0, 0))
    assert settled(inbox, 0) == settled(inbox, 59) == []
    (tmp_path / "a.npy").write_text("12")
    os.utime(tmp_path / "a.npy", (0, 0))
    assert [settled(inbox, now_s) for now_s in (61, 120, 121, 500, 900)] == [[], [], ["a.npy"], [], []]


def test_a_file_waits_for_an_older_one_but_not_for_ever(inbox, tmp_path):
    (tmp_path / "a_20230327_160000.npy").touch()
    taken = []
    for now_s in (0, 60, 119, 120):
        (tmp_path / "b_20230327_140000.npy").write_text("1" * now_s)
        taken.append(settled(inbox, now_s))
    assert taken == [[], [], [], ["a_20230327_160000.npy"]]


def test_side_files_are_skipped_and_an_unknown_format_is_reported_once(inbox, tmp_path, caplog):
    side_files = ".b.npy", ".trash/c.npy", "d.npy.part", "truth/e.csv", "f.tdms_index", "~$g.csv", "h.log.2.gz"
    for name in ("x/y/a.CSV", "i.001", *side_files, "j.pdf", "k.pdf"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    os.mkfifo(tmp_path / "pipe.npy")
    (tmp_path / "loop").symlink_to(tmp_path)
    (tmp_path / "dangling.npy").symlink_to("nowhere")
    assert settled(inbox, 0) + settled(inbox, 60) == ["x/y/a.CSV", "i.001"]
    [warning] = caplog.messages
    assert ".pdf" in warning


def test_known_files_behave_as_a_dictionary(monkeypatch):
    monkeypatch.setattr(known_files, "_MOST_LOOSE", 7)
    rng, paths = random.Random(0), [f"deck_{number}\udcff.npy" for number in range(60)]
    rows = [(os.fsencode(rng.choice(paths[:40])), rng.randrange(9), rng.randrange(2**63)) for _ in range(80)]
    known, expected = KnownFiles([rows[:50], rows[50:]]), {os.fsdecode(path): (size, ns) for path, size, ns in rows}
    for _ in range(100):
        assert known.signatures(paths) == [expected.get(path) for path in paths]
        change = rng.choice(paths), rng.choice([None, (rng.randrange(9), rng.randrange(2**63))])
        known.update([change])
        expected.update([change])


def test_a_quick_scan_looks_only_at_new_and_recent_files(tmp_path, monkeypatch):
    monkeypatch.setattr(known_files, "_RECENT_FILES", 2)
    for name in "abcd":
        (tmp_path / f"{name}.npy").write_text("changed")
    known = KnownFiles([[(b"a.npy", 1, 100), (b"b.npy", 1, 200), (b"c.npy", 1, 300)]])
    listing = Listing(InputConfig(directory=str(tmp_path)), known)
    assert sorted(path for path, _ in listing.new_records(quick=True)) == ["c.npy", "d.npy"]
    assert len(list(listing.new_records())) == 4
