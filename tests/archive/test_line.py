"""The order of the records, and what becomes of those that meet trouble."""

import threading

import pytest

from edgemon.archive.cluster import Cluster
from edgemon.archive.writer import Writer
from edgemon.config import load_config
from edgemon.monitoring import queue
from edgemon.store import ledger
from edgemon.store.sqlite.database import changing
from tests.decks import utc_of
from tests.helpers import Site, wait_for


@pytest.fixture
def site(site):
    site.configure(input={"settle_seconds": 0}, daemon={"retry_seconds": 0}, tracking={"guided": False})
    return site


@pytest.fixture
def stored(monkeypatch):
    """The starts of the records, in the order in which they were stored."""
    starts_utc, store = [], Writer.store
    monkeypatch.setattr(
        Writer, "store", lambda self, record: starts_utc.append(record.start_utc) or store(self, record)
    )
    return starts_utc


def test_a_slow_record_is_waited_for_with_few_results_in_memory(site, invented, stored, monkeypatch):
    polled, poll, asked_meanwhile = threading.Semaphore(0), Cluster.poll, []

    def counted_poll(self):
        if len(invented.asked) >= 6:
            polled.release()
        poll(self)

    def before(index):
        if index == 0:
            assert all(polled.acquire(timeout=60) for _ in range(5))  # each round would start one more
            asked_meanwhile.extend(invented.asked)

    monkeypatch.setattr(Cluster, "poll", counted_poll)
    monkeypatch.setattr("edgemon.archive.site.POLL_S", 0.05)
    invented.before = before
    invented.add_files(site, range(10))
    assert site.command("reprocess").returncode == 0
    assert (sorted(asked_meanwhile), stored) == (list(range(6)), list(map(utc_of, range(10))))


def test_the_first_record_goes_alone_so_that_all_others_have_guidance(site, invented, monkeypatch):
    guided, submit = [], Cluster.submit
    monkeypatch.setattr(
        Cluster,
        "submit",
        lambda self, order, beside: guided.append(order["request"]["guidance"]) or submit(self, order, beside),
    )
    site.configure(input={"settle_seconds": 0})
    invented.add_files(site, range(4))
    assert site.command("reprocess", "--workers", 4).returncode == 0
    assert [each and len(each["references"]) for each in guided] == [None, 9, 9, 9]


def test_a_crash_is_tried_again_in_its_place_and_a_hang_lets_the_others_pass(site, invented, stored):
    def before(index):
        attempt = invented.asked.count(index)
        if index == 1 and attempt == 2:
            wait_for(lambda: len(stored) == 8)
        if (index, attempt) == (1, 1):
            return {"setback": "the analysis took over 1 s", "is_timeout": True}
        return {"setback": "the analysis crashed"} if index == 5 or (index, attempt) == (3, 1) else None

    invented.before = before
    invented.add_files(site, range(10))
    assert site.command("reprocess").stdout == "9 records analysed, 1 failed\n"
    assert stored == list(map(utc_of, [0, 2, 3, 4, 6, 7, 8, 9, 1]))
    failed = site.query("SELECT start_utc, reason FROM record_log WHERE status = 'failed'")
    assert failed == [(utc_of(5), "the analysis crashed (3 attempts)")]


def test_a_file_that_changes_or_goes_during_its_analysis_is_no_fault_of_the_worker(site, invented):
    def before(index):
        path = sorted(site.inbox.iterdir())[index]
        if index in (1, 2):
            path.write_text("grown") if index == 1 else path.unlink()
            return {"unseen": "sees another size"}
        return None

    invented.before = before
    invented.add_files(site, range(3))
    finished = site.command("reprocess")
    assert (finished.returncode, "is not used" in finished.stderr) == (0, False)
    assert "changed after it had settled" in finished.stderr
    assert site.query("SELECT start_utc, status FROM record_log ORDER BY 1") == [
        (utc_of(0), "done"),
        (utc_of(2), "failed"),
    ]


def test_a_bad_site_does_not_stop_the_others(site, invented):
    others = []
    for name in ("away", "broken"):
        (site.folder / name).mkdir()
        others.append(Site(site.folder / name))
    others[0].inbox.rmdir()
    others[1].database.write_text("not a database" * 100)
    invented.add_files(site, range(2))
    configs = [site.folder / "absent.toml", *(each.config for each in others)]
    finished = site.command("reprocess", *(word for each in configs for word in ("--config", each)))
    assert (finished.returncode, finished.stdout) == (1, f"{site.config}: 2 records analysed\n")
    assert "3 of 4 sites could not be done" in finished.stderr
    assert all(f"edgemon: {each}: " in finished.stderr for each in configs)


def test_no_record_fails_while_the_inbox_is_away(site, invented):
    def before(index):
        site.inbox.rename(site.folder / "away")
        return {"unseen": "cannot read it"}

    invented.before = before
    invented.add_files(site, range(3))
    finished = site.command("reprocess", "--workers", 1)
    assert (finished.returncode, "cannot read the inbox" in finished.stderr) == (1, True)
    assert list(site.statuses().values()) == ["waiting"] * 3


def test_an_entry_that_the_daemon_has_taken_is_left_to_it(site, invented):
    def before(index):
        with changing(load_config(site.config).storage) as connection:
            queue.claim_next(connection)

    invented.before = before
    invented.add_files(site, [0])
    assert site.command("reprocess").stdout == "0 records analysed, 1 left in the queue for the daemon\n"
    assert list(site.statuses().values()) == ["running"]

    with changing(load_config(site.config).storage) as connection:
        [entry] = ledger.with_status(connection, ["running"], None)
        files = [(entry.path, entry.signature), (entry.path, ledger.Signature(5, 5)), ("other", entry.signature)]
        assert queue.not_yet_known(connection, files, 1) == files[1:]
