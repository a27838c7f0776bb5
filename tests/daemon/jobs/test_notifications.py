"""The job that sends notifications, in this process, with a function in place of the services."""

import threading
from collections import defaultdict

import pytest

from edgemon.config import load_config
from edgemon.daemon.jobs.notifications import NotificationSender
from edgemon.errors import StoreUnavailableError
from edgemon.monitoring.messages import post_notification
from edgemon.monitoring.notices import Notice
from edgemon.outputs.notifications import Fault
from edgemon.store.sqlite.database import changing
from edgemon.support.times import now_utc, shifted
from tests.helpers import wait_for

A, B = "json://a", "json://b"
DOWN, REFUSED = Fault("it is down"), Fault("HTTP status 400", "text")


class Services:
    """`answer(url, body)` gives the fault, if any."""

    def __init__(self):
        self.answer, self.tried, self.received = lambda url, body: None, [], defaultdict(list)

    def send(self, url, title, body, give_up):
        self.tried.append(body)
        if not (fault := self.answer(url, body)):
            self.received[url].append(body)
        return fault


@pytest.fixture
def services(site, monkeypatch):
    configure(site)
    services = Services()
    monkeypatch.setattr("edgemon.outputs.notifications.send", services.send)
    return services


def configure(site, **keys):
    site.configure(notifications={"urls": [A], "site": "North", "retry_seconds": 1e-6} | keys)


def post(site, *bodies, kind="sensor"):
    config = load_config(site.config)
    with changing(config.storage, create=True) as connection:
        for body in bodies:
            post_notification(connection, kind, [Notice(body, is_alarm=True)], config)


def work(sender, turns=8):
    """As the daemon's loop does, with `turns` ticks."""
    for _ in range(turns):
        if sender.is_due():
            sender.run()


def trouble(context):
    return context.troubles.present.get("notifications", "")


def unsent(site):
    return site.query("SELECT count(*) FROM outbox WHERE sent_utc IS NULL")[0][0]


@pytest.mark.parametrize("once", [False, True])
@pytest.mark.parametrize("fault", [REFUSED, Fault("HTTP status 500"), Fault("no answer in time")])
def test_a_refused_message_goes_out_plain_and_blocks_no_other(site, services, new_context, caplog, fault, once):
    configure(site, urls=[A, B])
    services.answer = lambda url, body: fault if url == A and "odd" in body else None
    post(site, "odd", "second")
    post(site, "odd damage", kind="damage")
    work(NotificationSender(context := new_context(once)))
    damage, first, second = services.received[A]
    assert (damage[:16], first[:16], second) == ("damage alarm at ", "sensor alarm at ", "second")
    assert (services.received[B], unsent(site)) == (["odd damage", "odd", "second"], 0)
    assert f"notification 1 went out in a short form: address 1 (json): {fault.words}" in caplog.text
    assert trouble(context).startswith("notifications went out in a short form in the last 7 days: address 1")


def test_a_refusal_is_shown_after_a_restart_and_for_a_week(site, services, new_context, monkeypatch):
    services.answer = lambda url, body: None if body.startswith("An alarm has begun or ended") else REFUSED
    post(site, "odd")
    work(NotificationSender(new_context()))
    assert len(services.received[A]) == 1
    for days, shown in [(6, True), (8, False)]:
        monkeypatch.setattr("edgemon.store.outbox.now_utc", lambda days=days: shifted(now_utc(), 86_400 * days))
        work(NotificationSender(context := new_context()))
        assert ("short form" in trouble(context)) == shown


