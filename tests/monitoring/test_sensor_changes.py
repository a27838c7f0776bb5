"""Changed sensors in a real database: their alarms, the tracks that go on, and `edgemon sensor`."""

import json
import os
import re

import numpy as np
import pytest

from edgemon.config import load_config
from edgemon.monitoring.tracks import guidance_for
from edgemon.simulate.deck import Crack
from edgemon.store.sqlite.database import reading
from tests import cases
from tests.decks import CHANNELS, HEALTHY, MODES, after, deck_modes, deck_site, deliver, utc_of, wiring_of

REVERSED = wiring_of(**{name: {name: -1} for name in ("ch3", "ch10")})
SWAPPED = wiring_of(ch2={"ch11": 1}, ch11={"ch2": 1})
ALARMS = "SELECT kind, subject, start_utc, end_utc FROM alarm_log ORDER BY subject, alarm_id"
CORRECTIONS = "SELECT channel, kind, from_utc, until_utc, source FROM sensor_corrections WHERE withdrawn_utc IS NULL"
BEGAN = utc_of(HEALTHY)


def is_tracked_throughout(site):
    return site.query("SELECT count(*), min(success_ratio) FROM success_ratios") == [(MODES, 1)]


def test_reversed_sensors_are_named_and_corrected_and_damage_after_them_is_placed(deck):
    baseline = deck.query("SELECT * FROM baselines")
    assert deliver(deck, after(0, 2), wiring=REVERSED) == []
    assert not is_tracked_throughout(deck)
    texts = sorted(notice.text.partition("Z: ")[2] for notice in deliver(deck, after(2, 1), wiring=REVERSED))
    assert [text.partition(".")[0] for text in texts] == ["channel ch10 is reversed", "channel ch3 is reversed"]

    deliver(deck, after(3, 14), Crack(56, "left", 0.3), wiring=REVERSED)
    assert is_tracked_throughout(deck)
    assert [row[:2] for row in deck.query(ALARMS)] == [("damage", ""), ("sensor", "ch10"), ("sensor", "ch3")]
    assert deck.query("SELECT line, round(x / 7) FROM damage_locations WHERE rank = 1") == [("left", 8)]
    assert deck.query("SELECT * FROM baselines") == baseline
    [(stored,)] = deck.query("SELECT shape FROM mode_shapes ORDER BY mode_id DESC LIMIT 1")
    measured = REVERSED @ deck_modes(HEALTHY + 16, Crack(56, "left", 0.3))[1][-1]
    np.testing.assert_allclose(np.frombuffer(stored, "<c8"), measured / np.linalg.norm(measured), atol=1e-6)


def test_a_swap_has_one_alarm_which_ends_when_it_is_undone_and_retrack_rebuilds_it(deck):
    [raised] = deliver(deck, after(0, 14), wiring=SWAPPED)
    assert "channels ch2 and ch11 are swapped" in raised.text
    config = load_config(deck.config)
    with reading(config.storage) as connection:
        before, since = (guidance_for(connection, utc_of(at), config.tracking) for at in (HEALTHY - 1, HEALTHY))
    np.testing.assert_allclose(since.references[0].shape, SWAPPED @ before.references[0].shape)

    [ended] = deliver(deck, after(14, 4))
    assert (ended.is_alarm, deck.query(ALARMS)) == (False, [("sensor", "ch2, ch11", BEGAN, utc_of(HEALTHY + 14))])
    found = deck.query("SELECT * FROM sensor_corrections"), deck.query(ALARMS), deck.query("SELECT * FROM tracks")
    assert [row[2] for row in found[0]] == ["swapped", "swapped", "restored", "restored"]
    assert deck.command("retrack").returncode == 0
    assert (deck.query("SELECT * FROM sensor_corrections"), deck.query(ALARMS)) == found[:2]
    assert is_tracked_throughout(deck)


