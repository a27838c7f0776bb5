"""Long imported histories through the real commands: levels, the growing baseline, thermometers, and a real bridge."""

import numpy as np
import pytest

from edgemon.config import load_config
from edgemon.monitoring import baseline
from edgemon.simulate.years import simulate_years
from edgemon.store.sqlite.database import changing
from tests.helpers import ROOT, page_content
from tests.monitoring.test_monitoring import ok, write_series

YEARS = simulate_years(5, 1.5, modes=5, hours_apart=4, mean_c=20, missing=0.1)  # from 1 July 2020
DAY, READ_DAY = ((each - YEARS.times_s[0]) / 86_400 for each in (YEARS.times_s, YEARS.temperature_times_s))
THREE = [1, 0, 1, 1, 0]
GUANHE = ROOT.parent / "shared/data/guanhe_frequencies.csv"


def import_air(site, readings_c=YEARS.temperature_c, first=0, end=np.inf):
    rows = (first <= READ_DAY) & (end > READ_DAY)
    path = write_series(site.folder / "air.csv", "air [°C]", YEARS.temperature_times_s[rows], readings_c[rows])
    return ok(site, "import", "environment", path)


def import_days(site, first, end, change=0 * DAY, modes=THREE):
    rows, frequency_hz = (first <= DAY) & (end > DAY), YEARS.frequency_hz * (1 + np.outer(change, modes))
    path = write_series(site.folder / "old.csv", "f1,f2,f3,f4,f5", YEARS.times_s[rows], frequency_hz[rows])
    return ok(site, "import", "frequencies", path)


def learn_by_itself(site):
    site.catch_up()
    import_air(site)
    import_days(site, 0, 100)
    config = load_config(site.config)
    with changing(config.storage) as connection:
        assert baseline.learn_if_due(connection, config)


def baseline_days(site):
    return site.status()["baseline"]["records"] / 6


def alarms(site, kind):
    return site.query(
        "SELECT substr(start_utc, 1, 10), substr(end_utc, 1, 10), message FROM alarm_log WHERE kind = ?", kind
    )


def test_a_rise_is_watch_then_a_calm_alarm_and_the_replay_and_the_report_say_so(site):
    site.catch_up()
    import_air(site)
    import_days(site, 0, 130, 0.02 * (DAY >= 100))
    shown = ok(site, "baseline", "--until", "2020-10-01")
    assert "would have raised 0 damage alarms and 1 change alarm" in shown
    assert "today: a sudden fall of about 0." in shown
    assert "traffic by the hour and the weekday" in ok(site, "baseline")
    [(_, end, message)] = alarms(site, "change")
    assert (end, "in a step at about 2020-10-0" in message, "no clear sign of damage" in message) == (None, True, True)
    levels = (
        "SELECT DISTINCT level, in_alarm FROM health WHERE start_utc >= ? AND start_utc < ? AND model = 'regression'"
    )
    assert site.query(levels, "2020", "2020-10-09") == [("normal", 0)]
    assert site.query(levels, "2020-10-12", "2021") == [("watch", 0)]

    site.command("report")
    overview = site.folder / "report/index.html"
    assert "What would be caught today" in overview.read_text()
    first_mode = page_content(overview)["periods"][0]["choices"][0]
    measured, expected = (trace["y"] for trace in first_mode["mode-frequency"]["data"])
    assert np.mean(np.divide(measured, expected)) == pytest.approx(1.02, abs=0.004)
    assert np.mean(first_mode["mode-residual"]["data"][0]["y"]) == pytest.approx(2, abs=0.4)


def test_damage_that_goes_and_comes_back_is_one_alarm_and_the_replay_finds_it_in_a_baseline(site):
    site.catch_up()
    import_air(site)
    import_days(site, 0, 160, -0.025 * (((DAY >= 100) & (DAY < 110)) | ((DAY >= 130) & (DAY < 140))))
    assert "would have raised 1 damage alarm and 0 change alarms" in ok(site, "baseline", "--until", "2020-10-01")
    [(start, end, _)] = alarms(site, "damage")
    assert (start, "2020-11-18" < end < "2020-11-26") == ("2020-10-10", True)