@pytest.mark.parametrize("fault", [DOWN, REFUSED, Fault("HTTP status 429", "rate_limit")])
def test_a_service_that_takes_nothing_gets_all_in_order_when_it_is_back(site, services, new_context, caplog, fault):
    services.answer = lambda url, body: fault
    post(site, "1", "2", "3")
    sender = NotificationSender(context := new_context())
    wait_for(lambda: work(sender) or len(services.tried) >= 12)
    assert (trouble(context), unsent(site)) == (f"notifications wait in the outbox: address 1 (json): {fault.words}", 3)
    services.answer = lambda url, body: None
    wait_for(lambda: work(sender) or not unsent(site))
    assert (services.received[A], trouble(context)) == (["1", "2", "3"], "")
    assert (caplog.text.count("wait in the outbox"), caplog.text.count("go out again")) == (1, 1)


def test_a_service_that_comes_back_just_at_a_plain_form_gets_the_whole_text_too(site, services, new_context):
    services.answer = lambda url, body: None if services.received[A] or "alarm list" in body else DOWN
    post(site, "whole")
    work(NotificationSender(context := new_context()))
    assert (services.received[A][1:], trouble(context)) == (["whole"], "")


def test_a_rate_limit_of_one_request_at_a_time_does_not_keep_a_plain_form_back(site, services, new_context):
    services.answer = lambda url, body: (
        Fault("429", "rate_limit") if len(services.tried) % 2 == 0 else REFUSED if body == "odd" else None
    )
    post(site, "odd", "second")
    work(NotificationSender(new_context()))
    assert (len(services.received[A]), services.received[A][-1]) == (2, "second")


@pytest.mark.parametrize(("fault", "tried"), [(DOWN, ["1", "damage"]), (Fault("429", "rate_limit", 600), ["1"])])
def test_a_damage_alarm_sits_out_only_a_wait_that_the_service_asks_for(site, services, new_context, fault, tried):
    configure(site, retry_seconds=1e-6 if fault.retry_after_s else 600)
    services.answer = lambda url, body: fault
    post(site, "1")
    work(sender := NotificationSender(new_context()))
    post(site, "2")
    post(site, "damage", kind="damage")
    work(sender)
    assert services.tried == tried


def test_addresses_that_hang_hold_up_no_other(site, services, new_context, pool, monkeypatch):
    monkeypatch.setattr("edgemon.daemon.jobs.notifications._POLL_S", 0.05)
    configure(site, urls=[*(f"{B}{number}" for number in range(6)), A])
    services.answer = lambda url, body: None if url == A else DOWN
    post(site, "1")
    sender, released = NotificationSender(new_context()), threading.Event()
    work(sender, 1)
    services.answer, before = lambda url, body: None if url == A or released.wait() else DOWN, len(services.tried)
    wait_for(sender.is_due)  # as the daemon does; before that, a run has nothing to send and ends at once
    running = pool.submit(sender.run)
    try:
        wait_for(lambda: len(services.tried) >= before + 4)
        post(site, "2", "3")
        wait_for(lambda: services.received[A] == ["1", "2", "3"])
    finally:
        released.set()
        running.result()


def test_a_file_of_addresses_that_cannot_be_read_shows_at_once_and_holds_up_no_other(site, services, new_context):
    configure(site, urls_file="urls")
    work(sender := NotificationSender(context := new_context()))
    assert "notifications.urls_file" in trouble(context)
    post(site, "1")
    work(sender)
    assert (services.received, unsent(site)) == ({A: ["1"]}, 1)
    (site.folder / "urls").write_text(B)
    work(sender)
    assert (services.received, unsent(site), trouble(context)) == ({A: ["1"], B: ["1"]}, 0, "")


def test_a_database_that_cannot_be_written_is_reported_and_nothing_goes_twice(site, services, new_context, monkeypatch):
    def full(*arguments, **options):
        raise StoreUnavailableError("the disk is full")

    post(site, "1", "2")
    sender = NotificationSender(context := new_context())
    with monkeypatch.context() as patch:
        patch.setattr("edgemon.store.outbox.mark_delivered", full)
        work(sender)
        assert (services.received[A], "the disk is full" in trouble(context)) == (["1", "2"], True)
    work(sender)
    assert (services.received[A], unsent(site), trouble(context)) == (["1", "2"], 0, "")