def test_retrack_finds_a_change_that_an_earlier_release_did_not_look_for(deck, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("edgemon.monitoring.sensors.changes._Search.look", lambda self: ([], True))
        deliver(deck, after(0, 30), wiring=REVERSED)
    assert not is_tracked_throughout(deck)
    assert "channel ch3 is reversed" in deck.command("retrack").stdout
    assert sorted(deck.query(CORRECTIONS)) == [(name, "reversed", BEGAN, None, "found") for name in ("ch10", "ch3")]
    assert is_tracked_throughout(deck)
    assert deck.query("SELECT kind FROM alarm_log WHERE end_utc IS NULL") == [("sensor",)] * 2


def test_a_sensor_that_is_replaced_under_a_new_name_raises_only_that_alarm(deck):
    names = tuple("new" if name == "ch7" else name for name in CHANNELS)
    [raised] = deliver(deck, after(0, 14), channels=names, wiring=wiring_of(ch7={"ch7": -1}))
    assert "channel new has replaced ch7, and is reversed." in raised.text
    assert deck.query(ALARMS) == [("sensor", "new", BEGAN, None)]
    [raised] = deliver(deck, after(14, 4), channels=tuple("newer" if name == "new" else name for name in names))
    assert "channel newer has replaced ch7." in raised.text
    assert is_tracked_throughout(deck)


def test_a_sensor_that_comes_back_reversed_after_a_week_is_known_from_the_references(deck):
    deliver(deck, after(0, 50), channels=CHANNELS[1:], wiring=np.eye(18)[1:])
    deliver(deck, after(50, 4), wiring=wiring_of(ch1={"ch1": -1}))
    assert deck.query(CORRECTIONS) == [("ch1", "reversed", utc_of(HEALTHY + 50), None, "found")]
    assert [row[3] is None for row in deck.query(ALARMS)] == [False, True]


def test_a_change_while_the_references_are_learnt_adds_none(site):
    deck_site(site)
    deliver(site, range(12))
    deliver(site, range(12, 20), wiring=wiring_of(**{name: {name: -1} for name in CHANNELS[2:6]}))
    assert [row[1] for row in site.query(CORRECTIONS)] == ["reversed"] * 4
    assert is_tracked_throughout(site)


def test_acknowledging_ends_the_alarm_and_keeps_the_correction(deck):
    deliver(deck, after(0, 3), wiring=wiring_of(ch4={"ch4": 4}))
    assert "ch4 has a gain of 4" in deck.query("SELECT message FROM alarm_log")[0][0]
    assert deck.command("alarm", "acknowledge", 1).returncode == deck.command("retrack").returncode == 0
    assert deck.query("SELECT count(*), count(end_utc) FROM alarm_log") == [(1, 1)]
    assert deck.query(CORRECTIONS) == [("ch4", "gain", BEGAN, None, "found")]


def test_a_withdrawn_correction_is_not_found_again_and_a_set_one_is_kept(deck):
    deliver(deck, after(0, 4), wiring=SWAPPED)
    assert "withdrawn: channels ch2 and ch11 are swapped" in deck.command("sensor", "withdraw", 2).stdout
    deliver(deck, after(4, 3), wiring=SWAPPED)
    assert (deck.query(CORRECTIONS), deck.query(ALARMS)) == ([], [("sensor", "ch2, ch11", BEGAN, BEGAN)])
    assert not is_tracked_throughout(deck)

    assert deck.command("sensor", "set", "CH2", "--from", BEGAN, "--swapped-with", "ch11").returncode == 0
    assert deck.query("SELECT success_ratio FROM success_ratios WHERE mode < 'M10'") == [(1,)] * MODES
    listed = json.loads(deck.command("sensor", "list", "--json").stdout)
    assert [(row["reads"], row["source"], bool(row["withdrawn_utc"])) for row in listed] == [
        *(({name: 1}, "found", True) for name in ("ch11", "ch2")),
        *(({name: 1}, "set", False) for name in ("ch11", "ch2")),
    ]
    assert deck.command("sensor").stdout.splitlines()[-1].split()[1:6] == ["ch11", "swapped", "1", "*", "ch2"]
    assert len(deck.command("export", "sensor_corrections").stdout.splitlines()) == 5


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--reversed", "--gain", "2"], "ch1 is reversed and has a gain of 2 "),
        (["--turned", "-30", "ch2"], "ch1 is turned by -30° towards the direction of ch2"),
        (["--replaces", "ch2"], "ch1 has replaced ch2"),
        (["--left-out"], "ch1 has changed in a way"),
        (["--restored"], "ch1 reads as it first did"),
        ([], "edgemon: say what has changed"),
        (["--gain", "nan"], "edgemon: --gain must be a positive number"),
        (["--gain", "0"], "edgemon: --gain must be a positive number"),
        (["--turned", "ch2", "30"], "edgemon: --turned needs an angle"),
        (["--swapped-with", "CH1"], "edgemon: the other channel must not be ch1"),
        (["--swapped-with", "A6"], "edgemon: no record has a channel 'A6'"),
        (["--restored", "--reversed"], "edgemon: --left-out and --restored take no"),
    ],
)
def test_each_way_to_set_a_correction_and_each_mistake(site, flags, said):
    deliver(site, range(2))
    finished = site.command("sensor", "set", "ch1", "--from", utc_of(1), *flags)
    assert said in finished.stdout + finished.stderr
    assert (finished.returncode, len(site.query(CORRECTIONS))) == ((1, 0) if "edgemon:" in said else (0, 1))
    assert "there is no correction 9" in site.command("sensor", "withdraw", 9).stderr


