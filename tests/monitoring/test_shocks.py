"""Vibration levels in the database, and the shock alarm with its follow-up."""

import numpy as np
import pytest

from edgemon.analysis.results import VibrationLevel
from edgemon.config import load_config
from edgemon.store import tracks
from edgemon.store.levels import rms_by_channel
from edgemon.store.sqlite.database import changing
from edgemon.support.times import ALL_TIME
from tests import cases
from tests.helpers import page_content


def levels(*peaks, background=0.1):
    return {f"ch{at}": VibrationLevel(2 * background, peak, background, 90) for at, peak in enumerate(peaks, 1)}


USUAL, STRUCK = levels(1, 1, 1, 1), levels(20, 50, 2, 1)


def shocks(site):
    return site.query("SELECT start_utc, end_utc, message FROM alarm_log WHERE kind = 'shock'")


@pytest.mark.parametrize("with_baseline", [False, True])
@pytest.mark.parametrize(
    ("factors", "finding"), [((1, 1, 1), "have come back"), ((0.97, 0.98, 1), "not come back (M01 -3.0 %")]
)
def test_a_shock_is_raised_at_once_and_followed_up(site, arrive, with_baseline, factors, finding):
    site.configure(baseline={"learn_after_days": int(with_baseline)}, notifications={"urls": ["json://a"]})
    arrive(26, USUAL)
    [raised] = arrive(1, STRUCK)
    assert "at 2023-03-28T02:01:30Z on 2 channels (ch2, ch1), with a peak of 50 g on ch2" in raised.text
    assert shocks(site)[0][:2] == ("2023-03-28T02:01:30Z", None)
    arrive(26, USUAL, factors)
    [(_, end_utc, message)] = shocks(site)
    assert (end_utc is not None, finding in message) == (True, True)
    [first, second] = site.query("SELECT body FROM outbox WHERE title LIKE '%shock%'")
    assert ("a peak of 50 g" in first[0], finding in second[0]) == (True, True)


@pytest.mark.parametrize(
    ("hours", "given"),
    [
        (5, STRUCK),  # too short a history
        (24, levels(6, 6, 6, 6)),  # the first heavy lorry
        (170, levels(3, 3, 3, 3)),
        (24, levels(50, 1, 1, 1)),  # a knock on one sensor
        (24, levels(10, 10, 10, 10, background=1)),  # a storm, or another gain
    ],
)
def test_what_is_no_shock(site, arrive, hours, given):
    arrive(hours, USUAL)
    arrive(1, given)
    assert shocks(site) == []


def test_after_a_week_less_is_a_shock_and_what_keeps_recurring_is_a_load(site, arrive):
    arrive(170, USUAL)
    arrive(5, levels(6, 6, 6, 6))
    assert len(shocks(site)) == 3


def test_a_configured_level_needs_no_history_and_the_rule_can_be_turned_off(site, arrive):
    site.configure(shock={"peak": 60, "factor": 0})
    arrive(1, levels(1, 70, 1, 1))
    arrive(24, USUAL)
    arrive(1, STRUCK)
    [(_, _, message)] = shocks(site)
    assert "on 1 channel (ch2), with a peak of 70 g" in message


def test_the_daemon_stores_levels_takes_trains_for_traffic_and_an_earthquake_for_a_shock(site):
    rng, rms = np.random.default_rng(1), []
    site.configure(input={"sample_rate_hz": cases.RATE_HZ, "unit": "m/s2"})
    for index in range(10):
        samples = cases.ambient(rng, 360) + cases.trains(rng, 360, 33) * (index % 2) * (1 + (index == 7))
        if index == 9:
            burst = np.exp(-(((np.arange(len(samples)) / cases.RATE_HZ - 200) / 5) ** 2))[:, None]
            shaking = burst * cases.ambient(rng, 360)
            samples += shaking * 30 * np.abs(samples).max() / np.abs(shaking).max()
        rms.append(samples.std(axis=0))
        site.drop(f"deck_20260301_{2 * index:02}0000.npy", samples)
    assert "ERROR ALARM 1 (shock) since 2026-03-01T18:03:" in site.catch_up()
    assert len(shocks(site)) == 1
    stored = site.query("SELECT rms, unit FROM vibration_levels ORDER BY start_utc, channel")
    assert stored == [(pytest.approx(each, rel=0.02), "m/s2") for each in np.ravel(rms)]
    assert len(site.command("export", "vibration_levels").stdout.splitlines()) == 81
    assert [each["channel"] for each in site.status()["vibration_levels"]] == [f"ch{at}" for at in range(1, 9)]

    site.command("report")
    overview = site.folder / "report/index.html"
    assert "A shock was recorded at 2026-03-01 18:03 UTC" in overview.read_text()
    peaks, _ = page_content(overview)["periods"][-1]["figures"]["vibration"]["data"]
    assert (len(peaks["y"]), np.argmax(peaks["y"])) == (10, 9)


@pytest.mark.parametrize("faulty", [(), ("ch1",), ("ch2", "ch3"), ("ch4",)])
def test_each_channels_rms_is_read_back_beside_faulty_channels(site, arrive, faulty):
    rms = {"ch1": 1.5e-7, "ch2": 0.25, "ch3": 3.0, "ch4": 2e17}
    arrive(1, {name: VibrationLevel(value, 9, 8, 7) for name, value in rms.items() if name not in faulty})
    with changing(load_config(site.config).storage) as connection:
        found = rms_by_channel(connection, ALL_TIME, tracks.record_times(connection, ALL_TIME))
    expected = {name: [pytest.approx(value)] for name, value in rms.items() if name not in faulty}
    assert {name: values.tolist() for name, values in found.items()} == expected