def test_the_baseline_grows_to_a_year_without_what_was_in_doubt_and_logs_it(site):
    learn_by_itself(site)
    assert "it extends itself" in ok(site, "baseline")
    passing = 0.02 * ((DAY >= 120) & (DAY < 126))
    assert "baseline extended by itself" in import_days(site, 100, 200, passing)
    assert (140 < baseline_days(site) < 165, "without 1 period of doubt" in ok(site, "baseline")) == (True, True)
    before = site.status()["baseline"]
    ok(site, "retrack")
    assert site.status()["baseline"] == before
    import_days(site, 200, 500)
    assert (baseline_days(site), "extends itself" in ok(site, "baseline")) == (pytest.approx(365, abs=1), False)


@pytest.mark.parametrize("why", ["turned off", "set by an engineer"])
def test_a_baseline_that_must_stay_does(site, why):
    site.configure(baseline={"grow": why != "turned off"})
    learn_by_itself(site)
    if why == "set by an engineer":
        ok(site, "baseline", "--until", "2020-10-01")
    before = site.status()["baseline"]
    import_days(site, 100, 250)
    assert site.status()["baseline"] == before


def test_records_that_arrive_late_within_the_first_period_leave_the_baseline_as_it_is(site):
    site.catch_up()
    import_days(site, 0, 40)
    import_days(site, 65, 125)
    config = load_config(site.config)
    with changing(config.storage) as connection:
        assert baseline.learn_if_due(connection, config)
    before = site.status()["baseline"]
    import_days(site, 40, 65)
    assert site.status()["baseline"] == before


def test_a_growing_baseline_does_not_learn_a_drift(site):
    learn_by_itself(site)
    for first in range(100, 460, 60):
        import_days(site, first, first + 60, np.interp(DAY, [150, 332], [0, -0.02]))
    [(_, end, message)] = alarms(site, "damage")
    assert (end, "in a slow drift since about 2020-1" in message, 90 < baseline_days(site) < 180) == (None, True, True)


def test_a_thermometer_that_sticks_or_jumps_raises_a_sensor_alarm_and_no_other(site):
    site.catch_up()
    readings_c = np.where((READ_DAY >= 100) & (READ_DAY < 130), 7.0, YEARS.temperature_c) - 9 * (READ_DAY >= 150)
    import_air(site, readings_c, end=102)
    assert alarms(site, "sensor")[0][:2] == ("2020-10-09", None)
    import_days(site, 0, 170)
    ok(site, "baseline", "--until", "2020-10-01")
    for first, end in (102, 125), (125, 170), (140, 170):
        import_air(site, readings_c, first, end)
    stuck, jumped = alarms(site, "sensor")
    assert (stuck[:2], "air [°C] is stuck at 7 °C" in stuck[2]) == (("2020-10-09", "2020-11-08"), True)
    assert (jumped[:2], "air [°C] has jumped by -" in jumped[2]) == (("2020-11-28", None), True)
    assert site.query("SELECT DISTINCT kind FROM alarm_log") == [("sensor",)]
    ok(site, "baseline", "--from", "2020-11-29")
    assert [end is None for _, end, _ in alarms(site, "sensor")] == [False, False]


@pytest.mark.skipif(not GUANHE.exists(), reason="the measured history is not part of edgemon")
@pytest.mark.parametrize("until", ["2013-12-30", "2014-04-01"])
@pytest.mark.long
def test_the_guanhe_bridge_raises_no_alarm_until_three_modes_are_lowered(site, until):
    site.catch_up()
    ok(site, "import", "frequencies", GUANHE)
    assert "would have raised 0 damage alarms" in ok(site, "baseline", "--until", until)
    assert (alarms(site, "damage"), len(alarms(site, "change")) <= 3) == ([], True)

    cells = np.loadtxt(GUANHE, str, delimiter=",", skiprows=1)
    later = cells[cells[:, 0] >= "2014-06"]
    times_s, frequency_hz = later[:, 0].astype("datetime64[s]").astype(float), later[:, 1:].astype(float)
    lowered = write_series(site.folder / "lowered.csv", "f1,f2,f3", times_s, 0.99 * frequency_hz[:, :3])
    ok(site, "import", "frequencies", lowered)
    [(start, end, _)] = alarms(site, "damage")
    assert (start, end) == ("2014-06-02", None)