FALLS, THIRD = np.array([0.03, 0.03, 0, 0, 0]), np.arange(8) == 2


@pytest.mark.long
@pytest.mark.parametrize("seed", cases.SEEDS)
@pytest.mark.parametrize(
    ("falls", "change", "said"),
    [
        (FALLS, lambda samples: samples * (1 - 2 * THIRD), r"channel ch3 is reversed\."),
        (0, lambda samples: samples[:, [0, 5, 2, 3, 4, 1, 6, 7]], r"channels ch2 and ch6 are swapped\."),
        (0, lambda samples: samples * (1 + 3 * THIRD), r"channel ch3 has a gain of (3\.9\d?|4|4\.0\d) times"),
    ],
    ids=["flipped and damaged", "cables swapped", "gain changed"],
)
def test_records_of_a_beam_through_the_daemon(site, seed, falls, change, said):
    site.configure(input={"sample_rate_hz": cases.RATE_HZ}, baseline={"learn_after_days": 14 / 12})
    rng = np.random.default_rng(seed)
    for index in range(27):
        hertz = cases.BEAM_HZ * (1 + 0.004 * np.sin(np.pi * index / 6)) * (1 - falls * (index >= 14))
        samples = cases.ambient(rng, 600, hertz)
        site.drop(
            f"deck_202603{1 + index // 12:02d}_{2 * index % 24:02d}0000.npy",
            change(samples) if index >= 14 else samples,
        )
    site.catch_up()
    assert site.query("SELECT records_tracked FROM success_ratios") == [(27,)] * 5
    (kind, message), *others = site.query("SELECT kind, message FROM alarm_log")
    assert (kind, bool(re.match(said, message))) == ("sensor", True), message
    assert [(kind, sorted(re.findall(r"(M0\d) -[23]", text))) for kind, text in others] == [
        ("damage", ["M01", "M02"])
    ] * bool(np.any(falls))


@pytest.mark.parametrize("seed", [int(seed) for seed in os.environ.get("UPHEAVAL_SEEDS", "0 33").split()])
def test_any_upheaval_of_the_installation_is_stored_judged_and_reported(deck, seed):
    """Channels and modes come and go, are renamed and mixed, and records arrive late. `deliver` fails on any fault."""
    rng, indices = np.random.default_rng(seed), list(after(0, 40))
    indices[10], indices[17] = indices[17], indices[10]
    for run in np.split(indices, np.sort(rng.choice(range(1, 40), 5, replace=False))):
        kept = np.sort(rng.choice(18, rng.choice([1, 2, 3, 9, 17, 18, 18]), replace=False))
        wiring = np.eye(18)[kept] * rng.choice([1, 1, 1, 1, -1, 3, 1e-4], (len(kept), 1))
        wiring[rng.integers(len(kept))] = rng.standard_normal(18) * (rng.random(18) < rng.random()) + 1e-3
        wiring[1:][rng.random(len(kept) - 1) < 0.1] = np.nan
        names = [f"{'x' * (rng.random() < 0.1)}{CHANNELS[at]}" for at in kept]
        modes = np.sort(rng.choice(MODES, rng.choice([0, 1, 2, 5, 9, 9]), replace=False))
        cracks = [Crack(2 * rng.integers(54), "left", rng.uniform(0, 0.9))] * rng.integers(2)
        fewer = lambda hertz, shapes, modes=modes: (hertz[modes], shapes[modes])  # noqa: E731
        deliver(deck, run.tolist(), *cracks, wiring=wiring, channels=names, change=fewer)
    for command in (
        ["retrack"],
        ["baseline", "--from", utc_of(20)],
        ["report"],
        ["shapes", "--from", BEGAN],
        ["sensor"],
    ):
        finished = deck.command(*command)
        assert finished.returncode == 0 or "no mode was tracked in this period" in finished.stderr, finished.stderr
    assert deck.query("SELECT count(*) FROM record_log WHERE status = 'done'") == [(HEALTHY + 40,)]
