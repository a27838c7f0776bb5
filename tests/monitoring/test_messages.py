"""Notifications are short where they are written, and the full text stays in the database and the journal."""

import pytest

from edgemon.config import load_config
from edgemon.monitoring.alarms import damage, lifecycle
from edgemon.store.sqlite.database import changing
from edgemon.store.verdicts import AlarmRun

START = "2023-03-27T12:00:00Z"


def notifications(site):
    return site.query("SELECT title, body FROM outbox ORDER BY id")


@pytest.mark.parametrize("count", [1, 3, 18, 114])
@pytest.mark.parametrize("name", ["ch", "Brücke\n" * 300], ids=["short names", "long names"])
def test_dead_channels_make_one_short_notification(site, count, name):
    site.configure(notifications={"urls": ["json://a"], "site": name})
    config = load_config(site.config)
    dead = {f"{name}{number}": f"channel {name}{number} is out (dead: constant)" for number in range(count)}
    with changing(config.storage, create=True) as connection:
        notices = lifecycle.set_open(connection, "sensor", dead, START, config)
        lifecycle.set_open(connection, "sensor", {}, START, config)
    (title, body), (last_title, _) = both = notifications(site)
    assert max(len(title + body) for title, body in both) < 900
    assert (title.endswith(": sensor alarm"), last_title.endswith(": sensor alarm ended")) == (True, True)
    assert "0 is out (dead: constant)" in body
    told = body.count("ALARM")
    assert told == count or (body.startswith(f"{count} sensor alarms raised") and f"and {count - told} more" in body)
    assert [message for (message,) in site.query("SELECT message FROM alarm_log")] == list(dead.values())
    assert all(notice.text.endswith(message) for notice, message in zip(notices, dead.values(), strict=True))


def test_the_notification_of_damage_names_the_five_modes_that_moved_most(site, monkeypatch):
    site.configure(notifications={"urls": ["json://a"]})
    config, moved = load_config(site.config), {f"M{number:02}": -number / 1000 for number in range(1, 61)}
    monkeypatch.setattr(
        "edgemon.store.verdicts.alarm_runs", lambda connection, kind: [AlarmRun(START, None, None)] * (kind == "damage")
    )
    monkeypatch.setattr("edgemon.store.verdicts.latest_moved", lambda connection, period: moved)
    with changing(config.storage, create=True) as connection:
        [notice] = damage.update_alarms(connection, None, config)
    [(_, body)], [(stored,)] = notifications(site), site.query("SELECT message FROM alarm_log")
    assert "M60 -6.0 %, M59 -5.9 %, M58 -5.8 %, M57 -5.7 %, M56 -5.6 % and 55 more. This calls for an insp" in body
    assert (stored.count("%"), notice.text.endswith(stored)) == (60, True)
