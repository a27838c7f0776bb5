"""Losing sight of the bridge: a track that ends, too few judged modes, and a mode that comes back under a new name."""

import numpy as np
import pytest

from edgemon.tracking.losses import has_ended
from tests.decks import HEALTHY, MODES, after, deliver

OPEN = "SELECT subject FROM alarm_log WHERE kind = 'tracking' AND end_utc IS NULL ORDER BY subject"


def only(modes):
    return lambda frequency_hz, shapes: (frequency_hz[modes], shapes[modes])


def with_another_sixth(frequency_hz, shapes):
    shapes[5] *= np.linspace(-0.2, 1.8, 18)
    return frequency_hz, shapes


@pytest.mark.parametrize(
    ("latest_first", "ended"),
    [
        ([0] * 12 + [1] * 14, True),
        ([0] * 11 + [1] * 14, False),
        ([0] * 30 + [1] * 5, False),
        ([0] * 30 + [1, 1, 0] * 20, False),
        ([0] * 20 + ([1] * 70 + [0] * 8) * 3, False),
        ([0] * 24 + ([1] * 70 + [0] * 8) * 3, True),
    ],
)
def test_only_a_reliable_track_ends_and_only_after_a_gap_unlike_its_usual_ones(latest_first, ended):
    assert has_ended(latest_first) == ended


def test_a_track_that_ends_raises_an_alarm_until_it_resumes_or_is_retired(deck):
    assert deliver(deck, after(0, 11), change=only(slice(2, None))) == []
    first, _ = deliver(deck, after(11, 1), change=only(slice(2, None)))
    assert (first.is_alarm, "the track of M01 has ended" in first.text) == (True, True)
    deliver(deck, after(12, 2), change=only(slice(1, None)))
    assert deck.query(OPEN) == [("M01",), ("M02",)]
    deliver(deck, after(14, 1), change=only(slice(1, None)))
    assert deck.query(OPEN) == [("M01",)]
    assert "(tracking M01) has ended" in deck.command("reference", "retire", "M01").stdout


def test_records_with_only_one_channel_left_found_no_references(deck):
    deliver(deck, after(0, 6), wiring=np.eye(18)[:1], channels=["ch1"])
    assert deck.command("retrack").returncode == 0
    assert deck.query("SELECT records_tracked FROM success_ratios") == [(HEALTHY,)] * MODES


def test_too_few_judged_modes_raise_an_alarm(deck):
    def in_turn(index):
        return deliver(deck, [index], change=only(slice(index % 3, None, 3)))

    [raised] = [notice for index in after(0, 12) for notice in in_turn(index)]
    assert "too few modes are judged" in raised.text
    assert deck.query(OPEN) == [("judged modes",)]
    deliver(deck, after(12, 10))
    assert deck.query(OPEN) == []


def test_a_mode_that_comes_back_under_a_new_name_is_offered_and_can_be_joined(deck):
    notices = deliver(deck, after(0, 20), change=with_another_sixth)
    [offer] = [notice.text for notice in notices if "may be the same mode" in notice.text]
    assert "`edgemon reference join M10 M06` continues" in offer
    assert "join M10 M06" in deck.query("SELECT message FROM alarm_log WHERE subject = 'M06'")[0][0]
    assert "M05 has not ended" in deck.command("reference", "join", "M10", "M05").stderr

    assert "M10 is now part of M06" in deck.command("reference", "join", "M10", "M06").stdout
    deliver(deck, after(20, 2), change=with_another_sixth)
    assert deck.command("retrack").returncode == 0
    assert deck.query("SELECT records_tracked FROM success_ratios") == [(HEALTHY + 22,)] * MODES
    assert deck.query("SELECT kind FROM alarm_log WHERE end_utc IS NULL") == []
