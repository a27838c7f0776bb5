"""A local crack in a real database: the alarm that the shapes raise, its place, and where that is told."""

import json
import re
import sqlite3
from contextlib import closing

import pytest

from edgemon.simulate.deck import Crack, deck_geometry
from tests.decks import A_DAY, HEALTHY, after, deck_site, deliver, utc_of
from tests.helpers import page_content

CRACK = Crack(56, "left", 0.2)
FIRST = "SELECT alarm_id, kind, x, y, z, channels, from_m, to_m, score > 6, size FROM damage_locations WHERE rank = 1"
VERDICTS = "SELECT start_utc, level, in_alarm, round(shape_score, 2) FROM health WHERE start_utc >= ?"


def message(site):
    [(text,)] = site.query("SELECT message FROM alarm_log")
    return text


def is_placed(text):
    found = re.search(r"most likely (\d+) to (\d+) m on the left girder, between ch9 and ch11", text)
    return bool(found) and 50 <= int(found[1]) <= CRACK.position_m <= int(found[2]) <= 62


def test_the_shapes_alone_raise_an_alarm_that_says_where(deck):
    deck_site(deck, notifications={"urls": ["json://localhost/"]}, mqtt={"host": "localhost"})
    raised, *_ = deliver(deck, after(0, 2 * A_DAY), CRACK)
    assert (raised.is_alarm, is_placed(raised.text), is_placed(message(deck))) == (True, True, True)
    assert (
        f"mode shapes have changed as a local loss of stiffness changes them, in a step at about {utc_of(HEALTHY)[:13]}"
        in raised.text
    )
    assert deck.query("SELECT max(score / threshold) < 1, max(shape_score) > 1 FROM health") == [(1, 1)]
    assert [level for (level,) in deck.query("SELECT DISTINCT level FROM health ORDER BY start_utc")] == [
        "normal",
        "watch",
        "alarm",
    ]

    [(*place, channels, from_m, to_m, is_clear, size)] = deck.query(FIRST)
    assert place == [1, "span", pytest.approx(56, abs=2), 4.5, 0]
    assert (json.loads(channels), from_m < 56 < to_m, is_clear) == (["ch9", "ch11"], True, 1)
    assert size == pytest.approx(0.18, abs=0.05)
    [(notification,)] = deck.query("SELECT body FROM outbox WHERE sequence IS NULL")
    assert is_placed(notification)
    feed = [json.loads(body) for (body,) in deck.query("SELECT body FROM outbox WHERE title = 'alarm'")]
    assert (feed[0]["event"], feed[0]["locations"][0]["line"], feed[0]["locations"][0]["rank"]) == ("raised", "left", 1)
    assert deck.command("export", "damage_locations").stdout.splitlines()[1].startswith("1,1,span,")

    judged = deck.query(VERDICTS, utc_of(HEALTHY)), deck.query("SELECT alarm_id, start_utc, message FROM alarm_log")
    assert deck.command("retrack").returncode == 0
    assert (
        deck.query(VERDICTS, utc_of(HEALTHY)),
        deck.query("SELECT alarm_id, start_utc, message FROM alarm_log"),
    ) == judged
    printed = deck.command("baseline").stdout
    assert "would have raised 1 damage alarm and" in printed
    assert re.search(r"shapes: a local loss of about \d+ % .*; \d % of the length is blind", printed)

    assert "is withdrawn" in deck.command("baseline", "--from", utc_of(HEALTHY)).stdout
    assert deck.query(FIRST) == []


def test_the_report_maps_the_evidence_its_history_and_the_blind_spots(deck):
    deliver(deck, after(0, 2 * A_DAY), CRACK)
    deck.command("report")
    content, page = page_content(deck.folder / "report/index.html"), (deck.folder / "report/index.html").read_text()
    traces = {trace["name"]: trace for trace in content["figures"]["damage-map"]["data"]}
    for trace in (traces["Span"], traces["Likeliest place"]):  # the strongest is drawn last
        assert (trace["x"][-1], trace["y"][-1]) == pytest.approx((56, 4.5), abs=2)
    assert {x < 5 or x > 103 for x in traces["Blind"]["x"]} == {True}
    assert re.search(r"Blind spots.</b> left 0 to [1-5] m; left 10\d to 108 m; right 0 to", page)
    [history] = content["periods"][-1]["figures"]["damage-history"]["data"]
    peak = max(range(len(history["y"])), key=lambda row: history["z"][row][-1])
    assert history["y"][peak] == pytest.approx(56, abs=2.5)
    assert history["z"][peak][0] < 4 < 8 < history["z"][peak][-1]


def test_without_geometry_the_channels_are_named_and_a_later_table_gives_the_place(deck):
    deck_site(deck, report={})
    deliver(deck, after(0, 2 * A_DAY), CRACK._replace(loss=0.3))
    named = set(re.findall(r"ch(\d+)", message(deck).partition("The shapes changed most at")[2]))
    assert named & {"9", "11"}  # beside the crack
    assert named <= {"7", "8", "9", "10", "11", "12"}  # in its span
    assert deck.query(FIRST) == []
    assert "placing damage needs a geometry table" in deck.command("baseline").stdout

    assert is_placed(deck_site(deck).catch_up())
    assert is_placed(message(deck))
    (deck.folder / "geometry.csv").write_text(deck_geometry() + "ch1,x")
    assert "damage is placed on the earlier table" in deck.catch_up()
    assert is_placed(message(deck))


def test_an_alarm_of_the_frequencies_is_placed_too_or_says_that_the_shapes_do_not_show_where(deck):
    def fallen(frequency_hz, shapes):
        return (frequency_hz * (1 - 0.03 * (frequency_hz < 5)))[:-1], shapes[:-1]

    assert deck.command("reference", "retire", "M09").returncode == 0  # its level in the alarm's state is then NaN
    deliver(deck, after(0, A_DAY), change=fallen)
    assert re.match(r"frequencies have fallen .* %\. The shapes do not show where\. This calls for", message(deck))


def test_a_repair_ends_the_alarm_and_keeps_its_place(deck):
    deliver(deck, after(0, 2 * A_DAY), CRACK)
    [ended] = deliver(deck, after(2 * A_DAY, 5 * A_DAY))
    assert (ended.text, len(deck.query(FIRST))) == ("alarm 1 (damage) has ended", 1)


@pytest.mark.parametrize("further", ["crack", "fall"])
@pytest.mark.long
def test_further_damage_during_an_open_alarm_raises_another(deck, further):
    days = 14 if further == "crack" else 5
    deliver(deck, after(0, days * A_DAY), CRACK)
    if further == "crack":
        deliver(deck, after(days * A_DAY, 2 * A_DAY), CRACK, Crack(90, "right", 0.25))
    else:
        fallen = lambda hertz, shapes: (hertz * (1 - 0.03 * (hertz < 5)), shapes)  # noqa: E731
        deliver(deck, after(days * A_DAY, 2 * A_DAY), CRACK, change=fallen)
    first, second = deck.query("SELECT message FROM alarm_log WHERE kind = 'damage' AND end_utc IS NULL")
    assert is_placed(first[0])
    assert re.search(
        r"8\d to 9\d m on the right girder" if further == "crack" else r"have fallen .*M01 -[23]", second[0]
    )


def test_the_judging_of_shapes_can_be_turned_off(deck):
    deck_site(deck, baseline={"judge_shapes": False})
    assert deliver(deck, after(0, 2 * A_DAY), CRACK) == []
    assert "shapes: they are not judged, as baseline.judge_shapes" in deck.command("baseline").stdout


def test_guided_shapes_are_no_evidence(deck):
    deliver(deck, after(0, 2 * A_DAY), CRACK)
    with closing(sqlite3.connect(deck.database)) as connection, connection:
        connection.execute("UPDATE modes SET method = 'guided' WHERE record_id > ?", [HEALTHY])
    assert deck.command("baseline", "--until", utc_of(HEALTHY)).returncode == 0
    assert deck.query("SELECT level, shape_score FROM health ORDER BY start_utc DESC LIMIT 1") == [("normal", None)]


def test_a_baseline_of_an_earlier_release_gets_its_shapes_with_the_next_record(deck):
    with closing(sqlite3.connect(deck.database)) as connection, connection:
        connection.execute("DELETE FROM shape_baselines")
        connection.execute("UPDATE verdicts SET shape_score = NULL, shape_state = NULL, shape_profile = NULL")
    assert "shapes: their baseline is learnt when the next record is judged" in deck.command("baseline").stdout
    deliver(deck, after(0, 2 * A_DAY), CRACK)
    assert is_placed(message(deck))


def test_the_follow_up_of_a_shock_says_so_if_only_the_shapes_stay_changed(deck):
    with closing(sqlite3.connect(deck.database)) as connection, connection:
        connection.execute(
            "INSERT INTO alarms (kind, subject, start_utc, message, raised_utc) VALUES ('shock', '', ?, '', '')",
            [utc_of(HEALTHY)],
        )
    notices = deliver(deck, after(0, A_DAY), CRACK)
    [follow_up] = [notice for notice in notices if "(shock) has ended" in notice.text]
    assert (follow_up.is_alarm, follow_up.text.endswith("but the mode shapes have not")) == (True, True)
